"""A prior known only by its log density. Its draws come from MCMC, which needs no solves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from autograd import grad

from aquifer._support.workers import worker_pool
from aquifer.base import Array, InputError
from aquifer.sampling.chains import Chains, Job, Plan
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.samplers import run_mala
from aquifer.sampling.target import Target, traced

PLAN, DRAWS = Plan(chains=4, warmup=300, hurry=False), 1000
HIGHEST_RHAT = 1.1
FURTHEST = 1e7  # Ten times the largest number that an experiment file may hold.


@dataclass(frozen=True)
class OwnPrior:
    """A `Distribution` that is sampled once, when first drawn from. It need not be normalised."""

    function: Callable[[Array], float]
    support: tuple[Array, Array]
    start: Array

    def log_density(self, theta: Array) -> Array:
        values = [self.function(point) for point in theta.reshape(-1, len(self.start))]
        return np.array(values, float).reshape(theta.shape[:-1])

    def score(self, theta: Array) -> Array:
        return grad(self._traced)(theta)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        pool = self._chains.draws.reshape(-1, len(self.start))
        return rng.choice(pool, count, replace=count > len(pool))

    @property
    def warnings(self) -> list[str]:
        if np.all(diagnose(self._chains, [""] * len(self.start)).rhat <= HIGHEST_RHAT):
            return []
        return [
            "Draws from your prior alone did not mix, so its sd and its pictures are rough. Check "
            "that it has a finite integral, and declare any walls in prior.bounds."
        ]

    @cached_property
    def _chains(self) -> Chains:
        target = Target(traced(self._traced), *self.support, self._near_start)
        with worker_pool(1) as spread, np.errstate(all="ignore"):
            chains = run_mala(target, PLAN, Job(np.random.default_rng(0), spread))(DRAWS)
        if not np.median(np.abs(chains.draws), axis=(0, 1)).max() < FURTHEST:
            raise InputError(
                "draws from prior.kind run off to infinity, so it has no finite integral; "
                "check its sign, or give prior.bounds"
            )
        return chains

    def _traced(self, theta: Array) -> float:
        return self.function(theta) + 0 * theta[0]  # So that a constant has a gradient too.

    def _near_start(self, rng: np.random.Generator, count: int) -> Array:
        """At many scales, since the prior's own is not yet known."""
        lower, upper = self.support
        reach = np.minimum(upper - lower, 2) * 10 ** rng.uniform(-3, 0, (count, 1))
        return rng.uniform(
            np.maximum(self.start - reach, lower), np.minimum(self.start + reach, upper)
        )
