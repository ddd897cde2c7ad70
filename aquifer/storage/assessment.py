"""This stores a run's assessment of its prior, in the summary and as further groups."""

from __future__ import annotations

from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.assessment.assess import Assessment
from aquifer.assessment.folds import deal_folds
from aquifer.assessment.left_out import CrossValidation, total_and_error
from aquifer.base import Array
from aquifer.forward.maps import Predicted
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.site.dataset import text_array
from aquifer.storage.observations import spelling_of
from aquifer.storage.summary import by_name, json_number

EVIDENCE = ("log_evidence", "stderr", "sampling_error", "solver_error", "solver_shift")
LEFT_OUT_COLUMNS = ("mean", "stderr", "sd", "lower", "upper", "elpd", "elpd_error", "reliable")


def assessment_summary(
    found: Assessment, posterior: Posterior, predicted: Predicted | None, folds: int | None
) -> dict[str, Any]:
    evidence = found.evidence
    names = {"theta": posterior.names, **(predicted.names if predicted else {})}
    sensitivity = {}
    for kind, slopes in found.sensitivity.items():
        sensitivity[kind] = by_name(names[kind], vars(slopes))
        for row, flag in zip(sensitivity[kind].values(), slopes.sensitive.tolist(), strict=True):
            row["sensitive"] = flag
    summary = {
        "evidence": {
            **{key: json_number(getattr(evidence, key)) for key in EVIDENCE},
            "solves": evidence.solves,
            "warnings": evidence.warnings,
        },
        "loo": _totals(found.loo, posterior.observed),
        "sensitivity": sensitivity,
    }
    if found.baseline:
        summary["kriging"] = found.baseline.summary()
    if found.folds and folds:
        count = min(folds, len(posterior.observed))
        summary["kfold"] = {"folds": count, **_totals(found.folds, posterior.observed)}
    return summary


def assessment_groups(
    found: Assessment, posterior: Posterior, chains: Chains, folds: int | None
) -> dict[str, xr.Dataset]:
    """Return the assessment's groups. `log_likelihood` and `log_prior` follow ArviZ's layout."""
    groups = _prior_groups(found, posterior)
    if found.loo.terms is None:
        return groups
    count, length, _ = chains.draws.shape
    groups["log_likelihood"] = xr.Dataset(
        {
            kind: (("chain", "draw", spelling_of(kind).axis), terms)
            for kind, terms in posterior.observations.by_kind(found.loo.terms).items()
        },
        {"chain": np.arange(count), "draw": np.arange(0, length, chains.stride)},
    )
    groups["loo"] = _rows(
        found.loo,
        pareto_k=found.loo.pareto_k,
        leverage=found.loo.leverage,
        fitted=chains.outputs.mean(axis=(0, 1)),
        method=text_array(found.loo.column("method")),
    )
    if found.folds and folds:
        groups["kfold"] = _rows(found.folds, fold=deal_folds(posterior.observed, folds))
    return groups


def _totals(found: CrossValidation, observed: Array) -> dict[str, Any]:
    numbers = dict.fromkeys(("elpd", "stderr", "sampling_error", "coverage"), np.nan)
    if found.rows:
        numbers["elpd"], numbers["stderr"] = total_and_error(found.column("elpd"))
        numbers["sampling_error"] = float(np.linalg.norm(found.column("elpd_error")))
        inside = (found.column("lower") <= observed) & (observed <= found.column("upper"))
        numbers["coverage"] = float(inside.mean())
    if found.pareto_k is not None:
        numbers["pareto_k"] = float(np.fmax.reduce(found.pareto_k))
    return {
        **{key: json_number(value) for key, value in numbers.items()},
        "flagged": sum(not row.reliable for row in found.rows),
        "solves": found.solves,
        "warnings": found.warnings,
    }


def _rows(found: CrossValidation, **further: Any) -> xr.Dataset:
    columns = {name: found.column(name) for name in LEFT_OUT_COLUMNS} | further
    return xr.Dataset({name: ("datum", values) for name, values in columns.items()})


def _prior_groups(found: Assessment, posterior: Posterior) -> dict[str, xr.Dataset]:
    """Return the prior's groups.

    Each factor's log density includes its constant, if that was found.
    """
    prior = found.prior
    logs = prior.log_densities - [each.value if each else 0 for each in found.constants]
    count, length, _ = logs.shape
    axes = ("chain", "draw")
    coords: dict[str, Any] = {"chain": np.arange(count), "draw": np.arange(length)}
    terms: dict[str, Any] = {"coefficients": (axes, logs[..., 0])}
    further = {}
    if posterior.unknowns:
        terms["unknowns"] = ((*axes, "unknown"), logs[..., 1:])
        further = {"unknown": [each.label for each in posterior.unknowns]}
    scored = coords | {"draw": prior.scored, "coefficient": posterior.names}
    return {
        "log_prior": xr.Dataset(terms, coords | further),
        "prior_score": xr.Dataset({"theta": (tuple(scored), prior.scores)}, scored),
    }
