"""Facies are bodies of different ground, which we model as a truncated Gaussian field.

A Gaussian field g of unit variance is cut at levels t_1 < t_2 < ..., and facies k lies between
t_(k-1) and t_k. With a value v_k for each, and Phi the normal distribution function,

    log kappa = mean + v_1 + sum_k (v_(k+1) - v_k) Phi((g - t_k) / width).

The width smooths each contact, so that the nodes resolve it and the heads have a gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from aquifer._support.adjoint import Differentiable
from aquifer._support.arguments import as_array, as_list, as_positive
from aquifer.base import Array, InputError
from aquifer.priors.distributions import Gaussian, LogNormal
from aquifer.priors.geostatistics.cells import lay_cells
from aquifer.priors.geostatistics.covariance import SMOOTHNESS
from aquifer.priors.geostatistics.karhunen_loeve import KarhunenLoeve
from aquifer.priors.unknowns import Named, PartlyKnown, find_unknowns, lay_out, partly_known
from aquifer.site.site import Site
from aquifer.site.values import Value, as_value

MOST_FACIES = 10
# The default is this share of the site's size, which is three spacings of the default nodes.
FACIES_TRANSITION = 0.1
# By default, neighbouring facies differ by about e^2, and each is known to this sd. That keeps them
# in order: if two could change places, the posterior would have a peak for each way round.
CONTRAST, SD = 2.0, 0.5


class Facies(KarhunenLoeve):
    """This field is made of bodies of sand, clay and the like, whose shapes are unknown.

    Give theta the prior ``Gaussian(0, 1)``.

    They are the parts of a Gaussian field that lie between successive levels. So each facies
    touches only the one before it and the one after.

    Parameters
    ----------
    site
        The site.
    dimension
        The number of the Gaussian field's modes.
    facies
        For each, its log kappa less the `mean`: a number, or a prior, which adds the unknown
        ``"facies_1"`` and so on. By default they are Gaussians of sd 0.5, set 2 apart round 0.
    proportions
        The share of the site that each is expected to cover, which sets the levels. By default
        they are equal; and if neither argument is given, there are two facies.
    transition
        The distance in which a typical contact rises from 10% to 90%. By default, 0.1 sqrt(area).
        A sharper one needs more nodes, and is slower to sample.
    lengths, mean, covariance, smoothness, angle
        As for `KarhunenLoeve`. The lengths set the size of the bodies.

    Examples
    --------
    >>> clay, sand = -2, aq.Gaussian(1, 0.5)
    >>> field = aq.Facies(site, 12, facies=[clay, sand], proportions=[0.3, 0.7], mean=6)
    >>> aq.Darcy(site, field).names[-2:]
    ['theta_12', 'facies_2']
    """

    def __init__(
        self,
        site: Site,
        dimension: int,
        *,
        facies: Sequence[Value] | None = None,
        proportions: Sequence[float] | None = None,
        transition: float | None = None,
        lengths: Any = None,
        mean: Value = 0.0,
        covariance: Any = "matern",
        smoothness: float = SMOOTHNESS,
        angle: float = 0.0,
    ) -> None:
        self.facies, shares = _as_facies(facies, proportions)
        self.levels = ndtri(np.cumsum(shares)[:-1])
        super().__init__(
            site,
            dimension,
            lengths=lengths,
            variance=1.0,
            mean=mean,
            covariance=covariance,
            smoothness=smoothness,
            angle=angle,
        )
        self.linear = False
        rise = FACIES_TRANSITION * site.size if transition is None else transition
        self.width = as_positive("transition", rise) * self._slope(site) / (2 * ndtri(0.9))

        unknowns = find_unknowns(self.facies)
        first = self.entries - len(unknowns)
        self._values = partly_known(self.facies, lay_out(unknowns, first))

    def stated_values(self) -> list[Named]:
        return [*super().stated_values(), *self.facies]

    def at(self, points: Array) -> Differentiable:
        steps = _Steps(
            self._modes_at(points), self._sd(points), self.levels, self.width, self._values
        )
        return self._plus_mean(steps, points)

    def _sd(self, points: Array) -> Array:
        """Return the sd of the sum of the modes.

        Truncation lowers it, which would upset the proportions.
        """
        return np.linalg.norm(self.function(points), axis=1) + 1e-12

    def _slope(self, site: Site) -> float:
        """Return the root mean square gradient of g, over the site and the prior, by
        differences.
        """
        centres = lay_cells(site, 16).centres
        step = site.size / 50

        def unit_modes(points: Array) -> Array:
            return self.function(points) / self._sd(points)[:, None]

        rises = [unit_modes(centres + way) - unit_modes(centres) for way in step * np.eye(2)]
        slope = np.sqrt(np.sum(np.square(rises)) / len(centres)) / step
        return max(float(slope), 1 / site.size)  # A single mode has one sign, and so no slope.


def _as_facies(facies: Any, proportions: Any) -> tuple[list[Named], Array]:
    """Return the name and value of each facies, and its share of the site."""
    values = None if facies is None else as_list("facies", facies, MOST_FACIES)
    if proportions is None:
        shares = np.ones(2 if values is None else len(values))
    else:
        shares = np.atleast_1d(as_array("proportions", proportions))
        if shares.ndim > 1 or np.any(shares <= 0) or abs(shares.sum() - 1) > 0.02:
            raise InputError(
                f"proportions must be positive and sum to 1, such as [0.3, 0.7], not {proportions}"
            )
    count = len(shares)
    if not 2 <= count <= MOST_FACIES:
        raise InputError(f"there must be from 2 to {MOST_FACIES} facies, not {count}")
    if values is None:
        values = [Gaussian(CONTRAST * (k - (count - 1) / 2), SD) for k in range(count)]
    if len(values) != count:
        raise InputError(f"there are {len(values)} facies, but {count} proportions")
    if any(isinstance(each, LogNormal) for each in values):
        raise InputError("a facies' value is a logarithm already; give it a Gaussian prior")
    named = [(f"facies_{k}", as_value(f"facies {k}", v)) for k, v in enumerate(values, start=1)]
    return named, shares / shares.sum()


@dataclass(frozen=True)
class _Steps:
    """log kappa steps from one facies' value to the next wherever `modes` / `sd` passes a level."""

    modes: Differentiable
    sd: Array
    levels: Array
    width: float
    values: PartlyKnown

    def __call__(self, theta: Array) -> Array:
        values = self.values(theta)
        return values[0] + ndtr(self._beyond_levels(theta)) @ np.diff(values)

    def back(self, theta: Array, cotangent: Array) -> Array:
        z = self._beyond_levels(theta)
        steepness = np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * self.width)
        d_modes = cotangent * (steepness @ np.diff(self.values(theta))) / self.sd
        d_theta = self.modes.back(theta, d_modes)
        # Facies k covers what is past level k - 1, less what is past level k.
        past = np.r_[cotangent.sum(), cotangent @ ndtr(z), 0]
        self.values.add_gradient(d_theta, theta, -np.diff(past))
        return d_theta

    def _beyond_levels(self, theta: Array) -> Array:
        return ((self.modes(theta) / self.sd)[:, None] - self.levels) / self.width
