"""This says what a sampler is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from aquifer._support.solves.ledger import OutOfSolves, solves_left
from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.sampling.kernels.hmc import Tuned
from aquifer.sampling.kernels.kernel import Info
from aquifer.sampling.surrogate.delayed_acceptance import Proposal
from aquifer.sampling.target import State
from stein_cf.draws import FEWEST_DRAWS

MOST_OUTPUTS = 10_000_000  # At most this many of the model's outputs are held, which take 80 MB.
# Chains times draws times unknowns may reach this. Draws and scores then take 320 MB.
MOST_STORED = 20_000_000

# These arrays have the leading axes (chains, steps), or for a single chain just (steps,).
Steps = dict[str, NDArray[Any]]

# This is called with the name of a stage, the work done in it, and its total.
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Report no progress."""


# This is called with a name for some work and a function that does it. It returns the outcome,
# which a checkpoint may already hold.
Memo = Callable[[str, Callable[[], Any]], Any]


def no_memo(name: str, work: Callable[[], Any]) -> Any:
    """Do the work, and keep no checkpoint."""
    return work()


@dataclass(frozen=True)
class Job:
    """This holds what a sampler works with: a generator, the cores, a display and a checkpoint.

    Any `finished` steps, which an earlier release made, become the first draws of the chains.
    """

    rng: np.random.Generator
    map_tasks: ParallelMap
    progress: Progress = silent
    memo: Memo = no_memo
    finished: Steps | None = None


@dataclass(frozen=True)
class Chains:
    """This holds the kept draws, repeats included. The arrays have leading axes (chains, draws).

    `evaluations` counts the calls of the log density in warm-up and after, and `failures` those
    that failed. `divergences` counts the kept draws at which a trajectory was lost. `outputs`
    are the model's, at every `stride`-th draw. With no gradient, the last axis of
    `scores` is empty. `delayed_share` of the steps were by delayed acceptance, and
    `coarse_evaluations` counts those of a coarse stand-in. Any `proposal` is a trained surrogate's,
    and `tuned` is what Hamiltonian Monte Carlo learnt.

    A sampler may add an emulator as a `control` variate, the `log_evidence` with its error, and its
    own `warnings` and `notes`. If its draws follow only that emulator or a smoother, it
    `is_approximate`. If the solves ran out before it had all its draws, it `is_cut_short`.
    """

    draws: Array
    scores: Array
    log_density: Array
    accepted: NDArray[np.bool_]
    evaluations: int
    failures: int
    divergences: int
    outputs: Array
    stride: int
    delayed_share: float = 0.0
    coarse_evaluations: int = 0
    proposal: Proposal | None = None
    tuned: Tuned | None = None
    control: "Control | None" = None
    log_evidence: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    is_approximate: bool = False
    is_cut_short: bool = False

    @property
    def has_scores(self) -> bool:
        return self.scores.size > 0


class Control(Protocol):
    """This estimates means better than the plain averages of some chains do, with no scores."""

    def mean_and_stderr(self, f: Callable[[Array], Array], chains: Chains) -> tuple[Array, Array]:
        """Estimate the mean of a function from (..., d) points to (..., m) values."""
        ...


# This samples until each chain has the given number of draws, or the solves run out, and returns
# them all. It may be called again for more.
Extend = Callable[[int], Chains]


def stack_chains(chains: Sequence[Steps]) -> Steps:
    """Put the steps of several chains side by side."""
    return {name: np.array([each[name] for each in chains]) for name in chains[0]}


def join_steps(parts: Sequence[Steps]) -> Steps:
    """Join successive steps of the same chains end to end."""
    return {name: np.hstack([each[name] for each in parts]) for name in parts[0]}


def steps_of(states: list[State], infos: list[Info]) -> Steps:
    """Turn successive steps of one chain into arrays, in the target's own coordinates."""
    states = [state.original or state for state in states]
    columns = {name: [getattr(each, name) for each in states] for name in _OF_STATES}
    columns |= {name: [getattr(each, name) for each in infos] for name in _OF_INFOS}
    return {name: np.array(values) for name, values in columns.items()}


_OF_STATES = ("position", "score", "log_density", "outputs")
_OF_INFOS = ("accepted", "evaluations", "failures", "diverged", "coarse")


class Record:
    """This holds the kept steps so far, and the `evaluations` and `failures` of all the work."""

    def __init__(self, finished: Steps | None) -> None:
        self._finished = finished
        self.length = self.evaluations = self.failures = self.coarse = 0
        self._parts: list[Steps] = []
        self._outputs: list[Array] = []
        self._stride = 1

    def spend(self, steps: Steps) -> None:
        """Count the cost of steps, whether or not they are kept."""
        self.evaluations += int(steps["evaluations"].sum())
        self.failures += int(steps["failures"].sum())
        self.coarse += int(np.sum(steps.get("coarse", 0)))  # emcee's warm-up has no such count.

    def catch_up(self, draws: int) -> None:
        """Keep those of the `finished` steps that are among each chain's first `draws`."""
        if self._finished and self.length < min(draws, self._finished["position"].shape[1]):
            self.add({name: each[:, self.length : draws] for name, each in self._finished.items()})

    def add(self, steps: Steps) -> None:
        """Keep some steps of each chain. Outputs are thinned as they grow too many."""
        self.spend(steps)
        part = dict(steps)
        for outputs in part.pop("outputs").swapaxes(0, 1):
            if self.length % self._stride == 0:
                self._outputs.append(outputs.copy())
            if len(self._outputs) * outputs.size > MOST_OUTPUTS:
                self._outputs = self._outputs[::2]
                self._stride = 2 * self._stride
            self.length += 1
        self._parts.append(part)

    def chains(self) -> Chains:
        if self.length < FEWEST_DRAWS and solves_left() < np.inf:
            raise OutOfSolves
        whole = join_steps(self._parts)
        self._parts = [whole]
        return Chains(
            draws=whole["position"],
            scores=whole["score"],
            log_density=whole["log_density"],
            accepted=whole["accepted"].astype(bool),
            evaluations=self.evaluations,
            failures=self.failures,
            divergences=int(whole["diverged"].sum()),
            outputs=np.stack(self._outputs, axis=1),
            stride=self._stride,
            coarse_evaluations=self.coarse,
        )
