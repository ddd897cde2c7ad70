"""This is preconditioned Crank-Nicolson about a Gaussian reference (Pinski et al., 2015).

In coordinates v in which the reference is standard normal, the proposal is

    v' = cos(angle) v + sin(angle) z.

That leaves the reference unchanged, so only the target's departure from it can cause a rejection.
With a Gaussian prior and the Laplace approximation as reference, that departure lies in the few
directions that the data inform, however many coefficients there are.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from aquifer.base import Array
from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning, metropolis
from aquifer.sampling.target import State, Target

# This share of the steps are a plain random walk. pCN alone misses, or sticks in, a tail that is
# heavier than the reference's.
WALKS = 0.2


@dataclass(frozen=True)
class PcnKernel(Kernel):
    """The reference has the mean `centre`, and the tuning has its covariance's Cholesky factor."""

    acceptance = 0.35
    size = 0.5

    centre: Array

    def step(
        self, rng: np.random.Generator, state: State, target: Target, tuning: Tuning
    ) -> tuple[State, Info]:
        size, factor = tuning
        angle = min(size * rng.uniform(0.4, 1.6), np.pi / 2)
        old = solve_triangular(factor, state.position - self.centre, lower=True)
        noise = rng.standard_normal(len(old))
        walking = rng.random() < WALKS
        if walking:
            new = old + 2.4 / np.sqrt(len(old)) * noise
        else:
            new = np.cos(angle) * old + np.sin(angle) * noise
        position = self.centre + factor @ new
        if not target.contains(position):
            return state, Info(evaluations=0)
        correction = 0 if walking else (new @ new - old @ old) / 2
        state, info = metropolis(rng, state, target.state(position), correction)
        return state, replace(info, probability=None) if walking else info
