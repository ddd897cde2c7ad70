"""The Stein kernel k0 has sections k0(., x') that integrate to zero under the target.

With boundary factors a_i and score s, the Stein operator takes a vector function g to

    sum_i  a_i d_i g_i + b_i g_i,        b_i = a_i s_i + d_i a_i.

Applied to both arguments of phi(r), with z = x - x' and D = (1/r) d/dr, it gives

    k0 = phi  sum_i b_i b'_i
       + D phi  sum_i (z_i (a_i b'_i - b_i a'_i) - a_i a'_i)
       - D D phi  sum_i a_i a'_i z_i^2.

Without bounds (a = 1) the terms in a a' come to -phi'' - (d - 1) phi'/r. The paper's supplement
omits the second of these; without it the Gram matrix is not positive definite for d > 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from stein_cf.base import Array, Rows
from stein_cf.boundary import Boundary
from stein_cf.draws import Draws
from stein_cf.kernels import RadialKernel

# The kernel is evaluated at this many pairs at a time, so that every step stays in the cache.
TILE = 16_000
ROWS_AT_A_TIME = 200  # This many rows of a symmetric matrix are assembled at a time.
# In more dimensions than this, distances come from a matrix product, which is several times faster.
FEW = 8
# If a covariance's least eigenvalue is this share of its greatest, rounding takes over.
SINGULAR = 1e-12


@dataclass(frozen=True)
class SteinPoints:
    """This holds points x with the Stein operator's coefficients a and b there, each (n, d)."""

    x: Array
    a: Array
    b: Array

    def __getitem__(self, rows: Rows) -> "SteinPoints":
        return SteinPoints(self.x[rows], self.a[rows], self.b[rows])

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.any(self.a != 1))


def stein_points(
    draws: Draws, boundary: Boundary, *, rescale: bool = True, among: Rows | None = None
) -> SteinPoints:
    """Return the draws, centred and with constant coordinates left out.

    Their mean and standard deviation are taken over the rows `among`. With `rescale`, each
    coordinate is measured in its standard deviation.
    """
    if among is not None:
        return _stein_points(draws, boundary, rescale, draws.x[among])
    if (boundary, rescale) not in draws.built_points:
        draws.built_points[boundary, rescale] = _stein_points(draws, boundary, rescale, draws.x)
    return draws.built_points[boundary, rescale]


def _stein_points(draws: Draws, boundary: Boundary, rescale: bool, known: Array) -> SteinPoints:
    sd = np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), 1.0)
    factor, slope = boundary(draws.x, draws.lower, draws.upper, sd)
    unit = sd if rescale else 1.0
    x = (draws.x - known.mean(axis=0)) / unit
    b = (factor * draws.score + slope) * unit
    return SteinPoints(x[:, draws.moving], factor[:, draws.moving], b[:, draws.moving])


def whiten(points: SteinPoints, axes: Rows) -> SteinPoints:
    """Take the correlations out of some axes, which must be those that have no bounds.

    A Gaussian's covariance is that of its draws, C, and also the inverse of that of its scores, S.
    Their geometric mean M, which solves M S M = C, is exact for a Gaussian even from few draws.
    Then y = M^(-1/2) x has the score M^(1/2) s.
    """
    if not 1 < len(axes) < len(points.x) / 2:
        return points
    of_draws = np.cov(points.x[:, axes].T)
    of_scores = np.cov(points.b[:, axes].T)
    spectra = np.linalg.eigvalsh([of_draws, of_scores])
    if np.any(spectra[:, 0] <= SINGULAR * spectra[:, -1]):
        return points
    half = _power(of_scores, 0.5)
    inverse_half = _power(of_scores, -0.5)
    covariance = inverse_half @ _power(half @ of_draws @ half, 0.5) @ inverse_half
    x = points.x.copy()
    b = points.b.copy()
    x[:, axes] = x[:, axes] @ _power(covariance, -0.5)
    b[:, axes] = b[:, axes] @ _power(covariance, 0.5)
    return SteinPoints(x, points.a, b)


def _power(matrix: Array, exponent: float) -> Array:
    """Raise a positive definite matrix to a power."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-16 * values[-1]) ** exponent @ vectors.T


@dataclass(frozen=True)
class Pairs:
    """This holds the distances and the three sums in k0, none of which depends on the bandwidth."""

    dimension: int
    distance: Array
    sums: tuple[Array, Array, Array]

    def gram(self, kernel: RadialKernel, bandwidth: float) -> Array:
        """Return k0 for every pair."""
        result = np.empty_like(self.distance)
        step = TILE // max(self.distance.shape[1], 1) + 1
        for start in range(0, len(result), step):
            rows = slice(start, start + step)
            phi, d_phi, dd_phi = kernel.profile(self.distance[rows] / bandwidth, self.dimension)
            tile = np.multiply(dd_phi, self.sums[2][rows], out=result[rows])
            tile *= -1 / bandwidth**2
            tile += d_phi * self.sums[1][rows]
            tile *= 1 / bandwidth**2
            tile += phi * self.sums[0][rows]
        return result


def pairs(left: SteinPoints, right: SteinPoints) -> Pairs:
    """Pair each point on the left with each on the right.

    Multiplying out z = x - x' turns each sum into one matrix product. The points are centred, so
    these do not cancel badly.
    """
    x = left.x
    a = left.a
    b = left.b
    x_ = right.x
    a_ = right.a
    b_ = right.b
    dimension = x.shape[1]
    one = np.ones(len(x))
    one_ = np.ones(len(x_))

    def product(ours: list[Array], theirs: list[Array]) -> Array:
        return np.column_stack(ours) @ np.column_stack(theirs).T

    if dimension <= FEW:
        squared = cdist(x, x_, "sqeuclidean")
    else:
        length = np.sum(x**2, axis=1)
        length_ = np.sum(x_**2, axis=1)
        squared = product([-2 * x, length, one], [x_, one_, length_])
        # Between a point and itself, only rounding is left.
        squared[squared < 1e-13 * length[:, None]] = 0
    if left.is_bounded or right.is_bounded:
        first = product([x * a, -a, -x * b, b], [b_, x_ * b_ + a_, a_, x_ * a_])
        second = product([a * x**2, -2 * a * x, a], [a_, a_ * x_, a_ * x_**2])
    else:
        own = np.sum(x * b, axis=1)
        own_ = np.sum(x_ * b_, axis=1)
        first = product([x, b, -own - dimension, -one], [b_, x_, one_, own_])
        second = squared
    return Pairs(dimension, np.sqrt(squared), (b @ b_.T, first, second))


def diagonal(points: SteinPoints, kernel: RadialKernel, bandwidth: float) -> Array:
    """Return k0(x, x) at each point, where z = 0."""
    phi, d_phi, _ = kernel.profile(np.zeros(1), points.x.shape[1])
    return phi * np.sum(points.b**2, axis=1) - d_phi * np.sum(points.a**2, axis=1) / bandwidth**2


def symmetric_gram(points: SteinPoints, kernel: RadialKernel, bandwidth: float) -> Array:
    """Return k0 among one set of points. Only the lower triangle need be computed."""
    count = len(points.x)
    result = np.empty((count, count))
    for start in range(0, count, ROWS_AT_A_TIME):
        end = min(start + ROWS_AT_A_TIME, count)
        strip = pairs(points[np.arange(start, end)], points[np.arange(end)]).gram(kernel, bandwidth)
        result[:end, start:end] = strip.T
        result[start:end, :end] = strip
    return result
