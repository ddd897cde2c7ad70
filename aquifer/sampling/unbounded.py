"""The target in coordinates u that have no walls.

On an interval, x = lower + (upper - lower) expit(u). On a half-line, x is lower + scale
softplus(u) or its mirror image, which leaves the far tail as it was. Elsewhere, x = scale u. A wall
then turns into an exponential tail, and no proposal is lost beyond it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from aquifer.base import Array
from aquifer.sampling.target import State, Target


@dataclass(frozen=True)
class Unbounded:
    """The density of u. Each of its states keeps the `original`, which is what gets stored."""

    target: Target
    scale: Array

    def contains(self, position: Array) -> bool:
        return True

    def state(self, position: Array) -> State | None:
        original = self.target.state(self._map(position)[0])
        return None if original is None else self.lifted(original, position)

    def lifted(self, original: State, position: Array | None = None) -> State:
        """A state of the target, as a state of this density."""
        position = self.coordinates(original.position) if position is None else position
        _, log_slope, bend = self._map(position)
        score = original.score * np.exp(log_slope) + bend
        return State(position, original.log_density + float(log_slope.sum()), score, original)

    def coordinates(self, x: Array) -> Array:
        """u, for one point or many."""
        below, above = np.isfinite(self.target.lower), np.isfinite(self.target.upper)
        rise, fall = (
            np.where(wall, np.maximum(gap / self.scale, 1e-12), 1)
            for wall, gap in ((below, x - self.target.lower), (above, self.target.upper - x))
        )
        gap = rise * fall
        return np.select(
            [below & above, below | above],
            [np.log(rise / fall), np.where(below, 1, -1) * (gap + np.log(-np.expm1(-gap)))],
            x / self.scale,
        )

    def _map(self, u: Array) -> tuple[Array, Array, Array]:
        """x, log dx/du, and the derivative of that logarithm."""
        lower, upper = self.target.lower, self.target.upper
        below, above = np.isfinite(lower), np.isfinite(upper)
        both, either = below & above, below | above
        wall = np.where(below, lower, np.where(above, upper, 0))
        size = np.where(both, upper - lower, self.scale)
        # A lower wall squeezes x as u falls, and an upper wall as u rises.
        softplus = below * np.logaddexp(0, u) - above * np.logaddexp(0, -u)
        shape = np.where(both, expit(u), np.where(either, softplus, u))
        log_slope = np.log(size) + below * log_expit(u) + above * log_expit(-u)
        bend = below * expit(-u) - above * expit(u)
        return np.clip(wall + size * shape, lower, upper), log_slope, bend
