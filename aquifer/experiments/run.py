"""A run: sample, estimate, check, and gather the result."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.experiments.result import OBSERVATIONS, Result
from aquifer.experiments.schema import FORMAT_VERSION, Settings
from aquifer.experiments.settings import resolved_text, with_observations_file
from aquifer.inversion.checks import check_solver, misfit_warnings
from aquifer.inversion.estimates import estimate_moments, integrands
from aquifer.inversion.maps import field_maps
from aquifer.inversion.observations import Observations
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.samplers import SAMPLERS
from aquifer.sampling.workers import Map


def run(
    settings: Settings,
    posterior: Posterior,
    truth: Array | None,
    rng: np.random.Generator,
    spread: Map,
    progress: Progress,
) -> Result:
    """Carry out an experiment."""
    sampler = settings.sampler
    plan = Plan(sampler.chains, sampler.warmup, sampler.draws)
    posterior.model.build()  # Once, here, rather than in every task.
    chains = SAMPLERS[sampler.kind](posterior.target, plan, rng, spread, progress)

    progress("estimates", 0, 2)
    names = [f"theta_{index + 1}" for index in range(settings.field.dimension)]
    diagnostics = diagnose(chains, names)
    draws = chains.draws.reshape(-1, len(names))
    f = integrands(chains.draws).reshape(len(draws), -1)
    solver = check_solver(posterior, draws, chains.log_density.ravel(), f)
    progress("estimates", 1, 2)
    bounds = posterior.prior.lower, posterior.prior.upper
    estimate = estimate_moments(chains.draws, chains.scores, bounds, names, solver.shift)
    columns = {
        **estimate.means,
        "sd": draws.std(axis=0, ddof=1),
        "rhat": diagnostics.rhat,
        "ess": diagnostics.ess,
        **({} if truth is None else {"truth": truth}),
    }
    summary = {
        "format_version": FORMAT_VERSION,
        "aquifer_version": version("aquifer-uq"),
        "method": estimate.method,
        "estimates": _by_name(names, columns),
        "variances": _by_name(names, estimate.variances),
        "diagnostics": {
            "acceptance": float(chains.accepted.mean()),
            "solves": chains.evaluations,
            "failed_solves": chains.failures,
            "head_error": _number(solver.head_error),
        },
        "warnings": [
            *posterior.observations.warnings,
            *misfit_warnings(posterior, draws[np.argmax(chains.log_density)]),
            *diagnostics.warnings,
            *solver.warnings,
            *estimate.warnings,
        ],
    }
    groups = _groups(chains, names, posterior.observations)
    groups["maps"] = field_maps(posterior.model, draws, truth)
    if settings.observations.file is not None:
        settings = with_observations_file(settings, OBSERVATIONS)
    progress("estimates", 2, 2)
    return Result(summary, xr.DataTree.from_dict(groups), resolved_text(settings))


def _groups(chains: Chains, names: list[str], data: Observations) -> dict[str, Any]:
    """The draws and the data, in ArviZ's layout."""
    count, length, _ = chains.draws.shape
    coords = {"chain": np.arange(count), "draw": np.arange(length), "coefficient": names}
    axes = tuple(coords)
    statistics = {
        "score": (axes, chains.scores),
        "lp": (axes[:2], chains.log_density),
        "accepted": (axes[:2], chains.accepted),
    }
    wells = {"x": data.points[:, 0], "y": data.points[:, 1], "sd": data.sd}
    return {
        "posterior": xr.Dataset({"theta": (axes, chains.draws)}, coords),
        "sample_stats": xr.Dataset(statistics, coords),
        "observed_data": xr.Dataset({"head": ("well", data.heads)}),
        "constant_data": xr.Dataset({name: ("well", values) for name, values in wells.items()}),
    }


def _by_name(names: list[str], columns: dict[str, Array]) -> dict[str, Any]:
    return {
        name: {key: _number(values[index]) for key, values in columns.items()}
        for index, name in enumerate(names)
    }


def _number(value: float) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if np.isfinite(value) else None
