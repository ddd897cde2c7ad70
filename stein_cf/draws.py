"""The user's arrays, checked and brought to one shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stein_cf.base import Array, InputError, Rows

Bounds = tuple[ArrayLike, ArrayLike] | None

FEWEST_DRAWS = 4


@dataclass(frozen=True)
class Draws:
    """Integrands, draws and scores, each (draws, columns) with the chains laid end to end."""

    f: Array
    x: Array
    score: Array
    lower: Array
    upper: Array
    chains: int

    @property
    def length(self) -> int:
        """The draws in each chain."""
        return len(self.x) // self.chains

    def by_chain(self, values: Array) -> Array:
        """(draws, columns) -> (chains, draws, columns)."""
        return values.reshape(self.chains, -1, values.shape[-1])

    @cached_property
    def original(self) -> Rows:
        """For each draw, the first row that holds the same point."""
        _, first, copy_of = np.unique(self.x, axis=0, return_index=True, return_inverse=True)
        return first[copy_of.ravel()]

    @cached_property
    def distinct(self) -> Rows:
        """The rows that are no repeat of an earlier one."""
        return np.unique(self.original)

    @cached_property
    def moving(self) -> Rows:
        """The coordinates that are not constant."""
        return np.flatnonzero(np.ptp(self.x, axis=0) > 0)


def thin(rows: Rows, at_most: int) -> Rows:
    """Evenly spaced rows."""
    return rows[np.linspace(0, len(rows) - 1, min(at_most, len(rows))).round().astype(int)]


def check_draws(f: Array, x: Array, score: Array, bounds: Bounds) -> Draws:
    """Refuse what cannot be estimated from, naming the argument and the place."""
    if score.shape != x.shape:
        raise InputError(f"score must have the shape of x, {x.shape}, not {score.shape}")
    leading = x.shape[:-1]
    if f.size == 0 or leading not in (f.shape, f.shape[:-1]):
        raise InputError(
            f"f must have shape {leading}, with or without a last axis of integrands, not {f.shape}"
        )
    if leading[-1] < FEWEST_DRAWS:
        raise InputError(f"x has {leading[-1]} draws a chain; at least {FEWEST_DRAWS} are needed")
    lower, upper = box(bounds, x.shape[-1])
    outside = np.argwhere((x < lower) | (x > upper))
    if len(outside):
        place = outside[0]
        raise InputError(
            f"x{place.tolist()} = {x[tuple(place)]:g} is outside the bounds "
            f"[{lower[place[-1]]:g}, {upper[place[-1]]:g}]"
        )
    shape = (int(np.prod(leading)), -1)
    chains = leading[0] if x.ndim == 3 else 1
    return Draws(f.reshape(shape), x.reshape(shape), score.reshape(shape), lower, upper, chains)


def finite(name: str, values: ArrayLike) -> Array:
    """An argument as an array of finite floats."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    bad = np.argwhere(~np.isfinite(array))
    if len(bad):
        raise InputError(f"{name}{bad[0].tolist()} is {array[tuple(bad[0])]}; it must be finite")
    return array


def box(bounds: Bounds, dimension: int) -> tuple[Array, Array]:
    """The lower and upper bound of each coordinate."""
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
