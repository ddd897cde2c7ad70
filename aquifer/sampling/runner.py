"""Advancing chains over the cores: warm-up, then sampling with the kernel fixed.

Chains advance in segments, each with its own generator. They share only the tuning, and only
between windows, so the draws do not depend on which worker ran what.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer.base import Array
from aquifer.sampling.chains import Chains, Plan, Progress, Record, stretch
from aquifer.sampling.jumps import Jumping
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
    """A set of chains, and the `record` of what they have done."""

    def __init__(self, chains: list[Chain], plan: Plan, spread: Map, progress: Progress) -> None:
        self._chains, self._plan, self._spread, self._progress = chains, plan, spread, progress
        self.record = Record()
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
        windows, done = window_lengths(self._plan.warmup), 0
        for number, steps in enumerate(windows):
            paths: list[list[State]] = [[] for _ in self._chains]
            for start in range(0, steps, self.segment):
                length = min(self.segment, steps - start)
                for path, states in zip(paths, self.tune(kernel(root), length)[0], strict=True):
                    path += states
                self._progress("warm-up", done := done + length, self._plan.warmup)
            self.share_step_size()
            if number < len(windows) - 1:
                # The first window starts far out, so only its second half says much of the target.
                recent = [path[steps // 2 if number == 0 else 0 :] for path in paths]
                root = learn(root, _stack(recent, "position"), _stack(recent, "score"))
        return root, _stack([[s.original or s for s in path] for path in paths], "position")

    def tune(
        self, kernel: Kernel | Jumping, steps: int
    ) -> tuple[list[list[State]], list[list[Info]]]:
        """Take steps that are not kept, with each chain adjusting its own step size."""
        moved = self._spread(partial(_walk, kernel, steps, True), self._chains)
        self._chains, paths, outcomes = map(list, zip(*moved, strict=True))
        self.record.spent += [info for chain in outcomes for info in chain]
        return paths, outcomes

    def share_step_size(self) -> None:
        """Give every chain the median step size, to be tuned afresh."""
        value = float(np.median([chain.size.value for chain in self._chains]))
        size = replace(self._chains[0].size, value=value, count=0)
        self._chains = [replace(chain, size=size) for chain in self._chains]

    def sample(self, kernel: Kernel | Jumping, draws: int) -> Chains:
        """Go on until each chain has `draws` kept ones."""
        self._progress("sampling", self.record.length, draws)
        while steps := min(self.segment, max(draws - self.record.length, 0)):
            moved = self._spread(partial(_kept, kernel, steps), self._chains)
            self._chains, stretches = map(list, zip(*moved, strict=True))
            self.record.add(stretches)
            self._progress("sampling", self.record.length, draws)
        return self.record.chains()


def _walk(
    kernel: Kernel | Jumping, steps: int, tuning: bool, chain: Chain
) -> tuple[Chain, list[State], list[Info]]:
    state, size = chain.state, chain.size
    step = (kernel.batched(chain.rng) if isinstance(kernel, Jumping) else kernel).step
    states, infos = [], []
    for _ in range(steps):
        state, info = step(chain.rng, state, size.value)
        if tuning and info.probability is not None:
            size = size.update(info.probability)
        states.append(state)
        infos.append(info)
    return Chain(chain.rng, state, size), states, infos


def _kept(kernel: Kernel | Jumping, steps: int, chain: Chain) -> tuple[Chain, dict[str, Array]]:
    chain, states, infos = _walk(kernel, steps, False, chain)
    return chain, stretch(states, infos)


def _stack(paths: list[list[State]], name: str) -> Array:
    return np.array([[getattr(state, name) for state in path] for path in paths])
