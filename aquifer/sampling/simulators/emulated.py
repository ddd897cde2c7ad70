"""An emulator of the model makes a cheap posterior q, which Hamiltonian Monte Carlo explores.

Draws from q cost no solve. They show where the model should be solved next, and they serve as a
control variate for the true posterior p:

    E_p[f] = E_q[f] + (E_p[f] - E_q[f]).

The first term comes from thousands of draws of q, with their scores. The difference comes from the
run's own draws, weighted once to p and once to q. If q is near p, its two errors nearly cancel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import stein_cf
from aquifer._support.workers import in_turn
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import matched_factor
from aquifer.sampling.chains import Chains, Job
from aquifer.sampling.hamiltonian.warm_up import FIRST_SIZE, SHORTEST, adapted
from aquifer.sampling.kernels.hmc import HmcKernel
from aquifer.sampling.runner import Chain, Runner
from aquifer.sampling.surrogate.mixture import normalise_weights
from aquifer.sampling.target import BatchDensity
from aquifer.sampling.unbounded import Unbounded
from stein_cf.stderr import mean_and_stderr

EMULATED_CHAINS = 32  # This many chains on q move as one batch.
EMULATED_WINDOWS = (8, 8, 8)  # They warm up in windows of these numbers of steps.
MOST_EMULATED_STEPS = 40  # Their usual trajectory has at most this many leapfrog steps.
CONTROL_DRAWS = 120  # For the control variate, each of those chains keeps this many draws.
# Weights that leave fewer effective draws than this give no error bar that we would trust.
FEWEST_WEIGHTED = 30


@dataclass(frozen=True)
class Explorer:
    """This is HMC's `kernel` on q, tuned to a step `size`, with chains that have reached `starts`.

    The starts are in the kernel's unbounded coordinates.
    """

    kernel: HmcKernel
    size: float
    starts: Array

    def draw(self, rng: np.random.Generator, count: int) -> Chains:
        """Return this many draws of q from each chain."""
        return self._runner(rng).sample(self.kernel, count)

    def independent(self, rng: np.random.Generator, count: int) -> Array:
        """Return this many draws in all. Every other one is passed over, as too like the last."""
        draws = self.draw(rng, 2 * max(-(-count // len(self.starts)), 2)).draws[:, 1::2]
        return np.vstack(list(draws.swapaxes(0, 1)))[:count]

    def _runner(self, rng: np.random.Generator) -> Runner:
        kernel, size = self.kernel, replace(FIRST_SIZE, value=self.size)
        rngs = np.random.default_rng(rng.integers(2**63)).spawn(len(self.starts))
        states = kernel.starts_at(self.starts)
        chains = [Chain(own, state, size) for own, state in zip(rngs, states, strict=True)]
        return Runner(chains, kernel.free, kernel.factor, 0, Job(rng, in_turn))


def explore(
    free: Unbounded, density: BatchDensity, points: Array, rng: np.random.Generator
) -> Explorer:
    """Warm up chains on the `density` q, from some of the (n, d) `points`, which lie near it."""
    u = free.coordinates(points)
    found = free.batch(density, u)
    is_sound = np.isfinite(found.log_density)
    if not is_sound.any():
        raise InputError("the model failed wherever the ensemble went; narrow the prior")
    u, scores = u[is_sound], found.score[is_sound]
    factor = matched_factor(np.diag(u.std(axis=0) + 1e-12), u[None], scores[None])
    best = np.argsort(-found.log_density[is_sound])[: len(u) * 3 // 4 + 1]
    kernel = HmcKernel(free, factor, SHORTEST, density, EMULATED_CHAINS, None, MOST_EMULATED_STEPS)
    runner = Explorer(kernel, FIRST_SIZE.value, u[rng.choice(best, EMULATED_CHAINS)])._runner(rng)
    for number, length in enumerate(EMULATED_WINDOWS, start=1):
        steps = runner.tune(kernel, length)
        size = runner.chains[0].size.value
        trust = len(factor) / steps["accepted"].size
        kernel = adapted(kernel, steps, size, trust, number == len(EMULATED_WINDOWS))
    return Explorer(kernel, size, steps["position"][:, -1])


@dataclass(frozen=True)
class EmulatorControl:
    """This is a `Control` from the draws of an `explorer`, which this `seed` fixes."""

    explorer: Explorer
    seed: int

    def mean_and_stderr(self, f: Callable[[Array], Array], chains: Chains) -> tuple[Array, Array]:
        """Estimate E_p[f]. The error is infinite if the weights are too uneven to use."""
        density = self.explorer.kernel.coarse
        assert density
        log_q = np.array([density(chain).log_density for chain in chains.draws])
        gaps = np.nan_to_num(log_q - chains.log_density, nan=-np.inf)
        # An approximate sampler's draws follow q, and an exact one's follow p.
        to_p, to_q = (-gaps, 0 * log_q) if chains.is_approximate else (np.zeros(gaps.shape), gaps)
        values = f(chains.draws)
        difference, terms, fewest = np.zeros(values.shape[-1]), np.zeros(values.shape), np.inf
        for sign, log_weights in ((1, to_p), (-1, to_q)):
            weights, effective = normalise_weights(np.nan_to_num(log_weights))
            mean = np.tensordot(weights, values)
            terms += sign * weights.size * weights[..., None] * (values - mean)
            difference, fewest = difference + sign * mean, min(fewest, effective)
        emulated, target = self._emulated, self.explorer.kernel.free.target
        of_q = stein_cf.estimate(
            f(emulated.draws), emulated.draws, emulated.scores, bounds=(target.lower, target.upper)
        )
        stderr = np.hypot(of_q.stderr, mean_and_stderr(terms)[1])
        return of_q.mean + difference, stderr + (0 if fewest >= FEWEST_WEIGHTED else np.inf)

    @cached_property
    def _emulated(self) -> Chains:
        return self.explorer.draw(np.random.default_rng(self.seed), CONTROL_DRAWS)
