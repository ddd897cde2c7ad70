"""This sampler tempers from the prior to the posterior, and then goes on with ordinary chains."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.arguments import as_count
from aquifer._support.solves.ledger import Ledger, counted_in, solves_left
from aquifer.base import Array
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.target import Evaluation, Target
from aquifer.sampling.tempering import Particles, named_job, temper
from aquifer.sampling.unbounded import Unbounded

PARTICLES, FEWEST_PARTICLES, MOST_PARTICLES = 3200, 100, 100_000
# To find every peak of a prior that is only a density, we start this many times wider than its
# draws.
WIDENING = 4
HURRIED = (
    "The solves ran out before the tempering ended, so the shares of any peaks may be far off. "
    "Raise max_solves, or lower the particles."
)


@dataclass(frozen=True, kw_only=True)
class Smc(Sampler):
    """Sequential Monte Carlo, ``"smc"``, finds several peaks, weighs them, and gives the evidence.

    Particles start as draws from the prior, and the likelihood is turned on by degrees. They move
    by local steps, and by jumps between the peaks. It uses a gradient if there is one, but needs
    none.

    Parameters
    ----------
    warmup
        It has no effect, since the tempering is the warm-up.
    particles
        Each temperature takes this many solves. A peak needs a few of the first particles near it.

    Examples
    --------
    >>> aq.Smc(particles=10_000).particles
    10000
    """

    name = "smc"
    needs_gradient = False
    needs_many_chains = True
    warm_up_share = 0.75

    particles: int = field(default=PARTICLES, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("particles", self.particles, FEWEST_PARTICLES, MOST_PARTICLES)

    def describe(self) -> dict[str, Any]:
        stated = {} if self.particles == PARTICLES else {"particles": int(self.particles)}
        return super().describe() | stated

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        prior = target.prior
        assert prior
        steps = max(self.particles // chains, 2)
        with counted_in(Ledger()):
            points = _draw_prior(prior, chains, steps, job)
        points = points[:, : int(np.clip(solves_left() / (8 * chains), 2, steps))]
        flat = points.reshape(-1, points.shape[-1])
        job.progress("tempering", 0, 1)
        values = np.array(job.memo("particles", partial(job.map_tasks, target.value, flat)))
        gaps = np.reshape(values - list(map(prior.value, flat)), points.shape[:2])
        first = Particles(points, gaps, solves=len(flat), failures=int(np.isinf(values).sum()))
        last, runner, kernel, is_whole = temper(first, prior, target, _widths(flat), steps, job)
        runner.record.evaluations, runner.record.failures = last.solves, last.failures
        # With a hurried end, the evidence is too rough for its error to be known.
        evidence = (last.log_ratio, float(np.sqrt(last.variance))) if is_whole else (np.nan, np.nan)
        warnings = () if is_whole else (HURRIED,)
        return partial(runner.sample, kernel, log_evidence=evidence, warnings=warnings)

    def default_chains(self, target: Target) -> int:
        """Return enough chains for a small peak to have one."""
        return 32

    def default_draws(self, dimension: int, chains: int, *, to_a_target: bool) -> int:
        return max(6400 // chains, 50)


def _draw_prior(prior: Target, chains: int, steps: int, job: Job) -> Array:
    """Return (chains, steps, d) draws from the prior, which take no solve.

    A prior that is only a density has draws from a few chains, which may have missed its peaks. So
    we temper to it from a broad density, which is Gaussian in the unbounded coordinates.
    """
    wide = prior.draw(job.rng, chains * steps)
    if prior.has_exact_draws:
        return wide.reshape(chains, steps, -1)
    free = Unbounded(prior, _widths(wide))
    u = free.coordinates(wide)
    centre, width = np.median(u, axis=0), WIDENING * _widths(u)

    def evaluate(position: Array) -> Evaluation:
        u = free.coordinates(position)
        z = (u - centre) / width
        value = -np.sum(z**2) / 2 - free.log_slope(u).sum()
        return Evaluation(float(value), np.empty(0), lambda: np.empty(0))

    broad = Target(evaluate, prior.lower, prior.upper, prior.draw, has_score=False)
    unscored = replace(
        prior,
        evaluate=lambda x: prior.evaluate(x)._replace(score=lambda: np.empty(0)),
        has_score=False,
    )
    points = free.point(centre + width * job.rng.standard_normal(u.shape))
    gaps = np.array([prior.value(each) - broad.value(each) for each in points])
    first = Particles(
        points.reshape(chains, steps, -1),
        np.nan_to_num(gaps, nan=-np.inf, neginf=-np.inf).reshape(chains, steps),
    )
    return temper(first, broad, unscored, free.scale, steps, named_job(job, "prior"))[0].points


def _widths(points: Array) -> Array:
    """Return each coordinate's spread, by a measure that a few far points do not change."""
    return np.ptp(np.quantile(points, [0.16, 0.84], axis=0), axis=0) / 2 + 1e-12
