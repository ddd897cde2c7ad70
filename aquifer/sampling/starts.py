"""This decides where the chains start, and with what covariance."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import allowance, solves_left
from aquifer.base import Array
from aquifer.sampling.adaptation import StepSize, matrix_power
from aquifer.sampling.chains import Job
from aquifer.sampling.maximising import maximise
from aquifer.sampling.runner import Chain, Runner
from aquifer.sampling.target import START_CANDIDATES, State, Target
from aquifer.sampling.unbounded import Unbounded

# This takes a chain's own generator to its first state, and the evaluations that finding it took.
Start = Callable[[np.random.Generator], tuple[State, int]]
# This is a chain's generator, its first state, and the cost of finding that.
Begun = tuple[np.random.Generator, State, int]


def dispersed_start(density: Target | Unbounded, rng: np.random.Generator) -> tuple[State, int]:
    """Return the target's own start, and its cost.

    The evaluations behind a guess are not counted.
    """
    if isinstance(density, Target):
        return density.start(rng), 1 if density.guess else START_CANDIDATES + 1
    state, cost = dispersed_start(density.target, rng)
    return density.transformed(state), cost


def uphill_start(free: Unbounded, rng: np.random.Generator) -> tuple[State, int]:
    """Start from a guess, or else some way uphill from a few prior draws, and off the bounds."""
    target = free.target
    dimension = len(free.scale)
    if target.guess:
        return dispersed_start(free, rng)
    tries = min(4 * dimension, START_CANDIDATES)
    first = target.start(rng, tries)
    with allowance(solves_left() - 1):
        top, cost = maximise(target, first, free.scale, 4 * dimension)
    inside = target.state(top.position + 1e-3 * (first.position - top.position))
    return free.transformed(inside or first), tries + cost + 2


def start_chains(
    start: Start,
    density: Target | Unbounded,
    factor: Array,
    size: StepSize,
    chains: int,
    warmup: int,
    job: Job,
) -> Runner:
    """Begin chains at the states that `start` gives, and count what those cost."""

    def find_starts() -> list[Begun]:
        with allowance_for_starts(chains):
            return job.map_tasks(lambda own: (own, *start(own)), job.rng.spawn(chains))

    job.progress("warm-up", 0, warmup)
    return runner_from(job.memo("start", find_starts), density, factor, size, warmup, job)


def allowance_for_starts(chains: int) -> AbstractContextManager[None]:
    """Give the starts half of warm-up's solves, since a good fit does more than steps would."""
    return allowance(max(solves_left() / 2, 4 * chains))


def runner_from(
    found: list[Begun],
    density: Target | Unbounded,
    factor: Array,
    size: StepSize,
    warmup: int,
    job: Job,
) -> Runner:
    chains = [Chain(own, state, size) for own, state, _ in found]
    runner = Runner(chains, density, factor, warmup, job)
    runner.record.evaluations += sum(cost for *_, cost in found)
    return runner


def first_factor(target: Target, job: Job) -> Array:
    """Return a first factor of the covariance, in the target's own coordinates."""
    of_prior = np.diag(target.draw(job.rng, 1000).std(axis=0))
    if not target.guess:
        return of_prior
    with allowance(solves_left() / 5):
        return square_root(job.memo("guess", partial(target.guess, job.rng))[1])


def remove_bounds(target: Target, job: Job) -> tuple[Unbounded, Array]:
    """Return the target in unbounded coordinates, and a first factor of its covariance in those."""
    scale, factor = job.memo("scales", partial(_scales, target, job.rng))
    return Unbounded(target, scale), factor


def _scales(target: Target, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the prior's spread, and a factor that is the narrower of that and the
    target's guess.
    """
    free, widest = prior_spread(target, rng)
    if not target.guess:
        return free.scale, np.diag(widest)
    with allowance(solves_left() / 5):
        guess = target.guess(rng)
    return free.scale, square_root(unbounded_covariance(free, widest, *guess))


def prior_spread(target: Target, rng: np.random.Generator) -> tuple[Unbounded, Array]:
    """Return the target in unbounded coordinates, and the prior's sds in those."""
    wide = target.draw(rng, 1000)
    free = Unbounded(target, wide.std(axis=0))
    return free, free.coordinates(wide).std(axis=0)


def unbounded_covariance(
    free: Unbounded, widest: Array, position: Array, covariance: Array
) -> Array:
    """Carry a covariance at a position into the unbounded coordinates.

    No sd passes the `widest`.
    """
    stretch = np.exp(-free.log_slope(free.coordinates(position)))
    stretch = np.minimum(stretch, widest / np.sqrt(np.diag(covariance)))
    return np.outer(stretch, stretch) * covariance


def square_root(covariance: Array) -> Array:
    """Return a square root, even of a covariance that rounding has left not quite positive."""
    sd = np.sqrt(np.diag(covariance))
    return sd[:, None] * matrix_power(covariance / np.outer(sd, sd), 1 / 2)
