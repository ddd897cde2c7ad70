"""One step of the Metropolis-adjusted Langevin algorithm.

With step size h and a covariance L L', the proposal from x is

    y = x + h L (z + h L' score(x) / 2),        z standard normal.

The noise that would lead back from y to x is -(z + h L' (score(x) + score(y)) / 2).
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.sampling.target import State, Target


@dataclass(frozen=True)
class Info:
    """What became of a proposal."""

    probability: float = 0.0
    accepted: bool = False
    evaluated: bool = True
    failed: bool = False


@dataclass(frozen=True)
class Mala:
    """The transition kernel. `root` is L."""

    target: Target
    step_size: float
    root: Array

    def step(self, rng: np.random.Generator, state: State) -> tuple[State, Info]:
        noise, uniform = rng.standard_normal(len(state.position)), rng.random()
        scale = self.step_size * self.root
        push = noise + state.score @ scale / 2
        position = state.position + scale @ push
        if not self.target.contains(position):
            return state, Info(evaluated=False)
        proposal = self.target.state(position)
        if proposal is None:
            return state, Info(failed=True)
        back = push + proposal.score @ scale / 2
        log_ratio = proposal.log_density - state.log_density + (noise @ noise - back @ back) / 2
        probability = float(np.exp(np.minimum(log_ratio, 0.0)))
        accepted = uniform < probability
        return (proposal if accepted else state), Info(probability, accepted)
