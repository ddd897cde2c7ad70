"""Sampling with emcee. Each walker is stored as a chain."""

from functools import partial

import numpy as np

from aquifer.base import Array, InputError
from aquifer.sampling.chains import Chains, Extend, Plan, Progress, Record, stretch
from aquifer.sampling.kernel import Info
from aquifer.sampling.target import State, Target
from aquifer.sampling.workers import Map


def run_emcee(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Extend:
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
    for done, _ in enumerate(sampler.sample(first, iterations=plan.warmup), start=1):
        progress("warm-up", done, plan.warmup)
    record = Record()

    def extend(draws: int) -> Chains:
        steps = draws - record.length
        moves = sampler.sample(
            sampler.get_last_sample(), iterations=steps, skip_initial_state_check=True
        )
        for done, _ in enumerate(moves, start=record.length + 1):
            progress("sampling", done, draws)
        progress("scores", 0, 1)
        record.add(
            spread(partial(_scored, target), sampler.get_chain()[-steps - 1 :].swapaxes(0, 1))
        )
        progress("scores", 1, 1)
        record.spent = [Info(evaluations=len(failed), failures=sum(failed))]
        return record.chains()

    return extend


def _scored(target: Target, path: Array) -> dict[str, Array]:
    """A walker's steps from the first point of its path, with a solve for each new position."""
    states: list[State] = []
    infos = []
    for position, moved in zip(path[1:], map(np.any, np.diff(path, axis=0)), strict=True):
        solved = bool(moved or not states)
        if (state := target.state(position) if solved else states[-1]) is None:
            raise InputError(
                f"the posterior has no finite gradient at theta = {position.tolist()}; "
                'narrow the prior, or set sampler.kind = "mala"'
            )
        states.append(state)
        infos.append(Info(accepted=bool(moved), evaluations=int(solved)))
    return stretch(states, infos)
