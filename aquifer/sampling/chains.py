"""What a sampler is asked for, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aquifer.base import Array
from aquifer.sampling.kernel import Info
from aquifer.sampling.target import State

MOST_OUTPUTS = 10_000_000  # Numbers held.

# Called with the name of a stage, the work done in it, and its total.
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Report no progress."""


@dataclass(frozen=True)
class Plan:
    """How many chains to run, and their steps of warm-up; in a `hurry`, only as many as needed."""

    chains: int
    warmup: int
    hurry: bool = True


@dataclass(frozen=True)
class Chains:
    """The kept draws, repeats included. The arrays have leading axes (chains, draws).

    `evaluations` counts the calls of the log density in warm-up and after, and `failures` those
    that failed. `divergences` counts the kept draws at which NUTS lost its trajectory. `outputs`
    are the model's, at every `stride`-th draw.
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


# Samples until each chain has so many draws, and returns them all. It may be called again for more.
Extend = Callable[[int], Chains]


def stretch(states: list[State], infos: list[Info]) -> dict[str, Array]:
    """Successive steps of one chain as arrays, in the target's own coordinates."""
    states = [state.original or state for state in states]
    columns = {name: [getattr(each, name) for each in states] for name in _OF_STATES}
    columns |= {name: [getattr(each, name) for each in infos] for name in _OF_INFOS}
    return {name: np.array(values) for name, values in columns.items()}


_OF_STATES = ("position", "score", "log_density", "outputs")
_OF_INFOS = ("accepted", "evaluations", "failures", "diverged")


class Record:
    """The kept steps so far, and the cost of all that was `spent` besides."""

    def __init__(self) -> None:
        self.length = 0
        self.spent: list[Info] = []
        self._parts: list[dict[str, Array]] = []
        self._outputs: list[Array] = []
        self._stride = 1

    def add(self, stretches: list[dict[str, Array]]) -> None:
        """Add a `stretch` of each chain. Outputs are thinned as they grow too many."""
        part = {name: np.array([each[name] for each in stretches]) for name in stretches[0]}
        for outputs in part.pop("outputs").swapaxes(0, 1):
            if self.length % self._stride == 0:
                self._outputs.append(outputs.copy())
            if len(self._outputs) * outputs.size > MOST_OUTPUTS:
                self._outputs, self._stride = self._outputs[::2], 2 * self._stride
            self.length += 1
        self._parts.append(part)

    def chains(self) -> Chains:
        whole = {name: np.hstack([each[name] for each in self._parts]) for name in self._parts[0]}
        self._parts = [whole]
        return Chains(
            draws=whole["position"],
            scores=whole["score"],
            log_density=whole["log_density"],
            accepted=whole["accepted"].astype(bool),
            evaluations=int(whole["evaluations"].sum()) + sum(i.evaluations for i in self.spent),
            failures=int(whole["failures"].sum()) + sum(info.failures for info in self.spent),
            divergences=int(whole["diverged"].sum()),
            outputs=np.stack(self._outputs, axis=1),
            stride=self._stride,
        )
