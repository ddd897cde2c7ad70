"""Where the chains start, and with what covariance."""

from collections.abc import Callable

import numpy as np

from aquifer.base import Array
from aquifer.sampling.chains import Plan, Progress
from aquifer.sampling.kernel import Info
from aquifer.sampling.laplace import climb
from aquifer.sampling.runner import Chain, Runner
from aquifer.sampling.target import CANDIDATES, State, Target
from aquifer.sampling.unbounded import Unbounded
from aquifer.sampling.warmup import StepSize, matrix_power
from aquifer.sampling.workers import Map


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
    start: Callable[[np.random.Generator], tuple[State, int]],
    size: StepSize,
    plan: Plan,
    rng: np.random.Generator,
    spread: Map,
    progress: Progress,
) -> Runner:
    progress("warm-up", 0, plan.warmup)
    found = spread(lambda own: (own, *start(own)), rng.spawn(plan.chains))
    runner = Runner([Chain(own, state, size) for own, state, _ in found], plan, spread, progress)
    runner.record.spent.append(Info(evaluations=sum(cost for *_, cost in found)))
    return runner


def unbounded(target: Target, rng: np.random.Generator) -> tuple[Unbounded, Array]:
    """The target without its walls, and a first root in those coordinates.

    That is the target's own guess, but nowhere wider than the prior; or else the prior's spread.
    """
    wide = target.draw(rng, 1000)
    free = Unbounded(target, wide.std(axis=0))
    widest = free.coordinates(wide).std(axis=0)
    if not target.guess:
        return free, np.diag(widest)
    position, covariance = target.guess(rng)
    stretch = np.exp(-free.log_slope(free.coordinates(position)))
    stretch = np.minimum(stretch, widest / np.sqrt(np.diag(covariance)))
    return free, stretch[:, None] * square_root(covariance)


def square_root(covariance: Array) -> Array:
    """A square root, even of a covariance that rounding has left not quite positive."""
    sd = np.sqrt(np.diag(covariance))
    return sd[:, None] * matrix_power(covariance / np.outer(sd, sd), 1 / 2)
