"""A kernel is one step of a Markov chain. Ours and the user's are all of the class `Kernel`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from aquifer.base import Array
from aquifer.sampling.target import State


@dataclass(frozen=True)
class Info:
    """This records what became of a step.

    `probability` is the acceptance probability that the step size is tuned by. It is None for a
    move that does not depend on the step size. `coarse` counts the evaluations of a stand-in.
    """

    probability: float | None = 0.0
    accepted: bool = False
    evaluations: int = 1
    failures: int = 0
    diverged: bool = False
    coarse: int = 0


class Tuning(NamedTuple):
    """Warm-up finds a step `size`, and a `factor` L for which L L' is the target's covariance."""

    size: float
    factor: Array


class Kernel:
    """A kernel makes one step of a Markov chain. For your own, subclass it and write `step`.

    Give an instance to `sample`. It then gets starts, warm-up, chains on every core, checkpoints,
    diagnostics, control functionals and a report, as our own samplers do.

    Attributes
    ----------
    acceptance
        The rate of acceptance for which warm-up tunes the step size. If it is None, the size stays
        as it began.
    size
        The step size at the start.
    warmup
        The steps that are discarded from each chain.
    needs_gradient
        Set this if `step` reads scores. A model that has no gradient is then refused at once.

    Examples
    --------
    >>> class RandomWalk(aq.Kernel):
    ...     acceptance = 0.3
    ...
    ...     def step(self, rng, state, target, tuning):
    ...         move = tuning.size * tuning.factor @ rng.standard_normal(len(state.position))
    ...         return aq.metropolis(rng, state, target.state(state.position + move))
    >>> aq.sample(posterior, RandomWalk(), draws=50, workers=1).draws.shape
    (4, 50, 3)
    """

    acceptance: ClassVar[float | None] = None
    size: ClassVar[float] = 1.0
    warmup: ClassVar[int] = 300
    needs_gradient: ClassVar[bool] = False

    def step(
        self, rng: np.random.Generator, state: State, target: Any, tuning: Tuning
    ) -> tuple[State, Info]:
        """Take one step that leaves the target unchanged.

        It must be pure: take all random numbers from `rng`, and change no attribute. The draws are
        then the same on any number of cores, and after any interruption.

        Parameters
        ----------
        rng
            This chain's own generator.
        state
            Where the chain is. It has the attributes `position`, `log_density` and `score`.
        target
            ``target.state(position)`` solves the model, and gives the state there. It gives None
            if the solve fails, or outside the bounds ``target.lower`` and ``target.upper``.
        tuning
            It has the step `size`, and a `factor` L for which L L' is near the covariance.

        Returns
        -------
        What `metropolis` returns. A kernel with a rule of its own may return the next state alone.
        """
        raise NotImplementedError("write the method step(rng, state, target, tuning)")

    def adapt(self, draws: Array, scores: Array) -> "Kernel":
        """Return the kernel to go on with, after one of warm-up's windows. This is optional.

        The arrays have the shape (chains, steps, d). Return a new kernel, and leave this one as is.
        """
        return self


@runtime_checkable
class GroupKernel(Protocol):
    """This moves up to `width` chains at once. They share work, but no state."""

    @property
    def width(self) -> int: ...

    def step_all(
        self, rngs: list[np.random.Generator], states: list[State], sizes: list[float]
    ) -> list[tuple[State, Info]]: ...


def metropolis(
    rng: np.random.Generator, state: State, proposal: State | None, correction: float = 0.0
) -> tuple[State, Info]:
    """Accept a proposal with the Metropolis-Hastings probability, or else stay.

    Parameters
    ----------
    rng, state
        Those that `Kernel.step` was given.
    proposal
        The state that ``target.state`` gave. None is always rejected.
    correction
        This is log q(state | proposal) - log q(proposal | state), where q is the density of the
        proposals. For a symmetric proposal it is 0.

    Returns
    -------
    The next state, and a record of the step, from which warm-up tunes its size.

    Examples
    --------
    >>> aq.metropolis(np.random.default_rng(1), "where the chain is", None)[0]
    'where the chain is'
    """
    if proposal is None:
        return state, Info(failures=1)
    log_ratio = proposal.log_density - state.log_density + correction
    probability = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
    accepted = rng.random() < probability
    return (proposal if accepted else state), Info(probability, accepted)
