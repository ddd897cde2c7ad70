"""Advancing chains over the cores: warm-up, then sampling with the kernel fixed.

Chains advance in segments, each with its own generator. They share only the tuning, and only
between windows, so the draws do not depend on which worker ran what.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer.base import Array
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.kernel import Info, Kernel
from aquifer.sampling.target import State
from aquifer.sampling.warmup import StepSize, window_lengths
from aquifer.sampling.workers import Map

SEGMENT = 250  # Steps between reports of progress, unless steps are dear.


@dataclass(frozen=True)
class Chain:
    """All that is needed to continue a chain."""

    rng: np.random.Generator
    state: State
    size: StepSize


class Runner:
    """A set of chains. `spent` holds what was done before the kept draws."""

    def __init__(self, chains: list[Chain], plan: Plan, spread: Map, progress: Progress) -> None:
        self._chains, self._plan, self._spread, self._progress = chains, plan, spread, progress
        self._done = {"warm-up": 0, "sampling": 0}
        self.spent: list[Info] = []
        self.segment = SEGMENT

    def warm_up(
        self,
        kernel: Callable[[Array], Kernel],
        root: Array,
        learn: Callable[[Array, Array, Array], Array],
    ) -> tuple[Array, Array]:
        """Tune the step size, and `learn` the kernel's root from draws and scores, in windows.

        Returns the root, and the positions in the last window, in the target's own coordinates.
        """
        windows = window_lengths(self._plan.warmup)
        for number, steps in enumerate(windows):
            paths, infos = self._advance(kernel(root), steps, "warm-up", self._plan.warmup)
            self.spent += [info for chain in infos for info in chain]
            value = float(np.median([chain.size.value for chain in self._chains]))
            size = replace(self._chains[0].size, value=value, count=0)
            self._chains = [replace(chain, size=size) for chain in self._chains]
            if number < len(windows) - 1:
                # The first window starts far out, so only its second half says much of the target.
                recent = [path[steps // 2 if number == 0 else 0 :] for path in paths]
                root = learn(root, _stack(recent, "position"), _stack(recent, "score"))
        return root, _stack([[s.original or s for s in path] for path in paths], "position")

    def settle(self, kernel: Kernel, steps: int) -> None:
        """Take steps that are not kept, with nothing tuned."""
        infos = self._advance(kernel, steps, "settling", steps)[1]
        self.spent += [info for chain in infos for info in chain]

    def sample(self, kernel: Kernel) -> Chains:
        """The kept draws, with the target's own positions, densities and scores."""
        self._progress("sampling", 0, self._plan.draws)
        paths, infos = self._advance(kernel, self._plan.draws, "sampling", self._plan.draws)
        paths = [[state.original or state for state in path] for path in paths]
        every = self.spent + [info for chain in infos for info in chain]
        return Chains(
            draws=_stack(paths, "position"),
            scores=_stack(paths, "score"),
            log_density=_stack(paths, "log_density"),
            accepted=_stack(infos, "accepted").astype(bool),
            evaluations=sum(info.evaluations for info in every),
            failures=sum(info.failures for info in every),
            divergences=int(_stack(infos, "diverged").sum()),
        )

    def _advance(
        self, kernel: Kernel, steps: int, stage: str, total: int
    ) -> tuple[list[list[State]], list[list[Info]]]:
        paths: list[list[State]] = [[] for _ in self._chains]
        infos: list[list[Info]] = [[] for _ in self._chains]
        for done in range(0, steps, self.segment):
            length = min(self.segment, steps - done)
            task = partial(_segment, kernel, length, stage == "warm-up")
            for index, (chain, states, outcomes) in enumerate(self._spread(task, self._chains)):
                self._chains[index] = chain
                paths[index] += states
                infos[index] += outcomes
            if stage in self._done:
                self._done[stage] += length
                self._progress(stage, self._done[stage], total)
        return paths, infos


def _segment(
    kernel: Kernel, steps: int, tuning: bool, chain: Chain
) -> tuple[Chain, list[State], list[Info]]:
    state, size = chain.state, chain.size
    states, infos = [], []
    for _ in range(steps):
        state, info = kernel.step(chain.rng, state, size.value)
        if tuning and info.probability is not None:
            size = size.update(info.probability)
        states.append(state)
        infos.append(info)
    return Chain(chain.rng, state, size), states, infos


def _stack(records: list[list[State]] | list[list[Info]], name: str) -> Array:
    return np.array([[getattr(record, name) for record in chain] for chain in records])
