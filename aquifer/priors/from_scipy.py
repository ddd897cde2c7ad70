"""The distributions of `scipy.stats` can be priors. Their gradients are by finite differences."""

from typing import Any, Self

import numpy as np

from aquifer.base import Array, InputError
from aquifer.priors.base import Distribution
from aquifer.priors.distributions import Gaussian, Uniform
from aquifer.site.values import support_of
from stein_cf.arguments import brief_repr

# The step is this share of the quartile range, or of the distance to a bound. With the five-point
# rule it leaves an error of about 1e-12, from truncation and from rounding alike.
DERIVATIVE_STEP = 1e-3
OFFSETS = np.array([-2, -1, 1, 2])
DERIVATIVE_WEIGHTS = np.array([1, -8, 8, -1]) / 12


def from_scipy(given: Any) -> Distribution:
    """Wrap one of scipy's distributions, or use ours if we have it, since that is ten times
    quicker.
    """
    if type(given).__name__ == "multivariate_normal_frozen":
        return Gaussian(given.mean, covariance=given.cov)
    try:
        if not np.isfinite(given.median()).all():
            raise InputError(f"the prior {_label(given)} has parameters that scipy does not allow")
        family = getattr(getattr(given, "dist", None), "name", None)
        if family == "norm":
            return Gaussian(given.mean(), given.std())
        if family == "uniform":
            return Uniform(*given.support())
        if hasattr(given, "logpmf") and not hasattr(given, "sample"):
            raise TypeError
        return ScipyDistribution(given)
    except (AttributeError, TypeError):
        raise InputError(
            f"{brief_repr(given)} cannot be a prior. From scipy.stats, give a continuous "
            "distribution of one variable with its parameters, such as gamma(2), or a "
            "multivariate_normal. For any other, write a Density"
        ) from None


class ScipyDistribution(Distribution):
    """This makes a prior from independent copies of one of scipy's distributions."""

    normalised = True

    def __init__(self, given: Any, dimension: int = 1) -> None:
        self.given = given
        # scipy has an old and a new name for this.
        self._quantile = getattr(given, "ppf", None) or given.icdf
        self.dimension = max(dimension, np.size(given.median()))
        self._width = np.full(self.dimension, self._quantile(0.75) - self._quantile(0.25))
        lower, upper = support_of(given)
        self._support = np.full(self.dimension, lower, float), np.full(self.dimension, upper, float)

    def log_density(self, theta: Array) -> Array:
        return np.sum(self.given.logpdf(theta), axis=-1)

    def score(self, theta: Array) -> Array:
        """Return the score by finite differences. On a bound, it is taken just inside."""
        lower, upper = self._support
        inside = np.clip(theta, lower + 1e-6 * self._width, upper - 1e-6 * self._width)
        step = DERIVATIVE_STEP * np.minimum(self._width, np.minimum(inside - lower, upper - inside))
        return DERIVATIVE_WEIGHTS @ self.given.logpdf(inside + np.outer(OFFSETS, step)) / step

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self._quantile(rng.random((count, self.dimension)))

    @property
    def typical(self) -> Array:
        return np.full(self.dimension, self.given.median())

    @property
    def support(self) -> tuple[Array, Array]:
        return self._support

    def with_dimension(self, dimension: int) -> Self:
        return (
            type(self)(self.given, dimension)
            if self.dimension == 1
            else super().with_dimension(dimension)
        )

    def __repr__(self) -> str:
        return _label(self.given)


def _label(given: Any) -> str:
    if not hasattr(given, "dist"):
        return str(given)
    arguments = [*map(str, given.args), *(f"{key}={value}" for key, value in given.kwds.items())]
    return f"{given.dist.name}({', '.join(arguments)})"
