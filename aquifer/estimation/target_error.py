"""A run to a target error adds draws, finer solves or nodes, until its errors are small enough.

An error bar can be small by luck, and a run that stopped at the first small one would claim too
much. So from one estimate to the next, the error is never allowed to fall faster than a real one.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import if_solves_last, unless_out
from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Budget
from aquifer.estimation.discretisation.refinement import with_level, with_more_checks
from aquifer.estimation.sampling import (
    NOT_MIXED,
    Finished,
    Sampling,
    Setup,
    check_solver,
    estimate_means,
    first_draws,
    more_draws,
    restart_finer,
    reweight,
)
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import MOST_STORED
from stein_cf import Estimate

SOLVERS_SHARE = 0.55  # The solver may use this share of the target. The draws get what is left.
# A control functional's error falls as n^-rate with the number of draws n, for a rate in this
# range.
SLOWEST_RATE, FASTEST_RATE = 0.5, 1.0
FIRST_MARGIN = 1.5  # An error that no earlier one confirms must beat the target by this factor.


@dataclass(frozen=True)
class _Trend:
    """This holds the latest `estimate`, and how its own `errors` have been falling."""

    estimate: Estimate
    errors: Array
    rate: float = FASTEST_RATE
    margin: float = FIRST_MARGIN


def run_to_target(setup: Setup, posterior: Posterior, target: float) -> Finished:
    """Go on until the target is met. If it cannot be met, the result names the obstacle."""
    first = setup.stopping.draws
    sampling = check_solver(first_draws(setup, posterior, first))
    trend = None  # A trend belongs to one solver, so a restart discards it.
    while True:
        # A shift of over eight times the target is cheaper to avoid than to measure well.
        aimed = partial(_aimed, sampling)
        is_too_coarse = sampling.is_too_coarse() or aimed(sampling.sure_shift).max() > 8 * target
        if is_too_coarse and (finer := restart_finer(sampling, first, np.inf)):
            sampling, trend = finer, None
            continue
        if trend is None:
            sampling = _refine_integral(sampling, target)
            trend = _Trend(*estimate_means(sampling))
            continue

        budget, mixed = sampling.budget_of(), sampling.diagnostics.mixed
        of_draws = trend.margin * aimed(trend.estimate.stderr[: posterior.dimension])
        of_solver, noise = aimed(budget.error()), aimed(budget.noise)
        over = np.hypot(of_draws, of_solver) > target
        if mixed and not over.any():
            return Finished(**vars(sampling), estimate=trend.estimate)

        # One part of the error falls with more draws, and the other part is fixed by the solver.
        # More draws come first, since they also show better what the solver does.
        falling = np.hypot(of_draws, noise)
        fixed = np.sqrt(np.maximum(of_solver**2 - noise**2, 0))
        room = np.sqrt(target**2 - np.minimum(fixed, SOLVERS_SHARE * target) ** 2)
        if not mixed or np.any(falling > room):
            excess = float(np.max(falling / room)) / trend.margin
        elif checked := unless_out(_check_more, sampling, budget, int(np.argmax(over * fixed))):
            sampling = checked
            continue
        elif finer := restart_finer(sampling, first, np.inf):
            sampling, trend = finer, None
            continue
        elif fixed.max() > 0.95 * target:
            return Finished(**vars(sampling), estimate=trend.estimate, obstacle="solver")
        else:
            excess = float(np.max(falling / np.sqrt(target**2 - fixed**2)))
        if not (longer := _draw_more(sampling, trend, excess)):
            return Finished(**vars(sampling), estimate=trend.estimate, obstacle="budget")
        sampling, trend = longer


def _aimed(sampling: Sampling, errors: Array) -> Array:
    """Take an error for each unknown to the errors that must meet the target, in its unit."""
    return np.sqrt(sampling.aim_weights @ errors**2)


def _refine_integral(sampling: Sampling, target: float) -> Sampling:
    """Let any surrogate aim at 0.4 times the target, with up to half the remaining solves."""
    if not sampling.integral or sampling.setup.estimator["method"] != "auto":
        return sampling
    with if_solves_last("the surrogate as a control variate", 0.5):
        solves = sampling.solves_left(sampling.nodes) / 2
        integral = sampling.integral.refined(0.4 * target, solves, sampling.aim_weights)
        return reweight(replace(sampling, integral=integral))
    return sampling


def affordable_draws(sampling: Sampling, growth: float) -> int:
    """Return the chains' length after as much of this `growth` as the limits allow, or else 0."""
    chains, length = sampling.chains, sampling.chains.draws.shape[1]
    affordable = 1 + sampling.solves_left(sampling.nodes) / chains.evaluations
    draws = int(length * min(growth, affordable, MOST_STORED / chains.draws.size))
    return draws if draws >= 1.05 * length and not chains.is_cut_short else 0


def _draw_more(sampling: Sampling, trend: _Trend, excess: float) -> tuple[Sampling, _Trend] | None:
    """Draw enough to cut the error by the factor `excess`. Return None if the limits forbid any."""
    chains, trusted = sampling.chains, sampling.diagnostics.mixed
    length = chains.draws.shape[1]
    fastest = FASTEST_RATE if chains.has_scores else SLOWEST_RATE
    growth = np.clip((1.1 * excess) ** (1 / min(trend.rate, fastest)), 1.3, 4) if trusted else 2
    if not (draws := affordable_draws(sampling, float(growth))):
        return None
    why = f"The error is {trend.margin * excess:.1f} times what the target allows"
    sampling = more_draws(sampling, draws, why if trusted else NOT_MIXED)
    if (draws := sampling.chains.draws.shape[1]) == length:
        return None
    least = trend.errors * (length / draws) ** fastest if trusted else 0.0
    estimate, errors = estimate_means(sampling, least)
    means = slice(sampling.posterior.dimension)
    before, now = (_aimed(sampling, each[means]).max() + 1e-300 for each in (trend.errors, errors))
    fall = before / now
    rate = float(np.clip(np.log(fall) / np.log(draws / length), SLOWEST_RATE, FASTEST_RATE))
    return reweight(sampling), _Trend(estimate, errors, rate, 1.0 if trusted else FIRST_MARGIN)


def _check_more(sampling: Sampling, budget: Budget, worst: int) -> Sampling | None:
    """Measure the solver's effect on the `worst` error better. Return None if we cannot.

    That takes a finer level if the finest is still in doubt, and otherwise more checks on the level
    that is least well known. Beyond 512 checks on one level, a finer solver is cheaper.
    """
    refinement, map_tasks = sampling.refinement, sampling.setup.map_tasks
    if not (refinement and sampling.weights.enough_effective):
        return None
    levels = refinement.levels
    if _aimed(sampling, budget.remainder)[worst] > _aimed(sampling, budget.emulation_error)[worst]:
        finest = levels[-1]
        count = min(len(finest.predicted), 32)
        too_fine = finest.nodes > finest.model.resolution.most_nodes
        if too_fine or count > sampling.solves_left(2 * finest.nodes):
            return None
        if (finer := finest.model.on_nodes(2 * finest.nodes)) is finest.model:
            return None
        refinement = with_level(refinement, finer, count, sampling.draws_to_check(), map_tasks)
    else:
        weakest = int(np.argmax([level.emulation_error for level in levels]))
        count = 2 * len(levels[weakest].predicted)
        if count > min(512, sampling.solves_left(levels[weakest].nodes)):
            return None
        draws = sampling.draws_to_check()
        refinement = with_more_checks(refinement, weakest, count, draws, map_tasks)
    checked = replace(sampling, refinement=refinement)
    return reweight(checked) if checked.work != sampling.work else None
