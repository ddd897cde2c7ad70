"""This makes the contents of ``summary.json``."""

from typing import Any

import numpy as np

from aquifer._support.own import name_of
from aquifer.base import Array
from aquifer.estimation.findings import Findings
from aquifer.estimation.plan import Plan
from aquifer.estimation.sampling import Finished
from aquifer.forward.maps import Maps, Predicted
from aquifer.forward.request import Predictions
from aquifer.storage.formats import FORMAT_VERSION
from aquifer.storage.provenance import Origin, versions
from stein_cf.stderr import mean_and_stderr


def summary_of(
    sampling: Finished, findings: Findings, predicted: Predicted | None, plan: Plan, origin: Origin
) -> dict[str, Any]:
    """Return the summary, except for its notes and warnings."""
    posterior, chains = sampling.posterior, sampling.chains
    maps = posterior.forward.maps
    draws = chains.draws.reshape(-1, posterior.dimension)
    imbalance = predicted.imbalance if predicted else None
    target = plan.stopping.target_error
    estimates = _estimates(sampling, findings)
    predictions = prediction_rows(predicted, plan.predictions) if predicted else {}
    variances = findings.variances.columns()
    if not sampling.refinement:  # With no finer solver, nothing is known of the solver's error.
        unknown = dict.fromkeys(
            ("solver_error", "solver_shift"), np.full(posterior.dimension, np.nan)
        )
        estimates |= unknown
        variances |= unknown
    return {
        "format_version": FORMAT_VERSION,
        "aquifer_version": versions()["aquifer-uq"],
        "method": sampling.estimate.method,
        "estimator": {key: name_of(value) for key, value in plan.estimator.items()},
        "level": plan.predictions.level,
        "estimates": by_name(posterior.names, estimates)
        | _derived(maps, sampling.chains.draws, findings.mode, predictions, plan.predictions.level),
        "variances": by_name(posterior.names, variances),
        "predictions": predictions,
        "balance": predicted.balance if predicted else [],
        "prior": {
            "variance_kept": maps.variance_kept(draws) if maps else None,
            "uninformed": findings.uninformed,
        },
        "diagnostics": {
            "acceptance": float(chains.accepted.mean()),
            "solves": sampling.solves,
            "coarse_solves": chains.coarse_evaluations,
            "failed_solves": chains.failures,
            "head_error": json_number(sampling.refinement.head_error)
            if sampling.refinement
            else None,
            "imbalance": None if imbalance is None else json_number(imbalance),
        },
        "sampler": {
            "kind": plan.sampler.name,
            "delayed_acceptance": chains.delayed_share,
            "is_cut_short": chains.is_cut_short,
        },
        "solver": _solver(sampling),
        "target": {"error": target, "met": sampling.obstacle is None} | plan.stopping.aim.describe()
        if target
        else None,
        "inputs": list(origin.accounts),
        "provenance": {
            "seed": origin.seed,
            "sampler_seed": plan.seed,
            "inputs_hash": origin.inputs_hash,
            "versions": versions(),
        },
    }


def _estimates(sampling: Finished, findings: Findings) -> dict[str, Array]:
    columns = {
        **findings.means.columns(),
        **findings.spread,
        "map": findings.mode,
        "prior_mean": findings.prior_draws.mean(axis=0),
        "prior_sd": findings.prior_draws.std(axis=0, ddof=1),
        "rhat": sampling.diagnostics.rhat,
        "ess": sampling.diagnostics.ess,
    }
    truth = sampling.posterior.truth
    return columns if truth is None else columns | {"truth": truth}


def _derived(
    maps: Maps | None, draws: Array, mode: Array, predictions: dict[str, Any], level: float
) -> dict[str, Any]:
    """Return a row for each value that the model derives from theta, such as a transmissivity.

    Until there are predictions, these are plain averages over the draws.
    """
    rows = predictions.get("unknown", {})
    if maps and not predictions and (found := maps.derived(np.vstack(list(draws)))):
        values = np.stack(list(found.values()), axis=-1).reshape(*draws.shape[:2], -1)
        mean, stderr = mean_and_stderr(values)
        lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
        columns = {"mean": mean, "stderr": stderr, "mc_mean": mean, "mc_stderr": stderr}
        columns |= {"sd": values.std(axis=(0, 1)), "lower": lower, "upper": upper}
        rows = by_name(list(found), columns)
    at_mode = maps.derived(mode[None]) if maps and rows else {}
    return {name: rows[name] | {"map": json_number(value[0])} for name, value in at_mode.items()}


def _solver(sampling: Finished) -> dict[str, Any] | None:
    if not sampling.refinement:
        return None
    checks = [
        {"nodes": each.nodes, "solves": len(each.predicted)} for each in sampling.finer_levels
    ]
    return {
        "method": sampling.posterior.forward.resolution.method,
        "nodes": sampling.nodes,
        "checks": checks,
    }


def prediction_rows(predicted: Predicted, wanted: Predictions) -> dict[str, Any]:
    """Return a row for each named prediction, by its kind and then its name."""
    x, y = wanted.points.coordinates.T
    places = {kind: {"x": x, "y": y} for kind in ("head", "log_kappa", "drawdown")}
    return {
        kind: by_name(names, places.get(kind, {}) | predicted.columns[kind])
        for kind, names in predicted.names.items()
    }


def by_name(names: list[str], columns: dict[str, Array]) -> dict[str, Any]:
    return {
        name: {key: json_number(values[index]) for key, values in columns.items()}
        for index, name in enumerate(names)
    }


def json_number(value: float) -> float | None:
    """Return a number as JSON can hold it, which is None for NaN or infinity."""
    return float(value) if np.isfinite(value) else None
