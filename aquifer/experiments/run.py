"""A run: sample, estimate, check, predict, and gather the result."""

from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.config.problem import Problem
from aquifer.config.schema.experiment import FORMAT_VERSION, MOST_STORED
from aquifer.estimation.checks import misfit_warnings, solver_remarks, uninformed
from aquifer.estimation.moments import moments
from aquifer.estimation.predictions import Predictions, predict
from aquifer.estimation.quantities import balance_terms
from aquifer.estimation.target_error import Goal, Pursuit
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains, Extend, Job, Plan, forget
from aquifer.sampling.checkpoint import Checkpoint, Pieces
from aquifer.sampling.laplace import climb
from aquifer.sampling.samplers import SAMPLERS
from aquifer.sampling.target import State
from aquifer.storage import layout
from aquifer.storage.result import Result

PRIOR_DRAWS = 2000
UNPREDICTED = "Nothing was predicted: the flow could not be solved at some draws. Narrow the prior."


def run(problem: Problem, job: Job, pieces: Pieces | None, nodes: int | None = None) -> Result:
    """Carry out an experiment, with any checkpoint's `pieces`, which may be on other `nodes`."""
    prior, truth, sampler = problem.prior, problem.truth, problem.prior.settings.sampler
    names, level = prior.names, problem.request.level
    plan, rng, spread, progress = (
        Plan(sampler.chains, sampler.warmup),
        job.rng,
        job.spread,
        job.progress,
    )

    def start(posterior: Posterior) -> Extend:
        keep = forget if pieces is None else Checkpoint(pieces, str(posterior.model.nodes), rng)
        return SAMPLERS[sampler.kind](posterior.target, plan, replace(job, keep=keep))

    first = sampler.draw_count(len(names))
    goal = Goal(first, sampler.target_error, sampler.max_solves, MOST_STORED, nodes)
    pursuit = Pursuit(problem.posterior, start, goal, names, spread)
    shortfall = pursuit.reach()
    progress("estimates", 0, 1)
    posterior, chains, best = pursuit.posterior, pursuit.chains, pursuit.estimate
    draws, diagnostics = chains.draws.reshape(-1, len(names)), pursuit.diagnostics
    estimate = moments(chains, prior.distribution.support, best, pursuit.weights)
    before = prior.distribution.draw(rng, PRIOR_DRAWS)
    mode = climb(posterior.target, _highest(chains), before.std(axis=0))[0].position
    columns = {
        **estimate.means,
        "sd": draws.std(axis=0, ddof=1),
        "lower": np.quantile(draws, (1 - level) / 2, axis=0),
        "upper": np.quantile(draws, (1 + level) / 2, axis=0),
        "map": mode,
        "prior_mean": before.mean(axis=0),
        "prior_sd": before.std(axis=0, ddof=1),
        "rhat": diagnostics.rhat,
        "ess": diagnostics.ess,
        **({} if truth is None else {"truth": truth}),
    }
    met = goal.error is not None and not shortfall
    warnings, notes = solver_remarks(pursuit.ladder, columns, names, on_target=bool(goal.error))
    if (nodes := posterior.model.nodes) > problem.posterior.model.nodes:
        notes.append(f"To reach the target, the solver was refined to {nodes} nodes.")
        problem = replace(problem, posterior=posterior)
    progress("estimates", 1, 1)

    progress("predictions", 0, 1)
    found = None
    if problem.request.solves:
        found = predict(problem.posterior, problem.request, chains, pursuit.weights, truth, spread)
        warnings += found.warnings if found else [UNPREDICTED]
    summary = {
        "format_version": FORMAT_VERSION,
        "aquifer_version": version("aquifer-uq"),
        "method": best.method,
        "level": level,
        "estimates": _by_name(names, columns),
        "variances": _by_name(names, estimate.variances),
        "predictions": _predictions(problem, found) if found else {},
        "balance": balance_terms(posterior.model.site, found.inflow, found.outflow)
        if found
        else [],
        "prior": {
            "variance_kept": prior.variance_kept,
            "uninformed": [names[index] for index in uninformed(before, draws)],
        },
        "diagnostics": {
            "acceptance": float(chains.accepted.mean()),
            "solves": pursuit.solves[0],
            "failed_solves": chains.failures,
            "head_error": _number(pursuit.ladder.head_error),
            "imbalance": _number(found.imbalance) if found else None,
        },
        "solver": {
            "nodes": nodes,
            "checks": [
                {"nodes": rung.model.nodes, "solves": len(rung.predicted)}
                for rung in pursuit.ladder.rungs[1:]
            ],
        },
        "target": {"error": goal.error, "met": met} if goal.error else None,
        "notes": [*problem.notes, *notes],
        "warnings": [
            *problem.warnings,
            *misfit_warnings(posterior, mode),
            *diagnostics.warnings,
            *([_missed(shortfall, goal, columns["stderr"], names)] if shortfall else []),
            *warnings,
            # A fall-back for some integrands is no cause for doubt, and shows in the columns.
            *(best.warnings if best.method == "mc" else ()),
        ],
    }
    groups = layout.sampled_groups(problem, chains, before)
    groups["maps"] = layout.maps_group(problem, draws, before, found)
    if found:
        groups |= layout.predicted_groups(problem, found, draws)
    progress("predictions", 1, 1)
    return Result(summary, xr.DataTree.from_dict(groups), layout.stored_inputs(problem))


def _missed(cause: str, goal: Goal, errors: Array, names: list[str]) -> str:
    remedy = {
        "solver": "The solver's error is the cause, and it could not be refined within its limits "
        "and sampler.max_solves. Raise that, or the target.",
        "budget": f"The budget of {goal.most_solves:,} solves, or the room for draws, ran out. "
        "Raise sampler.max_solves, or the target.",
    }
    return (
        f"sampler.target_error = {goal.error:g} was not reached with confidence: the largest error "
        f"is {errors.max():.2g}, for {names[np.argmax(errors)]}. {remedy[cause]}"
    )


def _highest(chains: Chains) -> State:
    at = np.unravel_index(np.argmax(chains.log_density), chains.log_density.shape)
    return State(chains.draws[at], float(chains.log_density[at]), chains.scores[at])


def _predictions(problem: Problem, found: Predictions) -> dict[str, Any]:
    x, y = problem.request.points.T
    places = {kind: {"x": x, "y": y} for kind in ("head", "log_kappa")}
    return {
        kind: _by_name(names, places.get(kind, {}) | found.columns[kind])
        for kind, names in found.names.items()
    }


def _by_name(names: list[str], columns: dict[str, Array]) -> dict[str, Any]:
    return {
        name: {key: _number(values[index]) for key, values in columns.items()}
        for index, name in enumerate(names)
    }


def _number(value: float) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if np.isfinite(value) else None
