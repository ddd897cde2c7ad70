"""The density that is sampled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from autograd import grad

from aquifer.base import Array, InputError, Mask

CANDIDATES = 16  # Prior draws tried for each start.


class Evaluation(NamedTuple):
    """A log density, the costly `outputs` of a model that it rests on, and its score on demand."""

    log_density: float
    outputs: Array
    score: Callable[[], Array]


def traced(log_density: Callable[[Array], float]) -> Callable[[Array], Evaluation]:
    """For a density that is written in `autograd.numpy`. It is its own only output."""

    def evaluate(position: Array) -> Evaluation:
        value = float(log_density(position))
        return Evaluation(value, np.array([value]), lambda: grad(log_density)(position))

    return evaluate


@dataclass(frozen=True)
class Waiting:
    """Proposals drawn ahead of need, their log densities, and that of the state `here` if known."""

    points: Array
    log_densities: Array
    here: float | None


@dataclass(frozen=True)
class State:
    """A point, with its log density and score so that neither is computed twice.

    In transformed coordinates, `original` is the same point in the target's own. `noise` and
    `waiting` are what a kernel carries over to its next step.
    """

    position: Array
    log_density: float
    score: Array
    outputs: Array | None = None
    original: "State | None" = None
    noise: Array | None = None
    waiting: Waiting | None = None


@dataclass(frozen=True)
class Target:
    """A log density on a box, which may be unbounded.

    Attributes
    ----------
    evaluate
        Only ever called inside the box. It fails by returning a value that is not finite, or by
        raising an `ArithmeticError`.
    draw
        ``draw(rng, count)`` gives points spread more widely than the target, such as prior draws.
    guess
        If given, ``guess(rng)`` gives a random point of high density, and a rough covariance.
    given
        ``given(points, outputs)`` is the log density at many points, cheaply, from outputs.
    """

    evaluate: Callable[[Array], Evaluation]
    lower: Array
    upper: Array
    draw: Callable[[np.random.Generator, int], Array]
    guess: Callable[[np.random.Generator], tuple[Array, Array]] | None = None
    given: Callable[[Array, Array], Array] = lambda points, outputs: outputs[:, 0]

    def contains(self, position: Array) -> Mask:
        """For one point, or for each of (n, d)."""
        return np.logical_and.reduce((self.lower <= position) & (position <= self.upper), axis=-1)

    def value(self, position: Array) -> float:
        """The log density, or minus infinity if it fails."""
        state = self.state(position, scored=False)
        return state.log_density if state else -np.inf

    def state(self, position: Array, *, scored: bool = True) -> State | None:
        """The log density and, if `scored`, its gradient; or None if either fails."""
        try:
            with np.errstate(all="ignore"):
                value, outputs, gradient = self.evaluate(position)
                if not np.isfinite(value):
                    return None
                score = gradient() if scored else np.empty(0)
        except ArithmeticError:
            return None
        return State(position, value, score, outputs) if np.isfinite(score).all() else None

    def start(self, rng: np.random.Generator, candidates: int = CANDIDATES) -> State:
        """A guess, or else the best of a few widely spread points.

        That leaves chains far enough apart for R-hat to mean something, but off the flat, remote
        parts of the density, from which warm-up might not find its way.
        """
        if self.guess and (state := self.state(self.guess(rng)[0])):
            return state
        for _ in range(-(-CANDIDATES // candidates)):
            for position in sorted(self.draw(rng, candidates), key=self.value, reverse=True):
                if (state := self.state(position)) is not None:
                    return state
        raise InputError(
            f"the posterior could not be evaluated at any of {CANDIDATES} draws from the "
            "prior; narrow the prior"
        )
