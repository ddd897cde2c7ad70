"""Advancing chains over the cores: warm-up, then sampling with the kernel fixed.

Each chain has its own generator. They share only the tuning, and only between windows, so the draws
do not depend on which worker ran what.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer.base import Array
from aquifer.sampling.adaptation import StepSize, window_lengths
from aquifer.sampling.chains import Chains, Job, Record, Steps, join_steps, stack_chains, steps_of
from aquifer.sampling.kernels.kernel import Info, Kernel
from aquifer.sampling.segments import Segments
from aquifer.sampling.target import State

DELAYED = "jump"  # Whether a step was by delayed acceptance, under its name in a checkpoint.


@dataclass(frozen=True)
class Chain:
    """All that is needed to continue a chain."""

    rng: np.random.Generator
    state: State
    size: StepSize


class Runner:
    """A set of chains, and the `record` of what they have done."""

    def __init__(self, chains: list[Chain], warmup: int, job: Job) -> None:
        self._segments = Segments(chains, job.memo)
        self._warmup = warmup
        self._job = job
        self.record = Record()

    def warm_up(
        self,
        kernel: Callable[[Array], Kernel],
        factor: Array,
        learn: Callable[[Array, Array, Array], Array],
    ) -> tuple[Array, Array]:
        """Tune the step size, and `learn` the kernel's factor from draws and scores, in windows.

        Returns the factor, and the positions in the last window, in the target's own coordinates.
        """
        windows = window_lengths(self._warmup)
        done = 0
        for number, length in enumerate(windows):
            steps = self.tune(kernel(factor), length, done)
            done += length
            if number < len(windows) - 1:
                # The first window starts far out, so only its second half says much of the target.
                recent = np.s_[:, length // 2 if number == 0 else 0 :]
                factor = learn(factor, steps["position"][recent], steps["score"][recent])
        return factor, steps["original"]

    def tune(self, kernel: Kernel, count: int, done: int | None = None) -> Steps:
        """Take steps that are not kept; progress is reported if they follow so many `done`.

        Each chain adjusts its own step size. Then all take the median, ready for another kernel.
        """
        parts = []
        for steps in self._take(kernel, count, tuning=True):
            parts.append(steps)
            self.record.spend(steps)
            if done is not None:
                done += steps["position"].shape[1]
                self._job.progress("warm-up", done, self._warmup)
        chains = self._segments.state
        value = float(np.median([chain.size.value for chain in chains]))
        size = replace(chains[0].size, value=value, count=0)
        self._segments.state = [Chain(c.rng, replace(c.state, buffer=None), size) for c in chains]
        return join_steps(parts)

    def sample(self, kernel: Kernel, draws: int) -> Chains:
        """Go on until each chain has `draws` kept ones."""
        self._job.progress("sampling", self.record.length, draws)
        for steps in self._take(kernel, draws - self.record.length, tuning=False):
            self.record.add(steps)
            self._job.progress("sampling", self.record.length, draws)
        return self.record.chains()

    def _take(self, kernel: Kernel, count: int, *, tuning: bool) -> Iterator[Steps]:
        def walk(chains: list[Chain], length: int) -> tuple[list[Chain], Steps]:
            moved = self._job.map_tasks(partial(_walk, kernel, length, tuning), chains)
            return [chain for chain, _ in moved], stack_chains([steps for _, steps in moved])

        return self._segments.take(walk, count)


def _walk(kernel: Kernel, length: int, tuning: bool, chain: Chain) -> tuple[Chain, Steps]:
    state, size = chain.state, chain.size
    states = []
    infos = []
    for _ in range(length):
        state, info = kernel.step(chain.rng, state, size.value)
        if tuning and info.probability is not None:
            size = size.update(info.probability)
        states.append(state)
        infos.append(info)
    return Chain(chain.rng, state, size), (_warm_up_steps if tuning else steps_of)(states, infos)


def _warm_up_steps(states: list[State], infos: list[Info]) -> Steps:
    """What warm-up learns from: steps in the kernel's coordinates, and which took no step size."""
    steps = steps_of(states, infos)
    return {
        "position": np.array([state.position for state in states]),
        "score": np.array([state.score for state in states]),
        "original": steps["position"],
        DELAYED: np.array([info.probability is None for info in infos]),
        **{name: steps[name] for name in ("accepted", "evaluations", "failures")},
    }
