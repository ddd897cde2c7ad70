"""Delayed acceptance (Christen and Fox, 2005) takes its proposals from trajectories on a stand-in.

Hamiltonian Monte Carlo on the coarse density q takes x to y, for dozens of cheap solves.
The target p is then solved for once, and y replaces x with probability

    min(1, p(y) q(x) / (p(x) q(y))).

So a poor stand-in costs time, but not correctness.
"""

from dataclasses import dataclass, replace

import numpy as np

from aquifer._support.workers import ParallelMap, in_turn
from aquifer.sampling.kernels.hmc import HmcKernel
from aquifer.sampling.kernels.interwoven import after_free_move
from aquifer.sampling.kernels.kernel import Info, metropolis
from aquifer.sampling.target import State


@dataclass(frozen=True)
class DelayedHmc:
    """The `inner` kernel follows q. A proposal is the end of this many of its `trajectories`.

    If p is far dearer than q, one group holds all the chains, and `map_tasks` shares out its
    solves.
    """

    inner: HmcKernel
    trajectories: int
    map_tasks: ParallelMap | None = None

    @property
    def width(self) -> int:
        return self.inner.width

    def step_all(
        self, rngs: list[np.random.Generator], states: list[State], sizes: list[float]
    ) -> list[tuple[State, Info]]:
        free = self.inner.free
        states = [after_free_move(free, *each) for each in zip(rngs, states, strict=True)]
        ends = starts = self.inner.starts(states)
        infos = []
        for _ in range(self.trajectories):
            moved = self.inner.move(rngs, ends, sizes)
            ends = [end for end, _ in moved]
            infos.append([info for _, info in moved])

        moved_on = [at for at, end in enumerate(ends) if end is not starts[at]]
        positions = [self.inner.position(ends[at]) for at in moved_on]
        proposals = dict(
            zip(moved_on, (self.map_tasks or in_turn)(free.state, positions), strict=True)
        )
        outcomes = []
        for at, own in enumerate(zip(*infos, strict=True)):
            state, info = states[at], Info(evaluations=0)
            if at in proposals:
                correction = starts[at].log_density - ends[at].log_density
                state, info = metropolis(rngs[at], state, proposals[at], correction)
            coarse = 1 + sum(each.coarse for each in own)
            diverged = any(each.diverged for each in own)
            outcomes.append((state, replace(info, coarse=coarse, diverged=diverged)))
        return outcomes
