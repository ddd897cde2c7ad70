"""A run: sample, estimate, check, predict, and gather the result."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.experiments import layout
from aquifer.experiments.problem import Problem
from aquifer.experiments.result import Result
from aquifer.experiments.schema import FORMAT_VERSION
from aquifer.inversion.checks import check_solver, misfit_warnings, uninformed
from aquifer.inversion.estimates import estimate_moments
from aquifer.inversion.predictions import Predictions, predict
from aquifer.inversion.quantities import balance_terms
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.laplace import climb
from aquifer.sampling.samplers import SAMPLERS
from aquifer.sampling.target import State
from aquifer.sampling.workers import Map

PRIOR_DRAWS = 2000
UNPREDICTED = "Nothing was predicted: the flow could not be solved at some draws. Narrow the prior."


def run(problem: Problem, rng: np.random.Generator, spread: Map, progress: Progress) -> Result:
    """Carry out an experiment."""
    prior, posterior, truth = problem.prior, problem.posterior, problem.truth
    sampler, names, level = prior.settings.sampler, prior.names, problem.request.level
    plan = Plan(sampler.chains, sampler.warmup, sampler.draw_count(len(names)))
    posterior.build()
    chains = SAMPLERS[sampler.kind](posterior.target, plan, rng, spread, progress)

    progress("estimates", 0, 3)
    diagnostics = diagnose(chains, names)
    draws = chains.draws.reshape(-1, len(names))
    solver = check_solver(posterior, draws, chains.log_density.ravel(), spread)
    progress("estimates", 1, 3)
    support = prior.distribution.support
    estimate = estimate_moments(chains.draws, chains.scores, support, names, solver.shift)
    before = prior.distribution.draw(rng, PRIOR_DRAWS)
    mode = climb(posterior.target, _highest(chains), before.std(axis=0))[0].position
    progress("estimates", 2, 3)
    found = predict(posterior, problem.request, chains, solver, truth, spread)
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
    summary = {
        "format_version": FORMAT_VERSION,
        "aquifer_version": version("aquifer-uq"),
        "method": estimate.method,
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
            "solves": chains.evaluations,
            "failed_solves": chains.failures,
            "head_error": _number(solver.head_error),
            "imbalance": _number(found.imbalance) if found else None,
        },
        "notes": problem.notes,
        "warnings": [
            *problem.warnings,
            *misfit_warnings(posterior, mode),
            *diagnostics.warnings,
            *solver.warnings,
            *estimate.warnings,
            *(found.warnings if found else [UNPREDICTED]),
        ],
    }
    groups = layout.sampled_groups(problem, chains, before)
    groups["maps"] = layout.maps_group(problem, draws, before, found)
    if found:
        groups |= layout.predicted_groups(problem, found, draws)
    progress("estimates", 3, 3)
    return Result(summary, xr.DataTree.from_dict(groups), layout.stored_inputs(problem))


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
