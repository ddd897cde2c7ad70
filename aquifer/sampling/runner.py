"""This advances chains over the cores: first in warm-up, and then with the kernel fixed.

Each chain has its own generator. They share only the tuning, and only between windows, so the draws
do not depend on which worker ran what. A kernel that moves several at once always has the same
groups, however many workers there are.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.solves.ledger import allowance, solves_left
from aquifer._support.workers import in_turn
from aquifer.base import Array
from aquifer.sampling.adaptation import StepSize, window_lengths
from aquifer.sampling.chains import Chains, Job, Record, Steps, join_steps, stack_chains, steps_of
from aquifer.sampling.kernels.kernel import GroupKernel, Info, Kernel, Tuning
from aquifer.sampling.segments import Segments
from aquifer.sampling.target import State, Target
from aquifer.sampling.unbounded import Unbounded

AnyKernel = Kernel | GroupKernel
FEWEST_TO_LEARN = 2  # A window of fewer steps than this shows nothing of the target.


@dataclass(frozen=True)
class Chain:
    """This holds all that is needed to continue a chain."""

    rng: np.random.Generator
    state: State
    size: StepSize


class Runner:
    """This holds a set of chains on a `target`, and the `record` of what they have done.

    Its kernels are given the `factor`, which warm-up may change.
    """

    def __init__(
        self, chains: list[Chain], target: Target | Unbounded, factor: Array, warmup: int, job: Job
    ) -> None:
        self._segments = Segments(chains, job.memo)
        self._warmup = warmup
        self._job = job
        self.target = target
        self.factor = factor
        self.record = Record(job.finished)

    def warm_up(
        self, kernel: Kernel, learn: Callable[[Array, Array, Array], Array] | None
    ) -> tuple[Kernel, list[Array]]:
        """Tune the step size, in windows. After each, adapt the kernel, and `learn` the factor.

        Return the kernel, and each chain's last window, in the target's own coordinates.
        """
        windows = window_lengths(self._warmup)
        for number in range(len(windows)):
            steps = self.window(kernel, number)
            if steps and number < len(windows) - 1:
                # The first window starts far out, so only its second half says much of the target.
                recent = np.s_[:, steps["position"].shape[1] // 2 if number == 0 else 0 :]
                draws, scores = steps["position"][recent], steps["score"][recent]
                kernel = kernel.adapt(draws, scores)
                self.factor = learn(self.factor, draws, scores) if learn else self.factor
        return kernel, list(steps.get("original", []))

    def window(self, kernel: AnyKernel, number: int) -> Steps:
        """Take one of warm-up's windows, with its share of the solves that are left."""
        windows = window_lengths(self._warmup)
        with allowance(solves_left() * windows[number] / sum(windows[number:])):
            return self.tune(kernel, windows[number], sum(windows[:number]))

    def tune(self, kernel: AnyKernel, count: int, done: int | None = None) -> Steps:
        """Take `count` steps that are not kept. Given the number already `done`, show progress.

        Each chain adjusts its own step size. Then all take the median, ready for another kernel.
        If the solves run out, there are fewer steps, or none.
        """
        parts, taken = [], 0
        for steps in self._take(kernel, count, tuning=True):
            parts.append(steps)
            self.record.spend(steps)
            taken += steps["position"].shape[1]
            if done is not None:
                self._job.progress("warm-up", done + taken, self._warmup)
        chains = self._segments.state
        value = float(np.median([chain.size.value for chain in chains]))
        size = replace(chains[0].size, value=value, count=0)
        self._segments.state = [Chain(c.rng, replace(c.state, buffer=None), size) for c in chains]
        return join_steps(parts) if taken >= FEWEST_TO_LEARN else {}

    @property
    def chains(self) -> list[Chain]:
        return self._segments.state

    def go_on_from(self, states: list[State]) -> None:
        """Give each chain another state: in warm-up, or at its end."""
        pairs = zip(self.chains, states, strict=True)
        self._segments.state = [replace(chain, state=state) for chain, state in pairs]
        self._segments.time_anew()

    def sample(self, kernel: AnyKernel, draws: int, **details: Any) -> Chains:
        """Go on until each chain has kept this many `draws`, or the solves run out.

        The `details` are added to the `Chains`.
        """
        self.record.catch_up(draws)
        self._job.progress("sampling", self.record.length, draws)
        for steps in self._take(kernel, draws - self.record.length, tuning=False):
            self.record.add(steps)
            self._job.progress("sampling", self.record.length, draws)
        return replace(self.record.chains(), **details)

    def _take(self, kernel: AnyKernel, count: int, *, tuning: bool) -> Iterator[Steps]:
        together = (
            kernel if isinstance(kernel, GroupKernel) else _Alone(kernel, self.target, self.factor)
        )

        def walk(chains: list[Chain], length: int) -> tuple[list[Chain], Steps]:
            # There are at least two groups, so that two cores have work, unless the kernel shares
            # out its own solves, or all the work is in this process.
            is_one_group = getattr(kernel, "map_tasks", None) or self._job.map_tasks is in_turn
            fewest = 1 if is_one_group else 2
            size = min(together.width, -(-len(chains) // fewest))
            groups = [chains[first : first + size] for first in range(0, len(chains), size)]
            walked = self._job.map_tasks(partial(_walk, together, length, tuning), groups)
            moved = [each for group in walked for each in group]
            return [chain for chain, _ in moved], stack_chains([steps for _, steps in moved])

        return self._segments.take(walk, count)


@dataclass(frozen=True)
class _Alone:
    kernel: Kernel
    target: Target | Unbounded
    factor: Array
    width: int = 1

    def step_all(
        self, rngs: list[np.random.Generator], states: list[State], sizes: list[float]
    ) -> list[tuple[State, Info]]:
        [rng], [state], [size] = rngs, states, sizes
        return [self.kernel.step(rng, state, self.target, Tuning(size, self.factor))]


def _walk(
    kernel: GroupKernel, length: int, tuning: bool, group: list[Chain]
) -> list[tuple[Chain, Steps]]:
    # The generators are copied, so that a walk that runs out of solves leaves its chains unchanged.
    rngs = [deepcopy(chain.rng) for chain in group]
    sizes = [chain.size for chain in group]
    states = [[chain.state] for chain in group]
    infos: list[list[Info]] = [[] for _ in group]
    for _ in range(length):
        outcomes = kernel.step_all(rngs, [own[-1] for own in states], [s.value for s in sizes])
        for at, (state, info) in enumerate(outcomes):
            if tuning and info.probability is not None:
                sizes[at] = sizes[at].update(info.probability)
            states[at].append(state)
            infos[at].append(info)
    as_steps = _warm_up_steps if tuning else steps_of
    return [
        (Chain(rng, own[-1], size), as_steps(own[1:], each))
        for rng, own, size, each in zip(rngs, states, sizes, infos, strict=True)
    ]


def _warm_up_steps(states: list[State], infos: list[Info]) -> Steps:
    """Return what warm-up learns from: the steps in the kernel's coordinates, and which were
    delayed.
    """
    steps = steps_of(states, infos)
    return {
        "position": np.array([state.position for state in states]),
        "score": np.array([state.score for state in states]),
        "original": steps["position"],
        "delayed": np.array([info.probability is None for info in infos]),
        "log_density": steps["log_density"],
        "predictions": steps["outputs"],  # Only kept steps may have "outputs", which marks them.
        **{name: steps[name] for name in ("accepted", "evaluations", "failures", "coarse")},
    }
