"""Calibration spends some solves on finding the posterior, and makes an emulator from them.

An ensemble smoother goes first, from the prior to somewhere near the posterior. Then come a few
rounds. Each fits an emulator to the solves so far, draws from the posterior that it gives, and
solves the model at those draws. So the solves gather where the emulator must be right.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.solves.ledger import OutOfSolves
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import covariance_factor
from aquifer.sampling.chains import Job
from aquifer.sampling.simulators.emulated import EmulatorControl, Explorer, explore
from aquifer.sampling.starts import prior_spread
from aquifer.sampling.surrogate.emulator import Emulator, Frame, degrees_for, fit_emulator, frame_of
from aquifer.sampling.surrogate.training import MOST_TRAINING_POINTS
from aquifer.sampling.target import Simulator, Target
from aquifer.sampling.unbounded import Unbounded

FEWEST_CALIBRATING = 18  # The smoother can then solve three members six times.
SMOOTHER_SHARE = 0.3  # If there is to be an emulator, the smoother takes this share of the solves.
EMULATOR_ROUNDS = 3


@dataclass(frozen=True)
class Calibration:
    """This holds the latest `members` with their `outputs`, and the `solves` that it all took.

    If the solves were enough for an emulator, the `explorer` draws from its posterior. Otherwise
    the members are the smoother's.
    """

    members: Array
    outputs: Array
    solves: int
    failures: int
    explorer: Explorer | None

    def gaussian(self, job: Job) -> tuple[Array, Array]:
        """Return the mean and the covariance of the approximate posterior."""
        draws = self.explorer.draw(job.rng, 60).draws if self.explorer else self.members[None]
        points = np.vstack(list(draws))
        factor = covariance_factor(np.diag(points.std(axis=0) + 1e-12), points[None], points[None])
        return points.mean(axis=0), factor @ factor.T

    def control(self, job: Job) -> EmulatorControl | None:
        seed = int(job.rng.integers(2**63))
        return EmulatorControl(self.explorer, seed) if self.explorer else None


def usual_calibration(target: Target) -> int:
    """Return the solves that calibration takes if there is no limit."""
    dimension = len(target.lower)
    return int(max(np.clip(75 * dimension, 200, 3000), 10 * dimension))


def can_emulate(target: Target, solves: float) -> bool:
    """Tell whether this many solves are enough for an emulator that is at least linear."""
    return SMOOTHER_SHARE * solves >= max(
        2 * (_simulator(target).dimension + 1), FEWEST_CALIBRATING
    )


def calibrate(target: Target, solves: float, job: Job, *, emulate: bool = True) -> Calibration:
    """Calibrate with this many solves, and `emulate` the model if they are enough."""
    with_emulator = emulate and can_emulate(target, solves)
    found = job.memo("calibration", partial(_calibrate, target, int(solves), with_emulator, job))
    free, explorer = Unbounded(target, found["scale"]), None
    if emulator := found["emulator"]:
        explorer = explore(free, _simulator(target).emulated(emulator), found["members"], job.rng)
    return Calibration(found["members"], found["outputs"], int(solves), found["failures"], explorer)


def _calibrate(target: Target, solves: int, with_emulator: bool, job: Job) -> dict[str, Any]:
    if solves < FEWEST_CALIBRATING:
        raise OutOfSolves
    simulator, free = _simulator(target), prior_spread(target, job.rng)[0]
    of_smoother = int(SMOOTHER_SHARE * solves) if with_emulator else solves
    ensembles, failures = simulator.smooth(free, of_smoother, job)
    emulator = None
    if with_emulator:
        left = solves - failures - sum(len(members) for members, _ in ensembles)
        emulator = _best_emulator(target, free.scale, ensembles)
        for number in range(EMULATOR_ROUNDS):
            job.progress("emulator", number, EMULATOR_ROUNDS)
            explorer = explore(free, simulator.emulated(emulator), ensembles[-1][0], job.rng)
            points = np.unique(explorer.independent(job.rng, left // EMULATOR_ROUNDS), axis=0)
            states = list(filter(None, job.map_tasks(partial(target.state, scored=False), points)))
            failures += len(points) - len(states)
            if len(states) > 2:
                solved = np.array([state.position for state in states])
                ensembles.append((solved, np.array([state.outputs for state in states])))
                emulator = _best_emulator(target, free.scale, ensembles)
        job.progress("emulator", EMULATOR_ROUNDS, EMULATOR_ROUNDS)
    members, outputs = ensembles[-1]
    return {
        "scale": free.scale,
        "members": members,
        "outputs": outputs,
        "failures": failures,
        "emulator": emulator,
    }


def _best_emulator(target: Target, scale: Array, ensembles: list[tuple[Array, Array]]) -> Emulator:
    """Return the emulator that best gives the log density at the last members, left out in turn.

    The first ensembles lie far from the posterior, and may do more harm than good. And a model may
    bend on the prior's `scale` or on the posterior's. So we try each way.
    """
    dimension = _simulator(target).dimension
    points, outputs = (np.vstack(each) for each in zip(*ensembles, strict=True))
    own, last = points[:, :dimension], min(len(ensembles[-1][0]), MOST_TRAINING_POINTS)
    frames = [Frame(own[-last:].mean(axis=0), np.diag(1 / scale[:dimension]))]
    if last > 3 * dimension:
        frames.append(frame_of(own[-last:]))
    counts = {
        min(len(points) - sum(len(each) for each, _ in ensembles[:n]), MOST_TRAINING_POINTS)
        for n in (0, 4)
    }
    true = target.given(points[-last:], outputs[-last:])

    def error(emulator: Emulator) -> float:
        with np.errstate(all="ignore"):
            misses = true - target.given(points[-last:], outputs[-last:] - emulator.misses[-last:])
        return float(np.nan_to_num(np.abs(misses), nan=np.inf).mean())

    candidates = (
        fit_emulator(own[-count:], outputs[-count:], frame, degrees_for(count, dimension)[-1])
        for count in sorted(counts)
        for frame in frames
    )
    return min(candidates, key=error)


def _simulator(target: Target) -> Simulator:
    if target.simulator is None:
        raise InputError(
            "an emulator cannot stand in for the probabilistic solver, whose covariance changes "
            'with theta; use another sampler, or the solver "collocation"'
        )
    return target.simulator
