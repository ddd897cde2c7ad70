"""With pilot points, the field is kriged between its values at a few places."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from aquifer.base import Array, InputError
from aquifer.priors.fields import Field, stated_dimension
from aquifer.priors.geostatistics.cells import even_points, lay_cells
from aquifer.priors.geostatistics.covariance import (
    SMOOTHNESS,
    Sections,
    Stationary,
    as_correlation,
    nugget_warnings,
)
from aquifer.site.points import as_points
from aquifer.site.site import Site
from aquifer.site.values import Value, is_prior

# A larger kriging weight earns a warning. Between points that are well apart, each stays near 1.
HIGHEST_SWING = 3


class PilotPoints(Field):
    """This field is kriged between pilot points, and theta_i is its departure at point i.

    Parameters
    ----------
    site
        The site.
    dimension
        The number of points, which are then spread evenly.
    points
        In place of `dimension`: rows of (x, y), or a table with those columns.
    lengths, mean, covariance, smoothness, angle
        As for `KarhunenLoeve`, except that the lengths must be numbers.

    Examples
    --------
    >>> field = aq.PilotPoints(site, points=[(250, 300), (750, 300)], mean=6)
    >>> field.log_kappa([(250, 300), (750, 300)], theta=[1, -1]).round(6)
    array([7., 5.])
    """

    def __init__(
        self,
        site: Site,
        dimension: int | None = None,
        *,
        points: Any = None,
        lengths: Any = None,
        mean: Value = 0.0,
        covariance: Any = "matern",
        smoothness: float = SMOOTHNESS,
        angle: float = 0.0,
    ) -> None:
        correlation, stated = as_correlation(site, covariance, smoothness, lengths, angle)
        if any(map(is_prior, stated)):
            raise InputError(
                "the lengths of pilot points only say how to interpolate, so they cannot be "
                'learnt; give numbers, or take the basis "karhunen-loeve"'
            )
        self._doubts = nugget_warnings(correlation)
        if points is None:
            pilots = even_points(stated_dimension(dimension, None, "points"), site)
        else:
            pilots = as_points("points", points, "point").coordinates
            stated_dimension(dimension, len(pilots), "points")
        basis = kriging(correlation, pilots)
        self._pilots = pilots
        self._swing = float(np.abs(basis(lay_cells(site, 20).centres)).max())
        super().__init__(site, basis, mean=mean)

    @property
    def warnings(self) -> list[str]:
        if self._swing <= HIGHEST_SWING:
            return [*super().warnings, *self._doubts]
        return [
            *super().warnings,
            *self._doubts,
            f"{_closest_pair(self._pilots).capitalize()}. To pass through different values there, "
            f"the field swings by {self._swing:.0f} times as much elsewhere. Remove one of them, "
            "or shorten field.lengths.",
        ]


def kriging(correlation: Stationary, pilots: Array) -> Sections:
    """Return the basis of simple kriging. Function i is 1 at pilot point i, and 0 at the others."""
    matrix = correlation(pilots, pilots)
    if np.linalg.cond(matrix) > 1e12:
        raise InputError(
            f"the pilot points are too close for this covariance: {_closest_pair(pilots)}. Remove "
            "any that repeat, shorten the field's lengths, or lower its smoothness"
        )
    return Sections(correlation, pilots, np.asarray(np.linalg.inv(matrix), float))


def _closest_pair(pilots: Array) -> str:
    gaps = cdist(pilots, pilots) + np.diag(np.full(len(pilots), np.inf))
    pair = np.unravel_index(np.argmin(gaps), gaps.shape)
    first, second = (f"{at + 1} at ({pilots[at, 0]:.10g}, {pilots[at, 1]:.10g})" for at in pair)
    return f"pilot points {first} and {second} are only {gaps[pair]:.3g} apart"
