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
EMULATED_WINDOWS = (8, 8, 16)  # They warm up in windows of these numbers of steps.
MOST_EMULATED_STEPS = 40  # Their usual trajectory has at most this many leapfrog steps.
# One draw is taken to be independent of the last after this many trajectories, at least and at
# most.
SHORTEST_SPACING, LONGEST_SPACING = 2, 10
CONTROL_DRAWS = 60  # For the control variate, each chain runs for this many such spacings.
# Weights that leave fewer effective draws than this give no error bar that we would trust.
FEWEST_WEIGHTED = 30


@dataclass(frozen=True)
class Explorer:
    """This is HMC's `kernel` on q, tuned to a step `size`, with chains that have reached `starts`.

    The starts are in the kernel's unbounded coordinates. Draws that are `spacing` trajectories
    apart are nearly independent.
    """

    kernel: HmcKernel
    size: float
    starts: Array
    spacing: int = SHORTEST_SPACING

    def draw(self, rng: np.random.Generator, count: int) -> Chains:
        """Return this many draws of q from each chain."""
        return self._runner(rng).sample(self.kernel, count)

    def independent(self, rng: np.random.Generator, count: int) -> Array:
        """Return this many draws in all, which are nearly independent."""
        length = self.spacing * max(-(-count // len(self.starts)), 2)
        draws = self.draw(rng, length).draws[:, self.spacing - 1 :: self.spacing]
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
    # With a correlation r from one draw to the next, (1 + r) / (1 - r) draws are worth one.
    u = steps["position"]
    moved = np.mean(np.diff(u, axis=1) ** 2, axis=(0, 1)) / (2 * u.var(axis=(0, 1)) + 1e-300)
    spacing = np.clip(2 / (moved.min() + 1e-9) - 1, SHORTEST_SPACING, LONGEST_SPACING)
    return Explorer(kernel, size, u[:, -1], round(spacing))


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
        is_better = of_q.stderr < of_q.mc_stderr
        mean = np.where(is_better, of_q.mean, of_q.mc_mean) + difference
        # The draws may have missed a region where q is wrong, if it holds about one effective
        # draw's share of the mass. That would move a mean by about sd / ESS.
        unseen = mean_and_stderr(values)[1] ** 2 / (values.std(axis=(0, 1)) + 1e-300)
        errors = np.minimum(of_q.stderr, of_q.mc_stderr), mean_and_stderr(terms)[1], unseen
        return mean, np.linalg.norm(errors, axis=0) + (0 if fewest >= FEWEST_WEIGHTED else np.inf)

    @cached_property
    def _emulated(self) -> Chains:
        return self.explorer.draw(
            np.random.default_rng(self.seed), CONTROL_DRAWS * self.explorer.spacing
        )
