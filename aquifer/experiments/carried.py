"""A run that an earlier release began keeps its finished draws, and a new warm-up adds more."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aquifer.base import Remarks
from aquifer.sampling.chains import Job, Steps
from aquifer.sampling.checkpoint import REVISION, DamagedPieceError, Pieces, carried_name, unpack
from aquifer.sampling.target import Target


@dataclass(frozen=True)
class Carried:
    """This holds each chain's finished `steps`, and the `nodes` of the solver that made them."""

    nodes: int
    steps: Steps

    @property
    def length(self) -> int:
        return self.steps["position"].shape[1]


def carried_in(pieces: Pieces | None) -> Carried | None:
    """Return the draws that `storage.earlier.carry_over` has put into a checkpoint, if any."""
    name = carried_name(REVISION)
    if pieces is None or (piece := pieces.get(name)) is None:
        return None
    try:
        return Carried(**unpack(piece))
    except Exception as error:  # A damaged archive can raise almost anything.
        raise DamagedPieceError(name, str(error)) from None


def on_todays_solver(carried: Carried, target: Target, job: Job) -> tuple[Steps, Remarks]:
    """Return the steps with today's log density, score and predictions, and say what was done.

    The draws themselves never change. They are solved for again only if the solver has changed.
    """
    steps = carried.steps
    notes = (
        f"An earlier release began this run. Its {carried.length} finished draws in each chain are "
        "kept, and any later ones are from today's sampler and solver, after a new warm-up.",
    )
    if np.isclose(target.value(steps["position"][0, -1]), steps["log_density"][0, -1], 1e-10, 1e-8):
        return steps, Remarks(notes=notes)
    today = job.memo("carried", partial(_solve_again, steps, target, job))
    # A change with an sd of 0.5 in the log density leaves three quarters of the draws effective.
    if np.std(today["log_density"] - steps["log_density"]) < 0.5:
        return today, Remarks(notes=notes)
    warning = (
        "The draws that an earlier release made are from a posterior that differs noticeably from "
        "today's, because its solver was too coarse or an input has changed. The estimates mix the "
        "two. Start a new run, with more solver.nodes."
    )
    return today, Remarks((warning,), notes)


def _solve_again(steps: Steps, target: Target, job: Job) -> Steps:
    """Evaluate the target at each distinct draw. One at which that fails keeps its old values."""
    shape = steps["log_density"].shape
    draws = steps["position"].reshape(-1, len(target.lower))
    distinct, copies = np.unique(draws, axis=0, return_inverse=True)
    states = job.map_tasks(target.state, distinct)
    today = {name: values.copy() for name, values in steps.items()}
    for place, copy in zip(np.ndindex(shape), copies.ravel(), strict=True):
        if state := states[copy]:
            for name in ("log_density", "score", "outputs"):
                today[name][place] = getattr(state, name)
    today["evaluations"][0, 0] += len(distinct)
    return today
