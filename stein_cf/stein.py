"""The Stein kernel k0, whose sections k0(., x') integrate to zero under the target.

With boundary factors a_i and score s, the Stein operator takes a vector function g to

    sum_i  a_i d_i g_i + b_i g_i,        b_i = a_i s_i + d_i a_i.

Applied to both arguments of phi(r), with z = x - x' and D = (1/r) d/dr, it gives

    k0 = phi  sum_i b_i b'_i
       + D phi  sum_i (z_i (a_i b'_i - b_i a'_i) - a_i a'_i)
       - D D phi  sum_i a_i a'_i z_i^2.

Without walls (a = 1) the terms in a a' come to -phi'' - (d - 1) phi'/r. The paper's supplement
omits the second of these; without it the Gram matrix is not positive definite for d > 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from stein_cf.base import Array, Rows
from stein_cf.boundary import Boundary
from stein_cf.draws import Draws
from stein_cf.kernels import Kernel


@dataclass(frozen=True)
class SteinPoints:
    """Points x with the Stein operator's coefficients a and b there, each (n, d)."""

    x: Array
    a: Array
    b: Array

    def __getitem__(self, rows: Rows) -> "SteinPoints":
        return SteinPoints(self.x[rows], self.a[rows], self.b[rows])


def stein_points(
    draws: Draws, boundary: Boundary, *, rescale: bool = True, among: Rows | slice = slice(None)
) -> SteinPoints:
    """The draws, centred and with constant coordinates left out.

    Their mean and standard deviation are taken over the rows `among`. With `rescale`, each
    coordinate is measured in its standard deviation.
    """
    known = draws.x[among]
    spread = np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), 1.0)
    factor, slope = boundary(draws.x, draws.lower, draws.upper, spread)
    unit = spread if rescale else 1.0
    x, b = (draws.x - known.mean(axis=0)) / unit, (factor * draws.score + slope) * unit
    return SteinPoints(x[:, draws.moving], factor[:, draws.moving], b[:, draws.moving])


@dataclass(frozen=True)
class Pairs:
    """The distances and the three sums in k0, none of which depends on the bandwidth."""

    dimension: int
    distance: Array
    sums: tuple[Array, Array, Array]

    def gram(self, kernel: Kernel, bandwidth: float) -> Array:
        """k0 for every pair."""
        phi, d_phi, dd_phi = kernel.profile(self.distance / bandwidth, self.dimension)
        derivatives = d_phi * self.sums[1] - dd_phi * self.sums[2] / bandwidth**2
        return phi * self.sums[0] + derivatives / bandwidth**2


def pairs(left: SteinPoints, right: SteinPoints) -> Pairs:
    """Pair each point on the left with each on the right.

    Multiplying out z = x - x' turns each sum into matrix products. The points are centred, so
    these do not cancel badly.
    """
    x, a, b = left.x, left.a, left.b
    x_, a_, b_ = right.x.T, right.a.T, right.b.T
    first = (x * a) @ b_ - a @ (x_ * b_ + a_) - (x * b) @ a_ + b @ (x_ * a_)
    second = (a * x**2) @ a_ - 2 * (a * x) @ (a_ * x_) + a @ (a_ * x_**2)
    return Pairs(len(x_), cdist(x, x_.T), (b @ b_, first, second))
