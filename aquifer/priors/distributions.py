"""These standard distributions serve for theta, and for any one value that is unknown."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky
from scipy.special import gammaln, log_ndtr, ndtri

from aquifer._support.arguments import as_array
from aquifer.base import Array, InputError
from aquifer.priors.base import Distribution


class Uniform(Distribution):
    """This is the uniform distribution on a box.

    Parameters
    ----------
    lower, upper
        Each is one number, or one for each entry of theta.

    Examples
    --------
    >>> aq.Uniform(-10, 10)
    Uniform(lower=-10, upper=10)
    """

    parameters = ("lower", "upper")
    normalised = True
    _takes_rows = True
    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self._set_parameters([lower, upper])
        self._require("lower", np.isfinite(self.lower), "finite")
        self._require("upper", np.isfinite(self.upper), "finite")
        self._require("upper", self.upper > self.lower, "above the lower bound")

    def log_density(self, theta: Array) -> Array:
        return np.zeros(theta.shape[:-1]) - np.log(self.upper - self.lower).sum()

    def score(self, theta: Array) -> Array:
        return np.zeros(np.shape(theta))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(self.lower, self.upper, (count, self.dimension))

    @property
    def typical(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper


class Gaussian(Distribution):
    """This is the Gaussian distribution.

    Parameters
    ----------
    mean, sd
        Each is one number, or one for each entry of theta. By default, 0 and 1.
    covariance
        A matrix, in place of `sd`, for entries that are correlated.

    Examples
    --------
    >>> aq.Gaussian([0, 5], sd=2)
    Gaussian(mean=[0, 5], sd=[2, 2])
    >>> aq.Gaussian(covariance=[[4, 1], [1, 1]]).sd
    array([2., 1.])
    """

    parameters = ("mean", "sd")
    normalised = True
    _takes_rows = True
    mean: Array
    sd: Array
    covariance: Array | None = None

    def __init__(
        self,
        mean: ArrayLike = 0.0,
        sd: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
    ) -> None:
        if covariance is not None:
            if sd is not None:
                raise InputError("Gaussian: give either sd or covariance")
            self.covariance = _as_covariance(covariance)
            sd = np.sqrt(np.diag(self.covariance))
        self._set_parameters([mean, 1.0 if sd is None else sd])
        self._require("sd", self.sd > 0, "positive")
        if self.covariance is not None and len(self.covariance) != self.dimension:
            raise InputError(f"covariance must have {self.dimension} rows, as mean has")

    def log_density(self, theta: Array) -> Array:
        gap = theta - self.mean
        z = gap / self.sd if self.covariance is None else gap @ self._whiten.T
        return -np.sum(z**2, axis=-1) / 2 - self._log_volume

    def score(self, theta: Array) -> Array:
        gap = self.mean - theta
        return gap / self.sd**2 if self.covariance is None else gap @ self._whiten.T @ self._whiten

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.mean + rng.standard_normal((count, self.dimension)) @ self._factor.T

    @property
    def typical(self) -> Array:
        return self.mean

    @cached_property
    def _factor(self) -> Array:
        """Return the Cholesky factor of the covariance."""
        return (
            np.diag(self.sd) if self.covariance is None else cholesky(self.covariance, lower=True)
        )

    @cached_property
    def _log_volume(self) -> float:
        return np.log(np.sqrt(2 * np.pi) * np.diag(self._factor)).sum()

    @cached_property
    def _whiten(self) -> Array:
        return np.asarray(np.linalg.inv(self._factor), float)


class TruncatedGaussian(Distribution):
    """This prior is a product of independent Gaussians, cut to a box.

    Parameters
    ----------
    mean, sd
        These hold before the cut. Each is one number, or one for each entry of theta.
    lower, upper
        The bounds, in the same form. Either may be infinite.

    Examples
    --------
    >>> aq.TruncatedGaussian(1, 2, lower=0)
    TruncatedGaussian(mean=1, sd=2, lower=0, upper=inf)
    """

    parameters = ("mean", "sd", "lower", "upper")
    normalised = True
    _takes_rows = True
    mean: Array
    sd: Array
    lower: Array
    upper: Array

    def __init__(
        self, mean: ArrayLike, sd: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        self._set_parameters([mean, sd, lower, upper])
        self._require("sd", self.sd > 0, "positive")
        self._require("upper", self.upper > self.lower, "above the lower bound")

    def log_density(self, theta: Array) -> Array:
        return self._constant - np.sum(((theta - self.mean) / self.sd) ** 2, axis=-1) / 2

    def score(self, theta: Array) -> Array:
        return (self.mean - theta) / self.sd**2

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        shares = rng.random((count, self.dimension))
        if np.isinf(self.support).all():
            return self.mean + self.sd * ndtri(shares)
        from scipy.stats import truncnorm  # It takes half a second to import.

        return truncnorm.ppf(shares, *self._shape)

    @property
    def typical(self) -> Array:
        """Return the mean; or if that is cut off, a little inside the nearer bound."""
        margin = np.minimum(self.sd, self.upper - self.lower) / 2
        cut_off = [self.mean <= self.lower, self.mean >= self.upper]
        return np.select(cut_off, [self.lower + margin, self.upper - margin], self.mean)

    @property
    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def _shape(self) -> tuple[Array, ...]:
        """Return the arguments of scipy's `truncnorm`."""
        return *((side - self.mean) / self.sd for side in self.support), self.mean, self.sd

    @cached_property
    def _constant(self) -> float:
        """Return -log(sd sqrt(2 pi) (Phi(b) - Phi(a))), where a and b are the bounds in sds."""
        a, b = self._shape[:2]
        # Phi keeps its digits only in the lower tail, so an interval above the mean is mirrored.
        low, high = log_ndtr(np.where(a > 0, [-b, -a], [a, b]))
        log_mass = high + np.log(-np.expm1(low - high))
        return -float(np.sum(log_mass + np.log(self.sd * np.sqrt(2 * np.pi))))


class StudentT(Distribution):
    """This prior is a product of t distributions, which are like Gaussians with heavy tails.

    Parameters
    ----------
    mean, sd
        Each is one number, or one for each entry of theta. `sd` is the standard deviation, and not
        the scale.
    degrees
        The degrees of freedom. They exceed 2, so that there is a standard deviation.

    Examples
    --------
    >>> aq.StudentT(0, 0.3, degrees=3)
    StudentT(mean=0, sd=0.3, degrees=3)
    """

    parameters = ("mean", "sd", "degrees")
    normalised = True
    _takes_rows = True
    mean: Array
    sd: Array
    degrees: Array

    def __init__(
        self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0, degrees: ArrayLike = 5.0
    ) -> None:
        self._set_parameters([mean, sd, degrees])
        self._require("sd", self.sd > 0, "positive")
        self._require("degrees", self.degrees > 2, "more than 2")

    def log_density(self, theta: Array) -> Array:
        width = self.sd * np.sqrt(self.degrees - 2)
        power = (self.degrees + 1) / 2
        constant = gammaln(power) - gammaln(self.degrees / 2) - np.log(np.sqrt(np.pi) * width)
        return np.sum(constant - power * np.log1p(((theta - self.mean) / width) ** 2), axis=-1)

    def score(self, theta: Array) -> Array:
        gap = self.mean - theta
        return (self.degrees + 1) * gap / (self.sd**2 * (self.degrees - 2) + gap**2)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        standard = rng.standard_t(self.degrees, (count, self.dimension))
        return self.mean + self.sd * np.sqrt(1 - 2 / self.degrees) * standard

    @property
    def typical(self) -> Array:
        return self.mean


class LogNormal(Distribution):
    """Under this prior each number has one sign, and the logarithm of its size is Gaussian.

    In place of a value, such as a site's recharge, it puts the logarithm in theta, under a name
    such as ``"log_recharge"``.

    Parameters
    ----------
    median
        One number, or one for each entry of theta. If it is negative, as for a pumping rate, this
        is minus a log-normal.
    factor
        One standard deviation of the logarithm is this factor up or down. It is more than 1.

    Examples
    --------
    >>> aq.LogNormal(5e-4, factor=2)
    LogNormal(median=0.0005, factor=2)
    """

    parameters = ("median", "factor")
    normalised = True
    _takes_rows = True
    median: Array
    factor: Array

    def __init__(self, median: ArrayLike, factor: ArrayLike) -> None:
        self._set_parameters([median, factor])
        self._require("median", self.median != 0, "other than 0")
        self._require("factor", self.factor > 1, "more than 1")

    @cached_property
    def of_logarithm(self) -> Gaussian:
        return Gaussian(np.log(np.abs(self.median)), np.log(self.factor))

    def log_density(self, theta: Array) -> Array:
        """Return log p(x), where p(x) = p(log |x|) / |x|."""
        logarithm = np.log(np.maximum(np.sign(self.median) * theta, np.finfo(float).tiny))
        return self.of_logarithm.log_density(logarithm) - logarithm.sum(axis=-1)

    def score(self, theta: Array) -> Array:
        return (self.of_logarithm.score(np.log(np.abs(theta))) - 1) / theta

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.sign(self.median) * np.exp(self.of_logarithm.draw(rng, count))

    @property
    def typical(self) -> Array:
        return self.median

    @property
    def support(self) -> tuple[Array, Array]:
        far = np.sign(self.median) * np.inf
        return np.minimum(far, 0), np.maximum(far, 0)


def _as_covariance(given: ArrayLike) -> Array:
    matrix = np.atleast_2d(as_array("covariance", given))
    if matrix.shape != (len(matrix),) * 2:
        raise InputError(f"covariance must be a square matrix, not of shape {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise InputError("covariance must be symmetric")
    try:
        cholesky(matrix, lower=True)
    except np.linalg.LinAlgError:
        raise InputError("covariance must be positive definite") from None
    return matrix
