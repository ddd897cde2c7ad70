"""The user's arrays, checked and brought to one shape."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stein_cf.result import Array

Bounds = tuple[ArrayLike, ArrayLike] | None
Mask = NDArray[np.bool_]  # (chains, draws)
Rows = NDArray[np.intp]

FEWEST_DRAWS = 4


@dataclass(frozen=True)
class Draws:
    """Integrands, draws and scores, each (chains, draws, columns), and the box they lie in."""

    f: Array
    x: Array
    score: Array
    lower: Array
    upper: Array

    def distinct(self, among: Mask, at_most: int) -> Rows:
        """Stacked rows of the marked draws, without repeats, thinned evenly if too many."""
        rows = np.flatnonzero(among)
        rows = rows[np.sort(np.unique(stacked(self.x)[rows], axis=0, return_index=True)[1])]
        if len(rows) > at_most:
            rows = rows[np.linspace(0, len(rows) - 1, at_most).round().astype(int)]
        return rows

    @property
    def spread(self) -> Array:
        """The standard deviation of each coordinate, or 1 for a constant one."""
        x = stacked(self.x)
        return np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)

    @property
    def box(self) -> tuple[Array, Array]:
        return self.lower, self.upper


def stacked(chains: Array) -> Array:
    """(chains, draws, columns) -> (chains * draws, columns)."""
    return chains.reshape(-1, chains.shape[-1])


def check_draws(f: ArrayLike, x: ArrayLike, score: ArrayLike, bounds: Bounds) -> Draws:
    """Refuse what cannot be estimated from, naming the argument and the place."""
    f, x, score = _finite("f", f), _finite("x", x), _finite("score", score)
    if x.ndim not in (2, 3) or x.size == 0:
        raise ValueError(
            f"x must have shape (draws, d) or (chains, draws, d), not {x.shape}; "
            "for one parameter, pass x[..., None]"
        )
    if score.shape != x.shape:
        raise ValueError(f"score must have the shape of x, {x.shape}, not {score.shape}")
    leading = x.shape[:-1]
    if f.size == 0 or leading not in (f.shape, f.shape[:-1]):
        raise ValueError(
            f"f must have shape {leading}, with or without a last axis of integrands, not {f.shape}"
        )
    if leading[-1] < FEWEST_DRAWS:
        raise ValueError(f"x has {leading[-1]} draws a chain; at least {FEWEST_DRAWS} are needed")
    lower, upper = _box(bounds, x.shape[-1])
    outside = np.argwhere((x < lower) | (x > upper))
    if len(outside):
        place = outside[0]
        raise ValueError(
            f"x{place.tolist()} = {x[tuple(place)]:g} is outside the bounds "
            f"[{lower[place[-1]]:g}, {upper[place[-1]]:g}]"
        )
    shape = (leading[0] if x.ndim == 3 else 1, leading[-1], -1)
    return Draws(f.reshape(shape), x.reshape(shape), score.reshape(shape), lower, upper)


def _finite(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    bad = np.argwhere(~np.isfinite(array))
    if len(bad):
        raise ValueError(f"{name}{bad[0].tolist()} is {array[tuple(bad[0])]}; it must be finite")
    return array


def _box(bounds: Bounds, dimension: int) -> tuple[Array, Array]:
    sides = (-np.inf, np.inf) if bounds is None else bounds
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), dimension) for side in sides)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be None or (lower, upper), each one number or {dimension} numbers"
        ) from None
    if not np.all(lower < upper):
        raise ValueError(f"bounds must have lower < upper on every axis, not {lower} and {upper}")
    return lower, upper
