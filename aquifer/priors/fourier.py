"""The Fourier basis, laid over the site's bounding box."""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array

Mode = tuple[int, int, str]

LEADING: list[Mode] = [(1, 0, "cos"), (0, 1, "cos"), (1, 1, "cos"), (2, 0, "cos"), (0, 2, "cos")]


def fourier_modes(dimension: int) -> list[Mode]:
    """The first modes (k_x, k_y, "cos" or "sin"): `LEADING`, then the rest by increasing |k|.

    Ties go to the larger k_x, then the larger k_y, then the cosine. Since k and -k give the same
    functions, only one of them is used. There is no constant: heads do not depend on one.
    """
    reach = int(np.sqrt(dimension)) + 2
    waves = [(i, j) for i in range(reach + 1) for j in range(-reach, reach + 1) if (i, j) > (0, 0)]
    waves.sort(key=lambda k: (k[0] ** 2 + k[1] ** 2, -k[0], -k[1]))
    modes = [(i, j, kind) for i, j in waves for kind in ("cos", "sin")]
    return (LEADING + [mode for mode in modes if mode not in LEADING])[:dimension]


@dataclass(frozen=True)
class FourierBasis:
    """cos(2 pi k . x) and sin(2 pi k . x), with x scaled so that `extent` is the unit square."""

    dimension: int
    extent: Array

    def __call__(self, points: Array) -> Array:
        """The functions at the points: (points, dimension)."""
        modes = fourier_modes(self.dimension)
        unit = (points - self.extent[0]) / (self.extent[1] - self.extent[0])
        phase = 2 * np.pi * unit @ np.array([mode[:2] for mode in modes]).T
        return np.where([mode[2] == "cos" for mode in modes], np.cos(phase), np.sin(phase))
