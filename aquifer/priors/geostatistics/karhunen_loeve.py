"""The Karhunen-Loève expansion writes a Gaussian random field as a sum of modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.adjoint import Differentiable
from aquifer.base import Array
from aquifer.priors.fields import Field, stated_dimension
from aquifer.priors.geostatistics.covariance import (
    SMOOTHNESS,
    as_correlation,
    is_model,
    nugget_warnings,
)
from aquifer.priors.geostatistics.hierarchy import Hierarchy
from aquifer.priors.geostatistics.modes import leading_modes
from aquifer.priors.unknowns import Named
from aquifer.site.site import Site
from aquifer.site.values import Value, as_value, is_prior, typical


class KarhunenLoeve(Field):
    """This field is a sum of the leading modes of a Gaussian random field.

    Give them the prior ``Gaussian(0, 1)``.

    Parameters
    ----------
    site
        The site.
    dimension
        The number of modes. `variance_kept` then says how much of the field they hold.
    lengths
        One correlation length, or two for along and across. By default, 0.3 sqrt(area). A prior in
        place of one adds the unknown ``"length"``, or ``"length_along"`` or ``"length_across"``.
    variance
        The variance of log kappa with all its modes, by default 1. Or a prior, which adds the
        unknown ``"variance"``.
    mean
        The mean of log kappa; or a prior on it, or a `Property`.
    covariance
        ``"matern"``, in sqrt(2 smoothness) r; or ``"gaussian"``, exp(-r^2 / 2). The distance r is
        in units of the lengths. Or a covariance model of GSTools, with ``dim=2``. That has its own
        shape and angle, and its own variance and lengths unless you give others.
    smoothness
        Matérn's nu, from 0.5 to 10.
    angle
        The direction of the first length, in degrees anticlockwise from x.

    Examples
    --------
    >>> field = aq.KarhunenLoeve(site, dimension=16, lengths=600, mean=6)
    >>> round(field.variance_kept, 2)
    0.99
    >>> learnt = aq.KarhunenLoeve(site, 3, lengths=aq.LogNormal(600, 2), mean=6)
    >>> aq.Darcy(site, learnt).names
    ['theta_1', 'theta_2', 'theta_3', 'log_length']
    """

    hierarchy: Hierarchy | None = None

    def __init__(
        self,
        site: Site,
        dimension: int,
        *,
        lengths: Any = None,
        variance: Value = None,
        mean: Value = 0.0,
        covariance: Any = "matern",
        smoothness: float = SMOOTHNESS,
        angle: float = 0.0,
    ) -> None:
        correlation, lengths = as_correlation(site, covariance, smoothness, lengths, angle)
        count = stated_dimension(dimension, None, "modes")
        if variance is None:
            variance = covariance.var if is_model(covariance) else 1.0
        variance = as_value("variance", variance, positive=True)
        modes = leading_modes(correlation, count, site)
        super().__init__(site, modes.basis(typical(variance)), mean=mean)
        self.variance_kept = float(modes.values.sum())
        self._doubts = nugget_warnings(correlation)
        if any(map(is_prior, [variance, *lengths])):
            first = count + sum(is_prior(value) for _, value in super().stated_values())
            self.hierarchy = Hierarchy(modes, variance, lengths, first)
            self.linear = False

    def stated_values(self) -> list[Named]:
        return [*super().stated_values(), *(self.hierarchy.named if self.hierarchy else [])]

    def at(self, points: Array) -> Differentiable:
        if self.linear:
            return super().at(points)
        return self._plus_mean(self._modes_at(points), points)

    def variance_kept_over(self, draws: Array) -> float | None:
        if not self.hierarchy:
            return self.variance_kept
        return self.hierarchy.variance_kept(np.median(draws, axis=0))

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self._doubts]

    def _modes_at(self, points: Array) -> Differentiable:
        """Return the function from theta to the sum of the modes, with no mean."""
        return _SumOfModes(self.function(points), self.hierarchy)


@dataclass(frozen=True)
class _SumOfModes:
    """This sums the `modes`, with theta's coefficients or those that a `hierarchy` gives."""

    modes: Array
    hierarchy: Hierarchy | None

    def __call__(self, theta: Array) -> Array:
        coefficients = self.hierarchy(theta) if self.hierarchy else theta[: self.modes.shape[1]]
        return self.modes @ coefficients

    def back(self, theta: Array, cotangent: Array) -> Array:
        d_theta = np.zeros(len(theta))
        if self.hierarchy:
            self.hierarchy.add_gradient(d_theta, theta, cotangent @ self.modes)
        else:
            d_theta[: self.modes.shape[1]] = cotangent @ self.modes
        return d_theta
