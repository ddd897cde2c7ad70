"""This kernel takes its proposals from a mixture m that has been fitted to the target.

A jump is a fresh draw from m, which can land on any peak. A local step stays in one component. It
draws that component, and a Student t's scale, given the state. The component is then a Gaussian, in
which it takes a step of pCN. Both moves leave m unchanged, so both are accepted with probability

    min(1, p(y) m(x) / (p(x) m(y))).

If the target has a score, Langevin steps are the local ones, since they go further.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning, metropolis
from aquifer.sampling.kernels.mala import MalaKernel
from aquifer.sampling.surrogate.mixture import Mixture
from aquifer.sampling.target import State
from aquifer.sampling.unbounded import Unbounded


@dataclass(frozen=True)
class JumpingKernel(Kernel):
    """This `share` of the steps are jumps. The `mixture` is in unbounded coordinates."""

    mixture: Mixture
    share: float

    def step(
        self, rng: np.random.Generator, state: State, target: Unbounded, tuning: Tuning
    ) -> tuple[State, Info]:
        mixture, is_jump = self.mixture, rng.random() < self.share
        if not is_jump and state.score.size:
            return MalaKernel().step(rng, state, target, tuning)
        parts = mixture.parts(state.position[None])[:, 0]
        if is_jump:
            position = mixture.draw(rng, 1)[0]
        else:
            component = np.argmax(parts + rng.gumbel(size=len(parts)))
            centre, factor = mixture.centres[component], mixture.factors[component]
            old = solve_triangular(factor, state.position - centre, lower=True)
            variance = (mixture.degrees + old @ old) / rng.chisquare(mixture.degrees + len(old))
            angle = min(tuning.size * rng.uniform(0.4, 1.6), np.pi / 2)
            noise = np.sqrt(variance) * rng.standard_normal(len(old))
            position = centre + factor @ (np.cos(angle) * old + np.sin(angle) * noise)
        correction = np.logaddexp.reduce(parts) - mixture.log_density(position[None])[0]
        state, info = metropolis(rng, state, target.state(position), correction)
        return state, replace(info, probability=None) if is_jump else info
