"""A run: sample, estimate, check, and gather the result."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.experiments.prior_schema import OBJECT
from aquifer.experiments.priors import Prior
from aquifer.experiments.result import OBSERVATIONS, OWN_FILES, Result
from aquifer.experiments.schema import FORMAT_VERSION
from aquifer.experiments.settings import changed, resolved_text
from aquifer.inversion.checks import check_solver, misfit_warnings, uninformed
from aquifer.inversion.estimates import estimate_moments, integrands
from aquifer.inversion.maps import posterior_maps
from aquifer.inversion.observations import Observations
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.laplace import climb
from aquifer.sampling.samplers import SAMPLERS
from aquifer.sampling.target import State
from aquifer.sampling.workers import Map

PRIOR_DRAWS = 2000


def run(
    prior: Prior,
    posterior: Posterior,
    truth: Array | None,
    rng: np.random.Generator,
    spread: Map,
    progress: Progress,
) -> Result:
    """Carry out an experiment."""
    sampler = prior.settings.sampler
    plan = Plan(sampler.chains, sampler.warmup, sampler.draw_count(prior.field.dimension))
    posterior.build()
    chains = SAMPLERS[sampler.kind](posterior.target, plan, rng, spread, progress)

    progress("estimates", 0, 2)
    names = [f"theta_{index + 1}" for index in range(prior.field.dimension)]
    diagnostics = diagnose(chains, names)
    draws = chains.draws.reshape(-1, len(names))
    f = integrands(chains.draws).reshape(len(draws), -1)
    solver = check_solver(posterior, draws, chains.log_density.ravel(), f)
    progress("estimates", 1, 2)
    support = prior.distribution.support
    estimate = estimate_moments(chains.draws, chains.scores, support, names, solver.shift)
    before = prior.distribution.draw(rng, PRIOR_DRAWS)
    mode = climb(posterior.target, _highest(chains), before.std(axis=0))[0].position
    columns = {
        **estimate.means,
        "sd": draws.std(axis=0, ddof=1),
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
        "estimates": _by_name(names, columns),
        "variances": _by_name(names, estimate.variances),
        "prior": {
            "variance_kept": prior.variance_kept,
            "uninformed": [names[index] for index in uninformed(before, draws)],
        },
        "diagnostics": {
            "acceptance": float(chains.accepted.mean()),
            "solves": chains.evaluations,
            "failed_solves": chains.failures,
            "head_error": _number(solver.head_error),
        },
        "warnings": [
            *posterior.observations.warnings,
            *prior.warnings,
            *misfit_warnings(posterior, mode),
            *diagnostics.warnings,
            *solver.warnings,
            *estimate.warnings,
        ],
    }
    groups = _groups(chains, before, names, posterior.observations)
    groups["maps"] = posterior_maps(posterior.model, draws, before, truth)
    progress("estimates", 2, 2)
    return Result(summary, xr.DataTree.from_dict(groups), _inputs(prior))


def _highest(chains: Chains) -> State:
    at = np.unravel_index(np.argmax(chains.log_density), chains.log_density.shape)
    return State(chains.draws[at], float(chains.log_density[at]), chains.scores[at])


def _inputs(prior: Prior) -> dict[str, str]:
    """The experiment's text, pointed at the result's own copies of its files, and their code."""
    settings, texts = prior.settings, {}
    if settings.observations.file is not None:
        settings = changed(settings, "observations.file", OBSERVATIONS)
    for own in prior.own:
        if own.source:
            texts[OWN_FILES[own.key]] = own.source.text
        place = f"{OWN_FILES[own.key]}:{own.source.name}" if own.source else OBJECT
        settings = changed(settings, own.key, place)
    return {"experiment": resolved_text(settings), **texts}


def _groups(chains: Chains, prior: Array, names: list[str], data: Observations) -> dict[str, Any]:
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
        "prior": xr.Dataset(
            {"theta": (axes, prior[None])}, {**coords, "chain": [0], "draw": np.arange(len(prior))}
        ),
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
