"""This estimates again from stored draws, by any of `stein_cf`'s methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import stein_cf
from aquifer._support.lazy import xr
from aquifer.base import Array, InputError
from aquifer.estimation.moments import with_labels

NO_SCORES = "the model had no gradient, so there are no scores"


def stored_bounds(data: xr.DataTree) -> tuple[Array, Array]:
    """Return the lower and the upper bounds of the prior's support."""
    return np.asarray(data["bounds/lower"]), np.asarray(data["bounds/upper"])


def reestimate(
    data: xr.DataTree, kind: str | None, names: list[str], options: dict[str, Any]
) -> stein_cf.Estimate:
    """Estimate the means of theta, or of one `kind` of prediction, with no correction for the
    solver.
    """
    if "bounds" in options:
        raise InputError("a result knows its own bounds; leave them out")
    x = values = np.asarray(data["posterior/theta"])
    if "score" in data["sample_stats"]:
        score = np.asarray(data["sample_stats/score"])
    elif options.get("method", "auto") in ("auto", "mc"):
        score = np.zeros_like(x)
        options = options | {"method": "mc"}
    else:
        raise InputError(f"{NO_SCORES}, and only plain means can be taken: use the method mc")
    if kind:
        kept = np.asarray(data["predictions/draw"])
        values = np.asarray(data[f"predictions/{kind}"])
        x = x[:, kept]
        score = score[:, kept]
    return stein_cf.estimate(
        with_labels(values, names), x, score, bounds=stored_bounds(data), **options
    )


def correct_for_solver(found: stein_cf.Estimate, rows: Mapping[str, Any]) -> stein_cf.Estimate:
    """Add the correction for the solver, and the solver's error, from the summary's `rows`."""
    correction, error = (
        np.array([row.get(key) or 0.0 for row in rows.values()])
        for key in ("correction", "solver_error")
    )
    return replace(
        found,
        mean=found.mean + correction,
        stderr=np.hypot(found.stderr, error),
        mc_mean=found.mc_mean + correction,
        mc_stderr=np.hypot(found.mc_stderr, error),
        weights=None,
    )
