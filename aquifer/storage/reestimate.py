"""Estimating again from stored draws, by any of `stein_cf`'s methods."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import stein_cf
from aquifer.base import Array, InputError
from aquifer.config.settings import settings_from
from aquifer.config.site import build_site
from aquifer.experiments.unknowns import list_unknowns
from stein_cf.io.sheets import carrying


def stored_bounds(data: xr.DataTree) -> tuple[Array, Array]:
    """The prior's support, from the stored experiment. None of the user's code is run."""
    table = tomllib.loads(data.attrs["experiment"])
    walls = table.pop("prior").get("bounds", (-np.inf, np.inf))
    table["field"] = {"mean": table["field"].get("mean", 0.0)}
    table["observations"].pop("truth", None)
    del table["sampler"]
    table.pop("predictions", None)
    with carrying({str(k): v.encode() for k, v in data.attrs.items() if isinstance(v, str)}):
        further = [
            each.prior.shape[2:]
            for each in list_unknowns(build_site(settings_from(table, None, {})))
        ]
    count = data["posterior/theta"].shape[-1] - len(further)
    lower, upper = (np.r_[np.full(count, walls[n]), [each[n] for each in further]] for n in (0, 1))
    return lower, upper


def reestimate(
    data: xr.DataTree, kind: str | None, names: list[str], options: dict[str, Any]
) -> stein_cf.Estimate:
    """The means of theta, or of one `kind` of prediction, as the draws' own solver gives them."""
    x, score = (np.asarray(data[name]) for name in ("posterior/theta", "sample_stats/score"))
    values = x
    if kind:
        kept = np.asarray(data["predictions/draw"])
        values, x, score = np.asarray(data[f"predictions/{kind}"]), x[:, kept], score[:, kept]
    if "bounds" in options:
        raise InputError("a result knows its own bounds; leave them out")
    f = xr.Dataset({name: (("chain", "draw"), values[..., n]) for n, name in enumerate(names)})
    return stein_cf.estimate(f, x, score, bounds=stored_bounds(data), **options)


def corrected(found: stein_cf.Estimate, rows: Mapping[str, Any]) -> stein_cf.Estimate:
    """With the correction for the solver, and the solver's error, from the summary's `rows`."""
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
