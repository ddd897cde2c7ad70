"""The Markov kernels share these types, and the Metropolis rule."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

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


class MarkovKernel(Protocol):
    """This is a move that leaves the target unchanged, whatever the step size."""

    def step(self, rng: np.random.Generator, state: State, size: float) -> tuple[State, Info]: ...


@runtime_checkable
class GroupKernel(Protocol):
    """This is a `MarkovKernel` for up to `width` chains at once. They share work, but no state."""

    @property
    def width(self) -> int: ...

    def step_all(
        self, rngs: list[np.random.Generator], states: list[State], sizes: list[float]
    ) -> list[tuple[State, Info]]: ...


def metropolis(
    rng: np.random.Generator, state: State, proposal: State, correction: float
) -> tuple[State, Info]:
    """Accept or reject. `correction` is log q(state | proposal) - log q(proposal | state)."""
    log_ratio = proposal.log_density - state.log_density + correction
    probability = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
    accepted = rng.random() < probability
    return (proposal if accepted else state), Info(probability, accepted)
