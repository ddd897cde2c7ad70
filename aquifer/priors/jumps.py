"""A hard level set jumps from one log kappa to another, at an edge that moves with theta.

Read at the nodes alone, it would not change until its edge crossed a node. The likelihood would be
a staircase, and a finer solver could agree with it by chance. So each node takes the average of log
kappa over its cell. The error that is left changes smoothly with theta, and falls with the spacing,
so that a finer solver measures it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from aquifer.base import Array

# A cell is sampled at a Fibonacci lattice of this many points, no two of which share an x or a y.
CELL_SAMPLES, LATTICE_STEP = 21, 13


def has_jumps(function: Callable[[Array], Array], draws: Array) -> bool:
    """Tell whether a function of theta jumps, on the way from one of these draws to the next.

    We halve the way again and again, and keep the half on which some value changes most. A smooth
    function's change then dwindles to nothing, however steep it is, but a jump stays.
    """
    for ends in pairwise(draws):
        (start, end), (before, after) = ends, map(function, ends)
        whole = np.abs(after - before).max()
        for _ in range(30):
            middle = (start + end) / 2
            between = function(middle)
            if np.abs(between - before).max() > np.abs(after - between).max():
                end, after = middle, between
            else:
                start, before = middle, between
        if np.abs(after - before).max() > 0.01 * whole:
            return True
    return False


def cell_samples(points: Array, spacing: float) -> Array:
    """Return points that fill a square round each node, which is no wider than the `spacing`."""
    widths = np.minimum(KDTree(points).query(points, [4])[0], spacing)
    numbers = np.arange(CELL_SAMPLES)
    lattice = (
        np.column_stack([numbers, LATTICE_STEP * numbers % CELL_SAMPLES]) + 0.5
    ) / CELL_SAMPLES
    samples = points[:, None] + widths[:, None] * (lattice - 0.5)
    return np.clip(samples.reshape(-1, 2), points.min(axis=0), points.max(axis=0))


@dataclass(frozen=True)
class CellAverage:
    """This averages a `function`, which gives values at the `cell_samples` of `count` nodes."""

    function: Callable[[Array], Array]
    count: int

    def __call__(self, theta: Array) -> Array:
        return self.function(theta).reshape(self.count, -1).mean(axis=1)
