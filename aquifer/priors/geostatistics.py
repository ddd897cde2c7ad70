"""Fields built on a spatial covariance: Karhunen-Loève modes, and kriging from pilot points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.linalg import eigh
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from aquifer._support.arguments import as_list, as_number, as_positive
from aquifer.base import Array, InputError
from aquifer.priors.fields import Basis, Field, check_site, stated_dimension
from aquifer.site.points import as_points
from aquifer.site.site import Site
from aquifer.site.values import Value
from stein_cf.arguments import check_choice

BLOCK = 1000  # Points whose correlations are held at a time.
LENGTH = 0.3  # By default, as a share of the site's size: a few features across it.
HIGHEST_SWING = 3  # Of a kriging weight. Between points that are well apart, each stays near 1.


@dataclass(frozen=True)
class Correlation:
    """A stationary correlation, a function of the distance r in units of the `lengths`.

    It is Matérn's in t = sqrt(2 smoothness) r, whose limit at infinite smoothness is the Gaussian
    exp(-r^2 / 2). The first length lies `angle` degrees anticlockwise from the x axis.
    """

    smoothness: float
    lengths: Array
    angle: float = 0.0

    def __call__(self, left: Array, right: Array) -> Array:
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        axes = np.array([[cos, -sin], [sin, cos]]) / self.lengths
        r = cdist((left - right[0]) @ axes, (right - right[0]) @ axes)
        nu = self.smoothness
        if nu == np.inf:
            return np.exp(-(r**2) / 2)
        t = np.maximum(np.sqrt(2 * nu) * r, 1e-12)
        if polynomial := {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(nu):
            return np.polyval(polynomial, t) * np.exp(-t)
        return 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)


@dataclass(frozen=True)
class Sections(Basis):
    """Functions that are weighted sums of the correlation with fixed `centres`."""

    correlation: Correlation
    centres: Array
    weights: Array

    @property
    def dimension(self) -> int:
        return self.weights.shape[1]

    def __call__(self, points: Array) -> Array:
        blocks = np.array_split(points, -(-len(points) // BLOCK))
        return np.vstack([self.correlation(block, self.centres) @ self.weights for block in blocks])


class KarhunenLoeve(Field):
    """The leading modes of a Gaussian random field. Give them the prior ``Gaussian(0, 1)``.

    Parameters
    ----------
    site
        The site.
    dimension
        The number of modes. `variance_kept` then says how much of the field they hold.
    lengths
        Of correlation: one, or two for along and across. By default, 0.3 sqrt(area).
    variance
        Of log kappa, before the modes are cut off.
    mean
        Of log kappa; or a prior on it.
    covariance
        ``"matern"``, in sqrt(2 smoothness) r; or ``"gaussian"``, exp(-r^2 / 2). The distance r is
        in units of the lengths.
    smoothness
        Matérn's nu, from 0.5 to 10.
    angle
        Of the first length, in degrees anticlockwise from x.

    Examples
    --------
    >>> field = aq.KarhunenLoeve(site, dimension=16, lengths=600, mean=6)
    >>> round(field.variance_kept, 2)
    0.99
    """

    def __init__(
        self,
        site: Site,
        dimension: int,
        *,
        lengths: Any = None,
        variance: float = 1.0,
        mean: Value = 0.0,
        covariance: str = "matern",
        smoothness: float = 1.5,
        angle: float = 0.0,
    ) -> None:
        correlation = _correlation(site, covariance, smoothness, lengths, angle)
        count = stated_dimension(dimension, None, "modes")
        basis, kept = karhunen_loeve(correlation, as_positive("variance", variance), count, site)
        super().__init__(site, basis, mean=mean)
        self.variance_kept = kept


class PilotPoints(Field):
    """Simple kriging between pilot points: theta_i is the departure from the mean at point i.

    Parameters
    ----------
    site
        The site.
    dimension
        The number of points, which are then spread evenly.
    points
        In place of `dimension`: rows of (x, y), or a table with those columns.
    lengths, mean, covariance, smoothness, angle
        As for `KarhunenLoeve`.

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
        covariance: str = "matern",
        smoothness: float = 1.5,
        angle: float = 0.0,
    ) -> None:
        correlation = _correlation(site, covariance, smoothness, lengths, angle)
        if points is None:
            pilots = even_points(stated_dimension(dimension, None, "points"), site)
        else:
            pilots = as_points("points", points, "point").coordinates
            stated_dimension(dimension, len(pilots), "points")
        basis = kriging(correlation, pilots)
        self._pilots = pilots
        self._swing = float(np.abs(basis(_cell_centres(site, 20)[1])).max())
        super().__init__(site, basis, mean=mean)

    @property
    def warnings(self) -> list[str]:
        if self._swing <= HIGHEST_SWING:
            return super().warnings
        return [
            *super().warnings,
            f"{_closest_pair(self._pilots).capitalize()}. To pass through different values there, "
            f"the field swings by {self._swing:.0f} times as much elsewhere. Remove one of them, "
            "or shorten field.lengths.",
        ]


def _correlation(
    site: Site, covariance: str, smoothness: float, lengths: Any, angle: float
) -> Correlation:
    check_site(site)
    check_choice("covariance", covariance, ("matern", "gaussian"))
    nu = np.inf if covariance == "gaussian" else as_number("smoothness", smoothness, 0.5, 10)
    listed = as_list("lengths", LENGTH * site.size if lengths is None else lengths, 2) or [None]
    along_and_across = np.full(2, [as_positive("lengths", each) for each in listed])
    return Correlation(nu, along_and_across, as_number("angle", angle))


def karhunen_loeve(
    correlation: Correlation, variance: float, dimension: int, site: Site
) -> tuple[Sections, float]:
    """The leading eigenfunctions, times the roots of their eigenvalues; and the variance kept.

    With standard normal coefficients, they give the Gaussian field. The eigenproblem is solved by
    the midpoint rule, and Nyström's formula carries the eigenvectors to any other point.
    """
    unit, centres = _cell_centres(site, max(32, int(np.sqrt(2.5 * dimension))))
    # A symmetric site has equal eigenvalues, and rounding would pick their vectors. A slight tilt
    # in the rule's weights, and a fixed rule for signs, give theta one meaning on every machine.
    tilt = np.exp(3 * unit[:, 0] ** 2 + unit[:, 1] + unit.prod(axis=1) / 2)
    sqrt_weights = np.sqrt((1 + 1e-5 * (tilt - tilt.mean())) / len(unit))
    values, vectors = eigh(sqrt_weights[:, None] * correlation(centres, centres) * sqrt_weights)
    values = values[::-1][:dimension]
    vectors = vectors[:, ::-1][:, :dimension]
    usable = int(np.sum(values > 1e-13))
    if usable < dimension:
        raise InputError(
            f"the field's dimension is {dimension}, but this covariance has only {usable} modes "
            "above rounding error; lower it, or shorten its lengths"
        )
    signs = np.where(np.exp(-unit @ [9.0, 13.0]) @ vectors < 0, -1, 1)
    weights = sqrt_weights[:, None] * vectors * signs * np.sqrt(variance / values)
    return Sections(correlation, centres, weights), float(values.sum())


def kriging(correlation: Correlation, pilots: Array) -> Sections:
    """Simple kriging: function i is 1 at pilot point i and 0 at the others."""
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


def even_points(count: int, site: Site) -> Array:
    """Points in even rows from the lower left; or if those do not suit the site, spread on it."""
    rows = np.array_split(np.arange(count), round(np.sqrt(count)))
    unit = [
        ((i + 0.5) / len(row), (j + 0.5) / len(rows))
        for j, row in enumerate(rows)
        for i in range(len(row))
    ]
    sides = site.extent[1] - site.extent[0]
    if sides.max() < 1.5 * sides.min() and site.polygon.area > 0.99 * sides.prod():
        return site.extent[0] + np.array(unit) * sides
    # Each point is first the furthest from those before it, then moves to the middle of its share.
    cells = _cell_centres(site, int(5 * np.sqrt(count)) + 20)[1]
    points = np.empty((count, 2))
    gaps = np.full(len(cells), np.inf)
    for number in range(count):
        points[number] = cells[np.argmax(gaps)]
        gaps = np.minimum(gaps, np.linalg.norm(cells - points[number], axis=1))
    points = cells[vq(kmeans2(cells, points, iter=30, minit="matrix")[0], cells)[0]]
    return points[np.lexsort(points.T)]


def _cell_centres(site: Site, side: int) -> tuple[Array, Array]:
    """About side^2 points of a grid that lie in the site: as shares of its extent, and as such."""
    sides = site.extent[1] - site.extent[0]
    counts = np.maximum(np.round(side * sides / site.size).astype(int), 4)
    unit = (np.indices(counts).reshape(2, -1).T + 0.5) / counts
    centres = site.extent[0] + unit * sides
    inside = site.contains(centres)
    return unit[inside], centres[inside]
