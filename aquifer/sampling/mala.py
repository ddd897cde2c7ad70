"""One step of the Metropolis-adjusted Langevin algorithm.

With step size h and a covariance L L', the proposal from x is

    y = x + h L (z + drift(x)),        drift = h L' score / 2,        z standard normal.

The noise that would lead back from y to x is -(z + drift(x) + drift(y)). The drift is cut to a
greatest length (Roberts and Tweedie's truncation): on the steep side of a curved ridge the full
drift overshoots, and the chain sticks. The acceptance rule allows for this, so it stays exact.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.sampling.target import State, Target

LONGEST_DRIFT = 0.5  # Relative to the typical length of the noise, sqrt(d).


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
        push = noise + _drift(state, scale)
        position = state.position + scale @ push
        if not self.target.contains(position):
            return state, Info(evaluated=False)
        proposal = self.target.state(position)
        if proposal is None:
            return state, Info(failed=True)
        back = push + _drift(proposal, scale)
        log_ratio = proposal.log_density - state.log_density + (noise @ noise - back @ back) / 2
        probability = float(np.exp(np.minimum(log_ratio, 0.0)))
        accepted = uniform < probability
        return (proposal if accepted else state), Info(probability, accepted)


def _drift(state: State, scale: Array) -> Array:
    drift = state.score @ scale / 2
    longest = LONGEST_DRIFT * np.sqrt(len(drift))
    return drift * (longest / max(float(np.linalg.norm(drift)), longest))
