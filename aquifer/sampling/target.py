"""The target is the density that a sampler draws from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypedDict

import numpy as np
from autograd import grad

from aquifer._support.solves.ledger import allowance, solves_left
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, InputError, Mask

# This many prior draws are tried for each start. More would leave the starts too alike.
START_CANDIDATES = 16
# We give up after this many. A density that fails on 95% of the prior is still found.
MOST_TRIES = 320


class Evaluation(NamedTuple):
    """This holds a log density and the model's costly `outputs`, and gives the score on demand.

    A density that has no gradient gives a score with no entries.
    """

    log_density: float
    outputs: Array
    score: Callable[[], Array]


def autograd_density(log_density: Callable[[Array], float]) -> Callable[[Array], Evaluation]:
    """Wrap a log density that is written in `autograd.numpy`. Its only output is its own value."""

    def evaluate(position: Array) -> Evaluation:
        value = float(log_density(position))
        return Evaluation(value, np.array([value]), lambda: grad(log_density)(position))

    return evaluate


class Batch(NamedTuple):
    """A batch holds a density's values at several points, with a row for each.

    Where it fails, its logarithm is NaN.

    If it was given them in coordinates of its own, `points` has them in the target's.
    """

    log_density: Array
    outputs: Array
    score: Array
    points: Array | None = None


BatchDensity = Callable[[Array], Batch]
# This takes a generator to a random point of high density, and a rough covariance there.
Guess = Callable[[np.random.Generator], tuple[Array, Array]]


class Correction(TypedDict):
    """This is a correction to a stand-in, as plain data that a checkpoint can hold.

    It took this many `solves` of the target, and leaves this `error` in the log density.
    """

    solves: int
    error: float


class StandIn(Protocol):
    """This is a density near the target's, in coordinates that may be easier to travel in.

    They differ from the target's only along axes with no bounds, and they keep volumes.
    """

    def __call__(self, points: Array, /) -> Batch: ...

    def coordinates(self, points: Array, /) -> Array:
        """Return the stand-in's own coordinates for (n, d) points of the target."""
        ...


class Coarse(Protocol):
    """This makes a cheap `StandIn`, which takes `width` points at the price of one.

    It `allows_outliers` if the noise has heavy tails.
    """

    width: int
    allows_outliers: bool

    @property
    def guess(self) -> Guess: ...

    def fit(self, points: Array, map_tasks: ParallelMap, earlier: Any) -> Correction:
        """Fit a correction round (n, d) points, which were drawn under any `earlier` one."""
        ...

    def flatten(self, points: Array, covariances: Array) -> tuple[Any, Array]:
        """Choose the stand-in's coordinates, from (n, d) points of high density.

        Return them as plain data, with the `covariances` at the first few points in them.
        """
        ...

    def density(self, correction: Any, coordinates: Any) -> StandIn:
        """Return the stand-in, with any correction that `fit` gave, in those `coordinates`."""
        ...

    def cheaper(self, correction: Any, coordinates: Any) -> float:
        """Return how many evaluations of that stand-in cost as much as one of the target."""
        ...


@dataclass(frozen=True)
class ProposalBuffer:
    """This holds proposals drawn in advance, their log densities, and any for the state `here`."""

    points: Array
    log_densities: Array
    here: float | None


@dataclass(frozen=True)
class State:
    """This is a point, with its log density and score so that neither is computed twice.

    In transformed coordinates, `original` is the same point in the target's own. MALA carries its
    `noise` over to its next step, and delayed acceptance its `buffer`.
    """

    position: Array
    log_density: float
    score: Array
    outputs: Array | None = None
    original: "State | None" = None
    noise: Array | None = None
    buffer: ProposalBuffer | None = None


# This is a Markov move that leaves the density unchanged, and needs no evaluation of it.
FreeMove = Callable[[np.random.Generator, State], State]


class Simulator(Protocol):
    """These uses of a model need only its outputs. It reads theta's first `dimension` entries."""

    @property
    def dimension(self) -> int: ...

    def tangent(
        self, position: Array, outputs: Array | None, map_tasks: ParallelMap
    ) -> BatchDensity:
        """Return the density with the model replaced by its tangent. Any `outputs` save a solve."""
        ...

    def emulated(self, emulator: Any) -> BatchDensity:
        """Return the density with the model replaced by an `Emulator` of it."""
        ...

    def smooth(self, free: Any, solves: int, job: Any) -> tuple[list[tuple[Array, Array]], int]:
        """Run an ensemble smoother in the coordinates `free`, with this many solves.

        Return each ensemble in turn, from the prior's to the last, as its members and outputs.
        Also return the number of solves that failed.
        """
        ...


@dataclass(frozen=True)
class Target:
    """This is a log density on a box, which may be unbounded.

    Attributes
    ----------
    evaluate
        It is only called in the box. It fails by returning a value that is not finite, or by
        raising an `ArithmeticError`.
    draw
        ``draw(rng, count)`` gives points spread more widely than the target, such as prior draws.
    guess
        If given, ``guess(rng)`` gives a random point of high density, and a rough covariance.
    given
        ``given(points, outputs)`` is the log density at many points, cheaply, from outputs.
    has_score
        False for a density with no gradient, which only some samplers can take.
    evaluate_unscored
        If given, a cheaper `evaluate` for when the score will not be asked for.
    free_move
        If given, a Markov move that leaves the density unchanged, and costs no evaluation.
    names
        The names of the coordinates, for messages.
    coarse
        If given, it makes a `Coarse`.
    simulator
        If the target is a posterior, this offers what can be done with its model's outputs alone.
    prior
        If the target is a posterior, this is its prior, as a target that takes no solve.
    has_exact_draws
        For such a prior, whether `draw` gives independent draws from it.
    """

    evaluate: Callable[[Array], Evaluation]
    lower: Array
    upper: Array
    draw: Callable[[np.random.Generator, int], Array]
    guess: Guess | None = None
    given: Callable[[Array, Array], Array] = lambda points, outputs: outputs[:, 0]
    has_score: bool = True
    evaluate_unscored: Callable[[Array], Evaluation] | None = None
    free_move: FreeMove | None = None
    names: Sequence[str] = ()
    coarse: Callable[[], Coarse] | None = None
    simulator: "Simulator | None" = None
    prior: "Target | None" = None
    has_exact_draws: bool = False

    def contains(self, position: Array) -> Mask:
        """Tell whether one point, or each of (n, d), is inside the box."""
        return np.logical_and.reduce((self.lower <= position) & (position <= self.upper), axis=-1)

    def value(self, position: Array) -> float:
        """Return the log density, or minus infinity if it fails."""
        state = self.state(position, scored=False)
        return state.log_density if state else -np.inf

    def state(self, position: Array, *, scored: bool = True) -> State | None:
        """Return the log density and, if `scored`, its gradient. Return None if either fails."""
        evaluate = self.evaluate if scored else self.evaluate_unscored or self.evaluate
        try:
            with np.errstate(all="ignore"):
                value, outputs, gradient = evaluate(position)
                if not np.isfinite(value):
                    return None
                score = gradient() if scored else np.empty(0)
        except ArithmeticError:
            return None
        return State(position, value, score, outputs) if np.isfinite(score).all() else None

    def batch(self, points: Array) -> Batch:
        """Evaluate at (n, d) points, one after another. A row that is not finite is skipped."""
        states = [self.state(x) if np.isfinite(x).all() else None for x in points]
        outputs = next((state.outputs for state in states if state), None)
        blank = np.zeros(0) if outputs is None else 0 * outputs
        failed = State(points[0], np.nan, np.full(len(self.lower), np.nan), blank)
        rows = [state or failed for state in states]
        parts = zip(*((row.log_density, row.outputs, row.score) for row in rows), strict=True)
        return Batch(*map(np.array, parts))

    def following(self, density: BatchDensity) -> "Target":
        """Return a target on the same box, for a cheap density that has a score."""
        return Target(partial(_evaluate_one, density), self.lower, self.upper, self.draw)

    def start(self, rng: np.random.Generator, candidates: int = START_CANDIDATES) -> State:
        """Return a guess to start from, or else the best of a few widely spread points.

        That leaves chains far enough apart for R-hat to mean something, but off the flat, remote
        parts of the density, from which warm-up might not find its way.
        """
        if self.guess:
            with allowance(solves_left() - 2):
                position = self.guess(rng)[0]
            if state := self.state(position):
                return state
        candidates = int(np.clip(solves_left() / 2, 1, candidates))
        for _ in range(MOST_TRIES // candidates):
            for position in sorted(self.draw(rng, candidates), key=self.value, reverse=True):
                if (state := self.state(position)) is not None:
                    return state
        raise InputError(
            f"the posterior could not be evaluated at any of some {MOST_TRIES} draws from the "
            "prior; narrow the prior"
        )


def _evaluate_one(density: BatchDensity, position: Array) -> Evaluation:
    found = density(position[None])
    return Evaluation(float(found.log_density[0]), found.outputs[0], lambda: found.score[0])
