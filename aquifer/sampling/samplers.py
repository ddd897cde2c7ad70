"""The samplers: for each, its kernel and how that is warmed up."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import cholesky

from aquifer.base import Array
from aquifer.sampling.adaptation import StepSize, covariance_root, matched_root
from aquifer.sampling.chains import Extend, Job, Plan
from aquifer.sampling.kernels.ensemble import run_emcee
from aquifer.sampling.kernels.mala import Mala, PlainMala
from aquifer.sampling.kernels.nuts import Nuts
from aquifer.sampling.kernels.pcn import Pcn
from aquifer.sampling.laplace import approximate
from aquifer.sampling.starts import climbed, drawn, square_root, started, unbounded
from aquifer.sampling.surrogate.delayed_acceptance import Jumping
from aquifer.sampling.surrogate.training import MOST_DIMENSIONS, Survey, survey
from aquifer.sampling.target import State, Target

Sampler = Callable[[Target, Plan, Job], Extend]

MOST_JUMPS = 0.9  # As a share of the steps.
# Warm-up ends early if the emulator's error is under the first, and jumps pass at the second rate.
TRUSTED, PASSING = 1.0, 0.6


def run_mala(target: Target, plan: Plan, job: Job) -> Extend:
    """MALA without walls, which in a few dimensions also jumps.

    A survey from the prior alone usually gives jumps so good that little else needs tuning. To test
    them, each chain first climbs a hill of its own, and would stick on one that the survey missed.
    If they fail, the chains warm up in full, and a second survey starts from where they went.
    """
    free, root = unbounded(target, job)
    size, dimension = StepSize(0.1, wanted=0.8, largest=np.pi), len(root)
    few = dimension <= MOST_DIMENSIONS
    start = partial(climbed, free) if few and plan.hurry else partial(drawn, free)
    runner = started(start, size, plan, job)

    def surveyed(name: str, paths: list[Array]) -> Survey:
        found = job.keep(name, partial(survey, target, paths, plan.warmup * dimension, job))
        runner.record.evaluations += found.cost.evaluations
        runner.record.failures += found.cost.failures
        return found

    def passing(jumps: Jumping) -> Array:
        """Let the chains jump home and tune their local steps; the share of jumps each accepts."""
        steps = runner.tune(jumps, max(plan.warmup // 25, 12))
        tried, passed = steps["jump"].sum(axis=1), (steps["jump"] & steps["accepted"]).sum(axis=1)
        return np.where(tried, passed / np.maximum(tried, 1), 1)

    if few and plan.hurry and (found := surveyed("survey", [])).proposal and found.error < TRUSTED:
        points = found.proposal.draw(target, job.rng, 50 * dimension)[0]
        local = Mala(free, square_root(np.atleast_2d(np.cov(free.coordinates(points).T))))
        shares = passing(Jumping(local, free, found.proposal, 0.6))
        if shares.mean() > PASSING and shares.all():
            job.progress("warm-up", plan.warmup, plan.warmup)
            return partial(runner.sample, Jumping(local, free, found.proposal, MOST_JUMPS))
    root, paths = runner.warm_up(partial(Mala, free), root, matched_root)
    if few and (proposal := surveyed("second-survey", list(paths)).proposal):
        jumps = Jumping(Mala(free, root), free, proposal, 0.6)
        share = float(np.clip(2 * passing(jumps).mean(), 0.1, MOST_JUMPS))
        return partial(runner.sample, replace(jumps, share=share))
    return partial(runner.sample, Mala(free, root))


def run_plain_mala(target: Target, plan: Plan, job: Job) -> Extend:
    """The paper's MALA, tuned to the acceptance rate that is best for Gaussians."""
    size = StepSize(0.1, wanted=0.574)
    runner = started(partial(drawn, target), size, plan, job)
    first = np.diag(target.draw(job.rng, 1000).std(axis=0))
    if target.guess:
        first = square_root(job.keep("guess", partial(target.guess, job.rng))[1])
    root, _ = runner.warm_up(partial(PlainMala, target), first, covariance_root)
    return partial(runner.sample, PlainMala(target, root))


def run_nuts(target: Target, plan: Plan, job: Job) -> Extend:
    """NUTS without walls."""
    free, first = unbounded(target, job)
    size = StepSize(0.1, wanted=0.85)
    runner = started(partial(drawn, free), size, plan, job)
    # Until the covariance is known, steps are tiny, and full trajectories would take hundreds.
    kernel = partial(Nuts, free, most_doublings=6 if target.guess else 4)
    root, _ = runner.warm_up(kernel, first, matched_root)
    return partial(runner.sample, Nuts(free, root))


def run_pcn(target: Target, plan: Plan, job: Job) -> Extend:
    """pCN about the Laplace approximation."""
    laplace = job.keep("laplace", partial(approximate, target, job.rng, job.spread))
    kernel = Pcn(target, laplace.mode, cholesky(laplace.covariance, lower=True))

    def start(own: np.random.Generator) -> tuple[State, int]:
        # Far out, the reference's tail is lighter than the target's, and a chain would stick.
        position = kernel.centre + kernel.root @ own.standard_normal(len(kernel.centre))
        state = target.state(position) if target.contains(position) else None
        return state or target.state(laplace.mode) or target.start(own), 1

    size = StepSize(0.5, wanted=0.35, largest=np.pi)
    runner = started(start, size, plan, job)
    runner.record.evaluations += laplace.solves
    runner.warm_up(lambda root: kernel, kernel.root, lambda root, draws, scores: root)
    return partial(runner.sample, kernel)


SAMPLERS: dict[str, Sampler] = {
    "mala": run_mala,
    "plain-mala": run_plain_mala,
    "nuts": run_nuts,
    "pcn": run_pcn,
    "emcee": run_emcee,
}
