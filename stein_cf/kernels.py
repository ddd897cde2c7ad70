"""Radial kernels k(x, x') = phi(r), with r = |x - x'|.

A kernel returns phi, D phi and D D phi, where D = (1/r) d/dr. These are all that the Stein
kernel needs, and unlike phi'/r computed by division they are finite at r = 0.
"""

from collections.abc import Callable

import numpy as np

from stein_cf.result import Array

Kernel = Callable[[Array, float], tuple[Array, Array, Array]]


def matern72(distance: Array, bandwidth: float) -> tuple[Array, Array, Array]:
    """Matérn 7/2: phi = (1 + t + 2 t^2 / 5 + t^3 / 15) exp(-t), with t = sqrt(7) r / h."""
    rate = np.sqrt(7) / bandwidth
    t = rate * distance
    decay = np.exp(-t) / 15
    return (
        (15 + t * (15 + t * (6 + t))) * decay,
        -(rate**2) * (3 + t * (3 + t)) * decay,
        rate**4 * (1 + t) * decay,
    )


KERNELS: dict[str, Kernel] = {"matern72": matern72}
