"""This climbs to the top of one of the target's hills.

With a score, L-BFGS does that. With none, differences of the log density would be too costly and
too noisy. So we take Gauss-Newton steps: the model is replaced by its tangent, which takes d
solves, and the cheap posterior that results is maximised exactly. That serves any prior and any
noise. Each step stays within a trust region, which shrinks when the tangent has promised too much.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from aquifer._support.solves.ledger import OutOfSolves
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.base import Array
from aquifer.sampling.target import State, Target

MOST_TANGENTS = 30
# Gauss-Newton stops when a step promises less than this in the log density, which is 0.004 sd.
LEAST_GAIN = 1e-5
BLURRED_GAIN = 0.01


def maximise(
    target: Target,
    start: State,
    scale: Array,
    steps: int = 500,
    map_tasks: ParallelMap = in_turn,
    has_arrived: Callable[[Array], bool] = lambda position: False,
) -> tuple[State, int]:
    """Climb the hill that `start` is on, for up to `steps`. Return the top, and the evaluations.

    The `scale` is that of each coordinate; or with a score and no bounds, it may be a factor L of a
    covariance L L', which makes a long ridge round. If the solves run out, the answer is the
    highest point so far. A search with no score also ends once it `has_arrived` at a peak that is
    known.
    """
    if not target.has_score:
        return _gauss_newton(target, start, scale, steps, map_tasks, has_arrived)
    states: list[State] = [start]
    box = np.column_stack([target.lower, target.upper]) - start.position[:, None]
    if scale.ndim == 1:
        box /= scale[:, None]
    loss = partial(_loss, target, states, scale, box)
    options = {"maxiter": steps, "ftol": 1e-12, "gtol": 1e-6}
    try:
        count = minimize(
            loss, 0 * start.position, jac=True, method="L-BFGS-B", bounds=box, options=options
        ).nfev
    except OutOfSolves:
        count = len(states) - 1
    return max(states, key=lambda state: state.log_density), count


def tangent_at(target: Target, state: State, map_tasks: ParallelMap) -> Target:
    """Return the posterior whose model is the true one's tangent at this state."""
    assert target.simulator
    return target.following(target.simulator.tangent(state.position, state.outputs, map_tasks))


def _gauss_newton(
    target: Target,
    state: State,
    scale: Array,
    steps: int,
    map_tasks: ParallelMap,
    has_arrived: Callable[[Array], bool],
) -> tuple[State, int]:
    """Maximise a target that has no score. The top comes with the score of the last tangent."""
    count, radius, score = 0, 1.0, np.zeros(len(scale))
    with suppress(OutOfSolves):
        for _ in range(min(steps, MOST_TANGENTS)):
            linear = tangent_at(target, state, map_tasks)
            count += len(scale)
            if not (here := linear.state(state.position)):
                break
            score, better = here.score, None
            for _ in range(4):
                lower = np.maximum(target.lower, here.position - radius * scale)
                upper = np.minimum(target.upper, here.position + radius * scale)
                top = maximise(replace(linear, lower=lower, upper=upper), here, scale, 3000)[0]
                if (promised := top.log_density - here.log_density) < LEAST_GAIN:
                    break
                trial, count = target.state(top.position), count + 1
                kept = (trial.log_density - state.log_density) / promised if trial else -np.inf
                length = np.abs((top.position - here.position) / scale).max()
                radius = length / 3 if kept < 0.25 else max(radius, 2 * length * (kept > 0.6))
                # If a short step fails, the outputs' rounding has blurred what is left to gain.
                if kept > 0 or promised < BLURRED_GAIN:
                    better = trial if kept > 0 else None
                    break
            if better is None:
                break
            state, score = better, top.score
            if has_arrived(state.position):
                break
    return replace(state, score=score), count


def _loss(
    target: Target, states: list[State], scale: Array, box: Array, step: Array
) -> tuple[float, Array]:
    """Return minus the log density at a scaled step from the first state, and record the
    new state.
    """
    times: Callable = np.multiply if scale.ndim == 1 else np.matmul
    position = np.clip(states[0].position + times(scale, step), target.lower, target.upper)
    position = np.select(
        [step <= box[:, 0], step >= box[:, 1]], [target.lower, target.upper], position
    )
    if (state := target.state(position)) is None:
        # This is high, but finite, so that the search backs off.
        return 100 - states[0].log_density, 0 * step
    states.append(state)
    return -state.log_density, -times(state.score, scale)
