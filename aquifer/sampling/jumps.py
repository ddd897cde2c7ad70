"""Jumps: proposals from a fitted picture of the whole target, wherever the chain may be.

Local steps cross a long thin arm, or the gap to a second peak, only rarely. A jump does it at
once. The mixture is fixed before any draw is kept, so a poor one costs time but not correctness.
"""

from dataclasses import dataclass, replace

import numpy as np

from aquifer.sampling.kernel import Info, Kernel, metropolis
from aquifer.sampling.mixture import Mixture
from aquifer.sampling.target import State
from aquifer.sampling.unbounded import Unbounded


@dataclass(frozen=True)
class Jumping:
    """A local kernel, with `share` of its steps replaced by independent proposals.

    Jumps are made in the target's own coordinates, where its ridges are straightest, and from the
    part of the mixture inside the box. That rescales the mixture alike at both ends of the jump.
    """

    local: Kernel
    free: Unbounded
    mixture: Mixture
    share: float

    def step(self, rng: np.random.Generator, state: State, size: float) -> tuple[State, Info]:
        if rng.random() >= self.share:
            return self.local.step(rng, state, size)
        target, old = self.free.target, state.original or state
        position = next(filter(target.contains, self.mixture.draw(rng, 8)), None)
        if position is None:
            return state, Info(None, evaluations=0)
        if (new := target.state(position)) is None:
            return state, Info(None, failures=1)
        here, there = self.mixture.log_density(np.array([old.position, new.position]))
        _, info = metropolis(rng, old, new, here - there)
        return (self.free.lifted(new) if info.accepted else state), replace(info, probability=None)
