"""This gives covariances between derivatives of a Matérn 11/2 process in the plane."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from aquifer.base import Array

# With t = rate * r, ((-1/t) d/dt)^k of the kernel is exp(-t) / 945 times polynomial k.
POLYNOMIALS = (
    (945, 945, 420, 105, 15, 1),
    (105, 105, 45, 10, 1),
    (15, 15, 6, 1),
    (3, 3, 1),
    (1, 1),
)


@dataclass(frozen=True)
class Functionals:
    """This is the functional a w + v . grad w + c laplacian w, at each of the `points`."""

    points: Array
    a: Array
    v: Array
    c: Array


def kernel(distance: Array, rate: float, order: int = 0) -> Array:
    """Return the kernel, after applying (1/r) d/dr to it `order` times."""
    t = rate * distance
    return (-(rate**2)) ** order * polyval(t, POLYNOMIALS[order]) * np.exp(-t) / 945


def covariance(left: Functionals, right: Functionals, rate: float) -> Array:
    """Apply the left functionals to the kernel's first argument, and the right to its second."""
    z = left.points[:, None] - right.points
    r2 = np.sum(z**2, axis=-1)
    k0, k1, k2, k3, k4 = (kernel(np.sqrt(r2), rate, order) for order in range(5))
    laplacian = 2 * k1 + r2 * k2
    laplacian_slope = 4 * k2 + r2 * k3  # The gradient of the laplacian of k is z times this.
    bilaplacian = 8 * k2 + 8 * r2 * k3 + r2**2 * k4

    a = left.a[:, None]
    c = left.c[:, None]
    vz = np.einsum("ik,ijk->ij", left.v, z)
    a_ = right.a
    c_ = right.c
    vz_ = np.einsum("jk,ijk->ij", right.v, z)
    return (
        a * a_ * k0
        + (a * c_ + c * a_) * laplacian
        + c * c_ * bilaplacian
        + vz * (a_ * k1 + c_ * laplacian_slope)
        - vz_ * (a * k1 + c * laplacian_slope)
        - (left.v @ right.v.T * k1 + vz * vz_ * k2)
    )
