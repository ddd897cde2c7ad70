"""The density that is sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from autograd import value_and_grad

from aquifer.base import Array, InputError

CANDIDATES = 16  # Prior draws tried for each start.


@dataclass(frozen=True)
class State:
    """A point, with its log density and score so that neither is computed twice.

    In transformed coordinates, `original` is the same point in the target's own. `noise`
    is what a kernel carries over to its next step.
    """

    position: Array
    log_density: float
    score: Array
    original: "State | None" = None
    noise: Array | None = None


@dataclass(frozen=True)
class Target:
    """A log density on a box, which may be unbounded.

    Attributes
    ----------
    log_density
        Written in `autograd.numpy`, and only ever called inside the box. It fails by returning a
        value that is not finite, or by raising an `ArithmeticError`.
    draw
        ``draw(rng, count)`` gives points spread more widely than the target, such as prior draws.
    guess
        If given, ``guess(rng)`` gives a random point of high density, and a rough covariance.
    """

    log_density: Callable[[Array], float]
    lower: Array
    upper: Array
    draw: Callable[[np.random.Generator, int], Array]
    guess: Callable[[np.random.Generator], tuple[Array, Array]] | None = None

    def contains(self, position: Array) -> bool:
        return bool(np.all((self.lower <= position) & (position <= self.upper)))

    def value(self, position: Array) -> float:
        """The log density, or minus infinity if it fails."""
        try:
            with np.errstate(all="ignore"):
                value = self.log_density(position)
        except ArithmeticError:
            return -np.inf
        return float(value) if np.isfinite(value) else -np.inf

    def state(self, position: Array) -> State | None:
        """The log density and its gradient, or None if either fails."""
        try:
            with np.errstate(all="ignore"):
                value, score = value_and_grad(self.log_density)(position)
        except ArithmeticError:
            return None
        finite = np.isfinite(value) and np.isfinite(score).all()
        return State(position, float(value), score) if finite else None

    def start(self, rng: np.random.Generator) -> State:
        """A guess, or else the best of a few widely spread points.

        That leaves chains far enough apart for R-hat to mean something, but off the flat, remote
        parts of the density, from which warm-up might not find its way.
        """
        if self.guess and (state := self.state(self.guess(rng)[0])):
            return state
        for position in sorted(self.draw(rng, CANDIDATES), key=self.value, reverse=True):
            if (state := self.state(position)) is not None:
                return state
        raise InputError(
            f"the posterior could not be evaluated at any of {CANDIDATES} draws from the prior; "
            "narrow the prior"
        )
