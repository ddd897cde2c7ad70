"""This puts the target into coordinates u that are unbounded.

On an interval, x = lower + (upper - lower) expit(u). On a half-line, x is lower + scale
softplus(u) or its mirror image, which leaves the far tail as it was. Elsewhere, x = scale u.
A bound then turns into an exponential tail, and no proposal is lost beyond it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from aquifer.base import Array, Mask
from aquifer.sampling.target import Batch, BatchDensity, State, Target


@dataclass(frozen=True)
class Unbounded:
    """This is the density of u.

    Each of its states keeps the `original`, which is what gets stored.
    """

    target: Target
    scale: Array

    def contains(self, position: Array) -> bool:
        return True

    def state(self, position: Array) -> State | None:
        original = self.target.state(self.point(position))
        return None if original is None else self.transformed(original, position)

    def transformed(self, original: State, u: Array | None = None) -> State:
        """Turn a state of the target into a state of this density."""
        u = self.coordinates(original.position) if u is None else u
        log_density, score = self.carried(u, original.log_density, original.score)
        return State(u, float(log_density), score, original=original)

    def batch(self, density: BatchDensity, u: Array) -> Batch:
        """Evaluate a density of x as a density of u."""
        found = density(self.point(u))
        log_density, score = self.carried(u, found.log_density, found.score)
        return found._replace(log_density=log_density, score=score)

    def carried(self, u: Array, log_density: Array | float, score: Array) -> tuple[Array, Array]:
        """Turn a log density of x, and any score, into those of u, for one point or many."""
        below, above, _, _ = self._bounds
        if self._only_scales:
            carried = score * self.scale if score.size else score
            return log_density + np.log(self.scale).sum(), carried
        log_slope = self.log_slope(u)
        bend = below * expit(-u) - above * expit(u)  # This is the derivative of `log_slope`.
        carried = score * np.exp(log_slope) + bend if score.size else score
        return log_density + log_slope.sum(axis=-1), carried

    def log_slope(self, u: Array) -> Array:
        """Return log dx/du. A lower bound squeezes x as u falls, and an upper bound as u rises."""
        below, above, _, size = self._bounds
        return np.log(size) + below * log_expit(u) + above * log_expit(-u)

    def coordinates(self, x: Array) -> Array:
        """Return u for one point x, or for many."""
        below, above, _, _ = self._bounds
        rise, fall = (
            np.where(bound, np.maximum(gap / self.scale, 1e-12), 1)
            for bound, gap in ((below, x - self.target.lower), (above, self.target.upper - x))
        )
        gap = rise * fall
        half_line = np.where(below, 1, -1) * (gap + np.log(-np.expm1(-gap)))
        open_ended = np.where(below | above, half_line, x / self.scale)
        return np.where(below & above, np.log(rise / fall), open_ended)

    def point(self, u: Array) -> Array:
        """Return x for one point u, or for many."""
        if self._only_scales:
            return self.scale * u
        below, above, origin, size = self._bounds
        softplus: Array = below * np.logaddexp(0, u) - above * np.logaddexp(0, -u)
        shape = np.where(below & above, expit(u), np.where(below | above, softplus, u))
        return np.clip(origin + size * shape, self.target.lower, self.target.upper)

    def moved(self, u: Array, x: Array) -> Array:
        """Return the coordinates of x, which differs from `point(u)` only along axes with no
        bounds.

        Along the others u keeps its digits, which `coordinates` would lose near a bound.
        """
        below, above, _, _ = self._bounds
        return np.where(below | above, u, x / self.scale)

    @cached_property
    def _only_scales(self) -> bool:
        below, above, _, _ = self._bounds
        return not (below.any() or above.any())

    @cached_property
    def _bounds(self) -> tuple[Mask, Mask, Array, Array]:
        """Say which axes have a lower and an upper bound, and give each one's origin and unit."""
        lower, upper = self.target.lower, self.target.upper
        below = np.isfinite(lower)
        above = np.isfinite(upper)
        origin = np.where(below, lower, np.where(above, upper, 0))
        return below, above, origin, np.where(below & above, upper - lower, self.scale)
