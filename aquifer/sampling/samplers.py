"""The samplers: for each, its kernel and how that is warmed up."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import cholesky

from aquifer.base import Array
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.ensemble import run_emcee
from aquifer.sampling.jumps import Jumping
from aquifer.sampling.kernel import Info, Kernel
from aquifer.sampling.laplace import approximate
from aquifer.sampling.mala import Mala, PlainMala
from aquifer.sampling.nuts import Nuts
from aquifer.sampling.pcn import Pcn
from aquifer.sampling.runner import Chain, Runner
from aquifer.sampling.survey import MOST_DIMENSIONS, survey
from aquifer.sampling.target import State, Target
from aquifer.sampling.unbounded import Unbounded
from aquifer.sampling.warmup import StepSize, covariance_root, matched_root, matrix_power
from aquifer.sampling.workers import Map

Sampler = Callable[[Target, Plan, np.random.Generator, Map, Progress], Chains]

MOST_JUMPS = 0.7  # As a share of the steps.


def run_mala(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Chains:
    """MALA without walls, which in a few dimensions also jumps."""
    free, first = _unbounded(target, rng)
    size = StepSize(0.1, wanted=0.8, largest=np.pi)
    runner = _start(lambda own: free.lifted(target.start(own)), size, plan, rng, spread, progress)
    root, paths = runner.warm_up(partial(Mala, free), first, matched_root)
    kernel: Kernel = Mala(free, root)
    if (dimension := len(root)) <= MOST_DIMENSIONS:
        budget = plan.warmup * 4 * min(dimension, 4)
        found = survey(target, paths, budget, rng, spread, progress)
        runner.spent.append(found.cost)
        kernel = Jumping(kernel, free, found.mixture, min(4 * found.acceptance, MOST_JUMPS))
        runner.settle(kernel, plan.warmup // 10)  # A chain that was astray has yet to jump home.
    return runner.sample(kernel)


def run_plain_mala(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Chains:
    """The paper's MALA, tuned to the acceptance rate that is best for Gaussians."""
    runner = _start(target.start, StepSize(0.1, wanted=0.574), plan, rng, spread, progress)
    first = np.diag(target.draw(rng, 1000).std(axis=0))
    if target.guess:
        first = _root(target.guess(rng)[1])
    root, _ = runner.warm_up(partial(PlainMala, target), first, covariance_root)
    return runner.sample(PlainMala(target, root))


def run_nuts(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Chains:
    """NUTS without walls."""
    free, first = _unbounded(target, rng)
    size = StepSize(0.1, wanted=0.85)
    runner = _start(lambda own: free.lifted(target.start(own)), size, plan, rng, spread, progress)
    # Until the covariance is known, steps are tiny, and full trajectories would take hundreds.
    kernel = partial(Nuts, free, most_doublings=6 if target.guess else 4)
    root, _ = runner.warm_up(kernel, first, matched_root)
    runner.segment = 50
    return runner.sample(Nuts(free, root))


def run_pcn(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Chains:
    """pCN about the Laplace approximation."""
    laplace = approximate(target, rng, spread)
    kernel = Pcn(target, laplace.mode, cholesky(laplace.covariance, lower=True))

    def start(own: np.random.Generator) -> State:
        # Far out, the reference's tail is lighter than the target's, and a chain would stick.
        position = kernel.centre + kernel.root @ own.standard_normal(len(kernel.centre))
        state = target.state(position) if target.contains(position) else None
        return state or target.state(laplace.mode) or target.start(own)

    size = StepSize(0.5, wanted=0.35, largest=np.pi)
    runner = _start(start, size, plan, rng, spread, progress)
    runner.spent.append(Info(evaluations=laplace.solves))
    runner.warm_up(lambda root: kernel, kernel.root, lambda root, draws, scores: root)
    return runner.sample(kernel)


def _start(
    start: Callable[[np.random.Generator], State],
    size: StepSize,
    plan: Plan,
    rng: np.random.Generator,
    spread: Map,
    progress: Progress,
) -> Runner:
    progress("warm-up", 0, plan.warmup)
    chains = spread(lambda own: Chain(own, start(own), size), rng.spawn(plan.chains))
    return Runner(chains, plan, spread, progress)


def _unbounded(target: Target, rng: np.random.Generator) -> tuple[Unbounded, Array]:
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
    return free, stretch[:, None] * _root(covariance)


def _root(covariance: Array) -> Array:
    """A square root, even of a covariance that rounding has left not quite positive."""
    sd = np.sqrt(np.diag(covariance))
    return sd[:, None] * matrix_power(covariance / np.outer(sd, sd), 1 / 2)


SAMPLERS: dict[str, Sampler] = {
    "mala": run_mala,
    "plain-mala": run_plain_mala,
    "nuts": run_nuts,
    "pcn": run_pcn,
    "emcee": run_emcee,
}
