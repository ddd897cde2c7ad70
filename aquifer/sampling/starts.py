"""Where the chains start, and with what covariance."""

from collections.abc import Callable
from functools import partial

import numpy as np

from aquifer.base import Array
from aquifer.sampling.adaptation import StepSize, matrix_power
from aquifer.sampling.chains import Job, Plan
from aquifer.sampling.laplace import climb
from aquifer.sampling.runner import Chain, Runner
from aquifer.sampling.target import CANDIDATES, State, Target
from aquifer.sampling.unbounded import Unbounded


def drawn(density: Target | Unbounded, rng: np.random.Generator) -> tuple[State, int]:
    """The target's own start, and the evaluations that it took, unless it was a guess."""
    if isinstance(density, Target):
        return density.start(rng), 1 if density.guess else CANDIDATES + 1
    state, cost = drawn(density.target, rng)
    return density.lifted(state), cost


def climbed(free: Unbounded, rng: np.random.Generator) -> tuple[State, int]:
    """A guess; or else a start some way uphill from a few prior draws, and off the walls."""
    target, dimension = free.target, len(free.scale)
    if target.guess:
        return drawn(free, rng)
    tries = min(4 * dimension, CANDIDATES)
    first = target.start(rng, tries)
    top, cost = climb(target, first, free.scale, 4 * dimension)
    inside = target.state(top.position + 1e-3 * (first.position - top.position))
    return free.lifted(inside or first), tries + cost + 2


def started(
    start: Callable[[np.random.Generator], tuple[State, int]], size: StepSize, plan: Plan, job: Job
) -> Runner:
    """Chains from the states, and at the costs, that `start` gives."""

    def begin() -> list[tuple[np.random.Generator, State, int]]:
        return job.spread(lambda own: (own, *start(own)), job.rng.spawn(plan.chains))

    job.progress("warm-up", 0, plan.warmup)
    found = job.keep("start", begin)
    runner = Runner([Chain(own, state, size) for own, state, _ in found], plan, job)
    runner.record.evaluations += sum(cost for *_, cost in found)
    return runner


def unbounded(target: Target, job: Job) -> tuple[Unbounded, Array]:
    """The target without its walls, and a first root in those coordinates."""
    scale, root = job.keep("scales", partial(_scales, target, job.rng))
    return Unbounded(target, scale), root


def _scales(target: Target, rng: np.random.Generator) -> tuple[Array, Array]:
    """The prior's spread; and as the root, that again, or the target's guess where narrower."""
    wide = target.draw(rng, 1000)
    free = Unbounded(target, wide.std(axis=0))
    widest = free.coordinates(wide).std(axis=0)
    if not target.guess:
        return free.scale, np.diag(widest)
    position, covariance = target.guess(rng)
    stretch = np.exp(-free.log_slope(free.coordinates(position)))
    stretch = np.minimum(stretch, widest / np.sqrt(np.diag(covariance)))
    return free.scale, stretch[:, None] * square_root(covariance)


def square_root(covariance: Array) -> Array:
    """A square root, even of a covariance that rounding has left not quite positive."""
    sd = np.sqrt(np.diag(covariance))
    return sd[:, None] * matrix_power(covariance / np.outer(sd, sd), 1 / 2)
