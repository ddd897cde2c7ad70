"""Bases built on a spatial covariance: Karhunen-Loève modes, and kriging from pilot points."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.linalg import eigh
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from aquifer.base import Array, InputError
from aquifer.site.site import Site

BLOCK = 1000  # Points whose correlations are held at a time.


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
        r, nu = cdist((left - right[0]) @ axes, (right - right[0]) @ axes), self.smoothness
        if nu == np.inf:
            return np.exp(-(r**2) / 2)
        t = np.maximum(np.sqrt(2 * nu) * r, 1e-12)
        if polynomial := {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(nu):
            return np.polyval(polynomial, t) * np.exp(-t)
        return 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)


@dataclass(frozen=True)
class Sections:
    """Functions that are weighted sums of the correlation with fixed `centres`."""

    correlation: Correlation
    centres: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        blocks = np.array_split(points, -(-len(points) // BLOCK))
        return np.vstack([self.correlation(block, self.centres) @ self.weights for block in blocks])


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
    root = np.sqrt((1 + 1e-5 * (tilt - tilt.mean())) / len(unit))
    values, vectors = eigh(root[:, None] * correlation(centres, centres) * root)
    values, vectors = values[::-1][:dimension], vectors[:, ::-1][:, :dimension]
    if (usable := int(np.sum(values > 1e-13))) < dimension:
        raise InputError(
            f"field.dimension is {dimension}, but this covariance has only {usable} modes above "
            "rounding error; lower it, or shorten field.lengths"
        )
    signs = np.where(np.exp(-unit @ [9.0, 13.0]) @ vectors < 0, -1, 1)
    weights = root[:, None] * vectors * signs * np.sqrt(variance / values)
    return Sections(correlation, centres, weights), float(values.sum())


def kriging(correlation: Correlation, pilots: Array) -> Sections:
    """Simple kriging: function i is 1 at pilot point i and 0 at the others."""
    matrix = correlation(pilots, pilots)
    if np.linalg.cond(matrix) > 1e12:
        raise InputError(
            "the pilot points are too close for this covariance; remove any that repeat, "
            "shorten field.lengths, or lower field.smoothness"
        )
    return Sections(correlation, pilots, np.asarray(np.linalg.inv(matrix), float))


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
    points, gaps = np.empty((count, 2)), np.full(len(cells), np.inf)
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
