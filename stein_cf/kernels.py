"""These are radial kernels k(x, x') = phi(r / h), with r = |x - x'|.

A profile returns phi, D phi and D D phi at z = r / h, where D = (1/z) d/dz. These are all that
the Stein kernel needs, and unlike phi'/z computed by division they can be evaluated at z = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from stein_cf.base import Array

Profile = tuple[Array, Array, Array]

# These are the reverse Bessel polynomials, highest power first. D takes each, times exp(-t), to
# minus the one before.
BESSEL = ((1,), (1, 1), (1, 3, 3), (1, 6, 15, 15), (1, 10, 45, 105, 105))


@dataclass(frozen=True)
class RadialKernel:
    """A kernel has a profile, called with z and the dimension, and the paper's smoothness b."""

    profile: Callable[[Array, int], Profile]
    smoothness: float


def matern(p: int, z: Array, dimension: int) -> Profile:
    """Return the profile of Matérn p + 1/2, a polynomial in t = sqrt(2 p + 1) z times exp(-t)."""
    t = np.sqrt(2 * p + 1) * z
    decay = np.exp(-t)

    def derivative(k: int) -> Array:
        scale = (-2 * p - 1) ** k / BESSEL[p][-1]
        total = scale * t if k < p else np.full_like(t, scale)
        for power, coefficient in zip(range(p - k - 1, -1, -1), BESSEL[p - k][1:], strict=True):
            total += scale * coefficient
            if power:
                total *= t
        total *= decay
        return total

    return derivative(0), derivative(1), derivative(2)


def wendland(b: int, z: Array, dimension: int) -> Profile:
    """Return the profile of a Wendland function, as tabulated in the paper's supplement.

    D takes each to a multiple of the one before it, so one sequence holds them all.
    """
    m = dimension // 2 + b + 2
    rest = np.maximum(1 - z, 0)
    base = rest ** (m - 1)
    cubic = [(m + 1) * (m + 3) * (m + 5) / 15, (2 * m**2 + 12 * m + 15) / 5, m + 3, 1]
    sequence = [
        base / np.where(z > 0, z, np.inf),  # This only ever multiplies z^2, so 0 is right at z = 0.
        base * rest,
        base * rest**2 * ((m + 1) * z + 1),
        base * rest**3 * np.polyval([(m + 1) * (m + 3) / 3, m + 2, 1], z),
        base * rest**4 * np.polyval(cubic, z),
    ]
    step = [m, (m + 1) * (m + 2), (m + 3) * (m + 4) / 3, (m + 5) * (m + 6) / 5]
    return sequence[b + 2], -step[b + 1] * sequence[b + 1], step[b + 1] * step[b] * sequence[b]


def gaussian(z: Array, dimension: int) -> Profile:
    """Return the profile of exp(-z^2)."""
    phi = np.exp(-(z**2))
    return phi, -2 * phi, 4 * phi


def inverse_multiquadric(z: Array, dimension: int) -> Profile:
    """Return the profile of (1 + z^2)^(-1/2)."""
    square = 1 / (1 + z**2)
    phi = np.sqrt(square)
    return phi, -phi * square, 3 * phi * square**2


KERNELS = {
    **{f"matern{2 * p + 1}2": RadialKernel(partial(matern, p), p - 1) for p in (2, 3, 4)},
    **{f"wendland{b}": RadialKernel(partial(wendland, b), b) for b in (0, 1, 2)},
    "gaussian": RadialKernel(gaussian, np.inf),
    "imq": RadialKernel(inverse_multiquadric, np.inf),
}
