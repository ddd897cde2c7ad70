"""Sequential Monte Carlo carries particles from a density q to a density p, through q^(1 - b) p^b.

At each temperature, the power b rises as far as leaves half the particles effective under the
weights (p / q)^(rise in b). The mean weight is the ratio of the two temperatures' integrals, so the
product of those means is the ratio of the integrals of p and q.

This is the waste-free form (Dau and Chopin, 2022). A few particles are picked by their weights, a
chain runs from each, and every step of those chains is a particle at the next temperature. The
chains' own autocorrelation then gives the error of each mean weight.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky
from scipy.optimize import brentq
from scipy.special import logsumexp

from aquifer._support.solves.ledger import allowance, solves_left
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import StepSize
from aquifer.sampling.chains import Job
from aquifer.sampling.kernels.jumping import JumpingKernel
from aquifer.sampling.runner import Runner
from aquifer.sampling.starts import runner_from
from aquifer.sampling.surrogate.mixture import Mixture, fit_components, normalise_weights, refined
from aquifer.sampling.target import Evaluation, Target
from aquifer.sampling.unbounded import Unbounded
from stein_cf.stderr import mean_and_stderr

EFFECTIVE_SHARE = 0.5
MOST_TEMPERATURES = 200
# Mixtures with these numbers of components are tried, each for this many steps of its fit.
TRIED_COMPONENTS, MIXTURE_ITERATIONS = (1, 2, 2, 3, 4, 6, 8), 30


@dataclass(frozen=True)
class Particles:
    """These are (chains, steps, d) `points` at the power b = `power`, with log(p / q) at each.

    Attributes
    ----------
    log_ratio, variance
        The log of this temperature's integral over that of q, and the variance of that estimate.
    size, share
        The step size of the local moves, and the share of jumps, that suited the last temperature.
    solves, failures
        The evaluations of p so far, and those of them that failed.
    """

    points: Array
    gaps: Array
    power: float = 0.0
    log_ratio: float = 0.0
    variance: float = 0.0
    size: float = 0.5
    share: float = 0.5
    solves: int = 0
    failures: int = 0


def temper(
    particles: Particles, q: Target, p: Target, scale: Array, steps: int, job: Job
) -> tuple[Particles, Runner, JumpingKernel, bool]:
    """Carry particles of q to p, with chains of this many `steps` at each temperature.

    Return the last particles, the chains on p and their kernel, and whether the solves lasted. If
    they do not, the power goes straight to 1. The chains move in coordinates of this `scale`.
    """
    for number in range(1, MOST_TEMPERATURES + 1):
        chains = len(particles.points)
        is_hurried = solves_left() < 8 * chains or number == MOST_TEMPERATURES
        power = 1.0 if is_hurried else _next_power(particles)
        log_weights = (power - particles.power) * particles.gaps
        weights = normalise_weights(log_weights)[0]
        error = mean_and_stderr(weights.size * weights[..., None])[1][0]
        particles = replace(
            particles,
            power=power,
            log_ratio=particles.log_ratio + float(logsumexp(log_weights) - np.log(weights.size)),
            variance=particles.variance + error**2,
        )

        free = Unbounded(p if power == 1 else _between(q, p, power), scale)
        own = job if power == 1 else named_job(job, f"temperature-{number}")
        runner, kernel = _chains_from(particles, weights, free, own)
        # We cannot know how many temperatures remain, so each takes a sixth of what is left.
        with allowance(solves_left() if power == 1 else max(solves_left() / 6, 2 * chains)):
            found = runner.tune(kernel, steps)
        job.progress("tempering", number, number + (power < 1))
        particles = replace(
            particles,
            solves=particles.solves + runner.record.evaluations,
            failures=particles.failures + runner.record.failures,
        )
        if found:
            points = found["original"]
            of_q = np.array([list(map(q.value, chain)) for chain in points])
            jumped = found["accepted"][found["delayed"]]
            particles = replace(
                particles,
                points=points,
                gaps=(found["log_density"] - of_q) / power,
                size=runner.chains[0].size.value,
                share=float(np.clip(2 * jumped.sum() / max(len(jumped), 1), 0.1, 0.8)),
            )
        if power == 1:
            break
    if found:
        mixture = _best_mixture(job.rng, found["position"], np.ones(found["accepted"].shape))
        runner.factor, kernel = _within_components(mixture), JumpingKernel(mixture, particles.share)
    return particles, runner, kernel, not is_hurried


def named_job(job: Job, prefix: str) -> Job:
    """Return a job whose pieces of the checkpoint have names of their own."""
    return Job(job.rng, job.map_tasks, memo=lambda name, work: job.memo(f"{prefix}-{name}", work))


def _next_power(particles: Particles) -> float:
    """Return the highest power at which enough of the particles that did not fail still count."""
    gaps = particles.gaps[np.isfinite(particles.gaps)]
    if not len(gaps):
        raise InputError("the posterior could not be evaluated at any particle; narrow the prior")

    def excess(log_rise: float) -> float:
        return normalise_weights(np.exp(log_rise) * gaps)[1] - EFFECTIVE_SHARE * len(gaps)

    most = np.log(1 - particles.power)
    if excess(most) >= 0:
        return 1.0
    return particles.power + float(np.exp(brentq(excess, -700, most, xtol=1e-3)))


def _between(q: Target, p: Target, power: float) -> Target:
    """Return the density q^(1 - b) p^b."""
    return Target(partial(_tempered, q, p, power), p.lower, p.upper, p.draw, has_score=p.has_score)


def _tempered(q: Target, p: Target, power: float, position: Array) -> Evaluation:
    of_q, of_p = q.evaluate(position), p.evaluate(position)

    def score() -> Array:
        return (1 - power) * of_q.score() + power * of_p.score() if p.has_score else np.empty(0)

    return Evaluation((1 - power) * of_q.log_density + power * of_p.log_density, np.empty(0), score)


def _chains_from(
    particles: Particles, weights: Array, free: Unbounded, job: Job
) -> tuple[Runner, JumpingKernel]:
    """Fit the kernel to the weighted particles, and start each chain at one of them."""
    u = free.coordinates(particles.points)
    mixture = _best_mixture(job.rng, u, weights)
    flat, chains = u.reshape(weights.size, -1), len(u)
    # Evenly spaced picks, in the order of the components, give each peak its share of the chains.
    order = np.argsort(mixture.parts(flat).argmax(axis=0), kind="stable")
    places = (np.arange(chains) + job.rng.random()) / chains
    picked = order[np.searchsorted(np.cumsum(weights.ravel()[order])[:-1], places, "right")]

    def start() -> list[Any]:
        states = job.map_tasks(free.state, flat[picked])
        if not (usable := list(filter(None, states))):
            raise InputError(
                "the posterior has no finite gradient at the particles; narrow the prior"
            )
        return [
            (own, state or usable[0], 1)
            for own, state in zip(job.rng.spawn(chains), states, strict=True)
        ]

    size = StepSize(particles.size, wanted=0.7 if free.target.has_score else 0.3, largest=np.pi)
    runner = runner_from(job.memo("start", start), free, _within_components(mixture), size, 0, job)
    return runner, JumpingKernel(mixture, particles.share)


def _best_mixture(rng: np.random.Generator, u: Array, weights: Array) -> Mixture:
    """Fit mixtures to half the chains, and return the one that best fits the other half.

    A share of one broad component joins it, so that no particle is out of its reach.
    """
    dimension = u.shape[-1]
    points, weights = u.reshape(-1, dimension), weights.ravel() / weights.sum() + 1e-200
    # Weights that are too uneven for a covariance are evened out.
    while normalise_weights(np.log(weights))[1] < min(3 * dimension, len(points) / 2):
        weights = np.sqrt(weights) / np.sqrt(weights).sum()
    whole = fit_components(rng, points, weights, 1)
    is_fitted = np.repeat(np.arange(len(u)) % 2 == 0, u.shape[1])
    if len(u) == 1:
        is_fitted[len(points) // 2 :] = False
    some, own = points[is_fitted], weights[is_fitted] / weights[is_fitted].sum()
    counts = [n for n in TRIED_COMPONENTS if n == 1 or 10 * n * dimension < 1 / np.sum(own**2)]
    fits = [fit_components(rng, some, own, count, MIXTURE_ITERATIONS) for count in counts]
    candidates = [replace(fit, degrees=degrees) for fit in fits for degrees in (5.0, 50.0)]

    def held_out(mixture: Mixture) -> float:
        return weights[~is_fitted] @ (
            mixture.log_density(points[~is_fitted]) + mixture.log_constant
        )

    return refined(max(candidates, key=held_out), points, weights, 3).plus(whole, 0.05)


def _within_components(mixture: Mixture) -> Array:
    """Return a factor of the typical covariance within a component, without the broad one."""
    factors, weights = mixture.factors[:-1], mixture.weights[:-1]
    return cholesky(np.einsum("c,cij,ckj->ik", weights / weights.sum(), factors, factors), True)
