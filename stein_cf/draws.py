"""`Draws` holds the user's arrays, once they are checked and brought to one shape."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stein_cf.base import Array, InputError, Rows

Bounds = tuple[ArrayLike, ArrayLike] | None

FEWEST_DRAWS = 4


@dataclass(frozen=True)
class Draws:
    """This holds integrands, draws and scores, as (draws, columns), with the chains end to end.

    Attributes
    ----------
    lengths
        The number of draws in each chain.
    weight
        Each draw's importance weight. They average 1.
    """

    f: Array
    x: Array
    score: Array
    lower: Array
    upper: Array
    lengths: Rows
    weight: Array

    def with_integrands(self, f: Array) -> "Draws":
        """Return the same draws with other integrands. What is known of the points is kept."""
        other = replace(self, f=f)
        vars(other).update(vars(self) | {"f": f})
        vars(other).pop("merged_f", None)
        return other

    @cached_property
    def built_points(self) -> dict[Any, Any]:
        """`stein_points` keeps its results here, so that the checks and the fit share them."""
        return {}

    @cached_property
    def chain(self) -> Rows:
        """Return the number of each draw's chain."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def step(self) -> Rows:
        """Return the place of each draw in its chain."""
        return np.arange(len(self.x)) - (np.cumsum(self.lengths) - self.lengths)[self.chain]

    @cached_property
    def original(self) -> Rows:
        """Return the first row that holds the same point as each draw."""
        # The score belongs to the point: it changes alone when a discrete parameter does.
        points = np.column_stack([self.x, self.score])
        _, first, copy_of = np.unique(points, axis=0, return_index=True, return_inverse=True)
        return first[copy_of.ravel()]

    @cached_property
    def distinct(self) -> Rows:
        """Return the rows that are no repeat of an earlier one."""
        return np.unique(self.original)

    @cached_property
    def mass(self) -> Array:
        """Return the total weight of each distinct draw and its copies. It is 0 at the copies."""
        return np.bincount(self.original, self.weight, len(self.x)).astype(float)

    @cached_property
    def merged_f(self) -> Array:
        """Return the mean of f over the copies of each distinct draw. They differ if f is noisy."""
        change = np.zeros_like(self.f)
        np.add.at(change, self.original, self.weight[:, None] * (self.f - self.f[self.original]))
        return self.f[self.distinct] + change[self.distinct] / self.mass[self.distinct, None]

    @cached_property
    def moving(self) -> Rows:
        """Return the coordinates that are not constant."""
        return np.flatnonzero(np.ptp(self.x, axis=0) > 0)

    @cached_property
    def unbounded(self) -> Rows:
        """Return the places, among the `moving` coordinates, of those that have no bound."""
        return np.flatnonzero((np.isinf(self.lower) & np.isinf(self.upper))[self.moving])


def evenly_spaced(rows: Rows, at_most: int) -> Rows:
    """Return at most this many of the rows, evenly spaced."""
    return rows[np.linspace(0, len(rows) - 1, min(at_most, len(rows))).round().astype(int)]


def box(bounds: Bounds, dimension: int) -> tuple[Array, Array]:
    """Return the lower and upper bound of each coordinate."""
    sides = (-np.inf, np.inf) if bounds is None else bounds
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), dimension) for side in sides)
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be None or (lower, upper), each one number or {dimension} numbers"
        ) from None
    if not np.all(lower < upper):
        raise InputError(f"bounds must have lower < upper on every axis, not {lower} and {upper}")
    return lower, upper
