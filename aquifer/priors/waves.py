"""The Fourier and cosine bases, laid over the site's bounding box."""

from collections.abc import Sequence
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


def cosine_modes(dimension: int) -> list[Mode]:
    """The first (k_x, k_y) by increasing |k|, with ties to the larger k_x, and no constant."""
    reach = 2 * int(np.sqrt(dimension)) + 2
    waves = sorted(np.ndindex(reach, reach), key=lambda k: (k[0] ** 2 + k[1] ** 2, -k[0]))
    return [(i, j, "cos") for i, j in waves[1 : dimension + 1]]


@dataclass(frozen=True)
class Waves:
    """With x scaled so that `extent` is the unit square, each function is |k|^-decay times

    cos(2 pi k . x) or sin(2 pi k . x)    if `periodic`, and otherwise
    cos(pi k_x x) cos(pi k_y y).
    """

    modes: Sequence[Mode]
    extent: Array
    decay: float = 0.0
    periodic: bool = True

    def __call__(self, points: Array) -> Array:
        unit = (points - self.extent[0]) / (self.extent[1] - self.extent[0])
        k = np.array([mode[:2] for mode in self.modes])
        if self.periodic:
            phase = 2 * np.pi * unit @ k.T
            waves = np.where(
                [mode[2] == "cos" for mode in self.modes], np.cos(phase), np.sin(phase)
            )
        else:
            waves = np.prod(np.cos(np.pi * unit[:, None] * k), axis=-1)
        return waves * np.linalg.norm(k, axis=1) ** -self.decay
