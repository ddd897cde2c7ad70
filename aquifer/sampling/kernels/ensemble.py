"""This samples with emcee (Foreman-Mackey and others, 2013). Each walker is stored as a chain."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import require_solves
from aquifer.base import Array, InputError
from aquifer.sampling.chains import Chains, Extend, Job, Record, Steps, stack_chains, steps_of
from aquifer.sampling.kernels.kernel import Info
from aquifer.sampling.segments import Segments
from aquifer.sampling.starts import allowance_for_starts
from aquifer.sampling.target import State, Target
from stein_cf.draws import FEWEST_DRAWS


@dataclass(frozen=True)
class Ensemble:
    """This holds the walkers, emcee's generator, and each walker's last state with a score."""

    positions: Array
    log_densities: Array
    random_state: tuple
    scored: list[State]


def run_emcee(target: Target, chains: int, warmup: int, job: Job) -> Extend:
    """Sample with an ensemble of at least 2 d + 4 walkers, and compute the kept draws' scores.

    The ensemble moves in one process: handing out a few solves at a time costs more than it saves.
    """

    def start() -> Ensemble:
        with allowance_for_starts(walkers):
            states = job.map_tasks(target.start, job.rng.spawn(walkers))
        positions = np.array([state.position for state in states])
        generator = tuple(np.random.RandomState(job.rng.integers(2**32)).get_state())
        return Ensemble(positions, np.array([s.log_density for s in states]), generator, states)

    def walk_and_score(ensemble: Ensemble, length: int) -> tuple[Ensemble, Steps]:
        moved, steps = _walk(target, ensemble, length)
        paths = np.hstack([ensemble.positions[:, None], steps["position"]])
        outcomes = job.map_tasks(partial(_with_scores, target), moved.scored, paths)
        states, parts = zip(*outcomes, strict=True)
        scored = stack_chains(parts)
        scored |= {name: scored[name] + steps[name] for name in ("evaluations", "failures")}
        return replace(moved, scored=list(states)), scored

    def extend(draws: int) -> Chains:
        record.catch_up(draws)
        for steps in segments.take(walk_and_score, draws - record.length):
            record.add(steps)
            job.progress("sampling", record.length, draws)
        return record.chains()

    walkers = max(chains, 2 * len(target.lower) + 4, 8)
    # The kept draws get about as many solves as warm-up, and each takes one or two for a walker.
    require_solves(1.5 * FEWEST_DRAWS * walkers)
    done = 0
    job.progress("warm-up", 0, warmup)
    segments = Segments(job.memo("start", start), job.memo)
    record = Record(job.finished)
    for steps in segments.take(partial(_walk, target), warmup):
        record.spend(steps)
        done += steps["position"].shape[1]
        job.progress("warm-up", done, warmup)
    return extend


def _walk(target: Target, ensemble: Ensemble, length: int) -> tuple[Ensemble, Steps]:
    """Move the ensemble `length` steps.

    The solves of each step are all put down to the first walker.
    """
    import emcee

    def log_density(position: Array) -> float:
        if errors or not target.contains(position):
            return -np.inf
        try:
            value = target.value(position)
        except BaseException as error:  # emcee would print a traceback, so we raise it afterwards.
            errors.append(error)
            return -np.inf
        evaluations[0, len(positions)] += 1
        failures[0, len(positions)] += value == -np.inf
        return value

    walkers, dimension = ensemble.positions.shape
    evaluations, failures = np.zeros((2, walkers, length), int)
    positions: list[Array] = []
    errors: list[BaseException] = []
    # Differential evolution mixes several times faster here than stretching alone, but only a
    # stretch brings in a walker that started far from the rest.
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, dimension, log_density, moves=moves)
    first = emcee.State(ensemble.positions, ensemble.log_densities, None, ensemble.random_state)
    for last in sampler.sample(
        first, iterations=length, store=False, skip_initial_state_check=True
    ):
        if errors:
            raise errors[0]
        positions.append(last.coords.copy())
    steps = {"position": np.stack(positions, 1), "evaluations": evaluations, "failures": failures}
    return Ensemble(last.coords, last.log_prob, last.random_state, ensemble.scored), steps


def _with_scores(target: Target, latest: State, path: Array) -> tuple[State, Steps]:
    """Add scores to a walker's path after its first point, with a solve for each new position."""
    states = []
    infos = []
    for position, moved in zip(path[1:], map(np.any, np.diff(path, axis=0)), strict=True):
        solved = not np.array_equal(position, latest.position)
        if (state := target.state(position) if solved else latest) is None:
            raise InputError(
                f"the posterior has no finite gradient at theta = {position.tolist()}; "
                'narrow the prior, or set sampler.kind = "mala"'
            )
        latest = state
        states.append(state)
        infos.append(Info(accepted=bool(moved), evaluations=int(solved)))
    return latest, steps_of(states, infos)
