"""Sampling with emcee. Each walker is stored as a chain."""

from functools import partial

import numpy as np

from aquifer.base import Array, InputError
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.target import Target
from aquifer.sampling.workers import Map, in_batches

BATCH = 250  # Scores computed in one task.


def run_emcee(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Chains:
    """Sample with an ensemble of at least 2 d + 4 walkers, and compute the kept draws' scores.

    The ensemble moves in one process: handing out a few solves at a time costs more than it saves.
    """
    import emcee

    dimension = len(target.lower)
    walkers = max(plan.chains, 2 * dimension + 4, 8)
    progress("warm-up", 0, plan.warmup)
    starts = spread(target.start, rng.spawn(walkers))
    failed: list[bool] = []

    def log_density(position: Array) -> float:
        if not target.contains(position):
            return -np.inf
        value = target.value(position)
        failed.append(value == -np.inf)
        return value

    # Differential evolution mixes several times faster here than stretching alone, but only a
    # stretch brings in a walker that started far from the rest.
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, dimension, log_density, moves=moves)
    first = emcee.State(
        np.array([start.position for start in starts]),
        log_prob=np.array([start.log_density for start in starts]),
        random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
    )
    for done, _ in enumerate(sampler.sample(first, iterations=plan.warmup + plan.draws), start=1):
        if done <= plan.warmup:
            progress("warm-up", done, plan.warmup)
        else:
            progress("sampling", done - plan.warmup, plan.draws)

    path = sampler.get_chain().swapaxes(0, 1)
    draws = path[:, plan.warmup :]
    distinct, copies = np.unique(draws.reshape(-1, dimension), axis=0, return_inverse=True)
    progress("scores", 0, 1)
    scores = in_batches(spread, partial(_score, target), distinct, BATCH)
    progress("scores", 1, 1)
    return Chains(
        draws=draws,
        scores=scores[copies.ravel()].reshape(draws.shape),
        log_density=sampler.get_log_prob(discard=plan.warmup).T,
        accepted=np.any(draws != path[:, plan.warmup - 1 : -1], axis=-1),
        evaluations=len(failed) + len(distinct),
        failures=sum(failed),
    )


def _score(target: Target, position: Array) -> Array:
    state = target.state(position)
    if state is None:
        raise InputError(
            f"the posterior has no finite gradient at theta = {position.tolist()}; "
            'narrow the prior, or set sampler.kind = "mala"'
        )
    return state.score
