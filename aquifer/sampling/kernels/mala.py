"""Here are two Metropolis-adjusted Langevin algorithms: the paper's, and one that does not stick.

With a covariance L L', both propose, from x and a standard normal z,

    y = x + s L (z + drift(x)),        drift = c L' score.

The noise that would lead back from y to x is -(z + drift(x) + drift(y)), so the acceptance rule
is exact for any s and any drift.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aquifer.base import Array
from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning, metropolis
from aquifer.sampling.target import State, Target
from aquifer.sampling.unbounded import Unbounded


class PlainMalaKernel(Kernel):
    """This is the paper's MALA, in which s is the step size and c = s / 2."""

    acceptance = 0.574  # On a Gaussian this is the best rate (Roberts and Rosenthal, 1998).
    size = 0.1
    needs_gradient = True

    def step(
        self, rng: np.random.Generator, state: State, target: Target, tuning: Tuning
    ) -> tuple[State, Info]:
        scale = tuning.size * tuning.factor
        noise = rng.standard_normal(len(scale))
        return _step(target, rng, state, noise, scale, lambda score: score @ scale / 2)


class MalaKernel(Kernel):
    """This is MALA with four changes.

    - s = sin(angle) and c = tan(angle / 2). For small angles that is plain MALA, but it is always
      accepted on a Gaussian of covariance L L', so steps need not shrink as d grows.
    - The angle is random, so that some steps suit the narrow parts of the target.
    - The drift is cut to a greatest length (Roberts and Tweedie, 1996): on the steep side
      of a curved ridge the full drift overshoots, and the chain sticks.
    - Most of the noise is carried over from step to step, and turned round on a rejection
      (Horowitz, 1991). Short steps then run on in one direction, rather than at random.
    """

    acceptance = 0.8
    size = 0.1
    needs_gradient = True

    def step(
        self, rng: np.random.Generator, state: State, target: Unbounded, tuning: Tuning
    ) -> tuple[State, Info]:
        size, factor = tuning
        angle = min(size * rng.uniform(0.4, 1.6), np.pi / 2)
        c = np.tan(angle / 2)
        longest = max(0.5, 1.5 * c) * np.sqrt(len(factor))  # The noise is about sqrt(d) long.

        def drift(score: Array) -> Array:
            full = c * (score @ factor)
            return full * (longest / max(float(np.linalg.norm(full)), longest))

        noise = rng.standard_normal(len(factor))
        fresh = angle / (np.pi / 2)
        if state.noise is not None:
            noise = np.sqrt(1 - fresh) * state.noise + np.sqrt(fresh) * noise
        return _step(target, rng, state, noise, np.sin(angle) * factor, drift)


def _step(
    target: Target | Unbounded,
    rng: np.random.Generator,
    state: State,
    noise: Array,
    scale: Array,
    drift: Callable[[Array], Array],
) -> tuple[State, Info]:
    state = replace(state, noise=-noise)  # This is the state as it will be if the step is rejected.
    push = noise + drift(state.score)
    position = state.position + scale @ push
    if not target.contains(position):
        return state, Info(evaluations=0)
    proposal = target.state(position)
    if proposal is None:
        return state, Info(failures=1)
    back = push + drift(proposal.score)
    proposal = replace(proposal, noise=back)
    return metropolis(rng, state, proposal, float(noise @ noise - back @ back) / 2)
