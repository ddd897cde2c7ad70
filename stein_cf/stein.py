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

from stein_cf.draws import Rows
from stein_cf.kernels import Kernel
from stein_cf.result import Array


@dataclass(frozen=True)
class SteinPoints:
    """Points x with the Stein operator's coefficients a and b there, each (n, d)."""

    x: Array
    a: Array
    b: Array

    def __getitem__(self, rows: Rows) -> "SteinPoints":
        return SteinPoints(self.x[rows], self.a[rows], self.b[rows])


def stein_points(x: Array, score: Array, factor: Array, slope: Array) -> SteinPoints:
    """Combine the scores with a boundary function's factors and slopes."""
    return SteinPoints(x, factor, factor * score + slope)


@dataclass(frozen=True)
class Pairs:
    """The distances and the three sums in k0, none of which depends on the bandwidth."""

    distance: Array
    sums: tuple[Array, Array, Array]

    def gram(self, kernel: Kernel, bandwidth: float) -> Array:
        """k0 for every pair."""
        phi, d_phi, dd_phi = kernel(self.distance, bandwidth)
        return phi * self.sums[0] + d_phi * self.sums[1] - dd_phi * self.sums[2]


def pairs(left: SteinPoints, right: SteinPoints) -> Pairs:
    """Pair each point on the left with each on the right.

    Multiplying out z = x - x' turns each sum into matrix products. Centring first keeps them
    from cancelling when the draws lie far from the origin.
    """
    centre = np.mean(right.x, axis=0)
    x, a, b = left.x - centre, left.a, left.b
    x_, a_, b_ = (right.x - centre).T, right.a.T, right.b.T
    first = (x * a) @ b_ - a @ (x_ * b_ + a_) - (x * b) @ a_ + b @ (x_ * a_)
    second = (a * x**2) @ a_ - 2 * (a * x) @ (a_ * x_) + a @ (a_ * x_**2)
    return Pairs(cdist(x, x_.T), (b @ b_, first, second))
