"""The groups of ``posterior.nc``, and the inputs that are stored with them."""

from typing import Any

import numpy as np
import xarray as xr

from aquifer._support.own import Own
from aquifer.base import Array
from aquifer.config.problem import Problem
from aquifer.config.readers.outlines import geojson_text
from aquifer.config.schema.data import NamedPoint
from aquifer.config.schema.prior import OBJECT
from aquifer.config.settings import changed, resolved_text
from aquifer.estimation.predictions import Predictions
from aquifer.sampling.chains import Chains
from aquifer.site.site import Site
from aquifer.storage.exports import OBSERVATIONS

DOMAIN = "domain.geojson"
OWN_FILES = {"field.basis": "own_basis.py", "prior.kind": "own_density.py"}
# The name of each map, for the column of the predictions that it shows.
MAPPED = {"mean": "estimate", "stderr": "stderr", "lower": "lower", "upper": "upper"}
FITTED = ("mean", "stderr", "sd", "lower", "upper")


def site_dataset(site: Site) -> xr.Dataset:
    """Each edge's start, ring and boundary (-1 for none); the boundaries; the pumped wells."""
    x, y = np.vstack([ring.vertices for ring in site.rings]).T
    edges = {
        "x": x,
        "y": y,
        "ring": np.repeat(np.arange(len(site.rings)), [len(ring.owners) for ring in site.rings]),
        "owner": np.concatenate([ring.owners for ring in site.rings]),
    }
    variables: dict[str, Any] = {name: ("edge", values) for name, values in edges.items()}
    variables["kind"] = ("boundary", _text([each.kind for each in site.boundaries]))
    coords = {"boundary": _text([each.name for each in site.boundaries])}
    if site.wells:
        x, y = site.well_points.T
        variables |= {"well_x": ("source", x), "well_y": ("source", y)}
        coords["source"] = _text(site.source_names[1:])
    return xr.Dataset(variables, coords)


def sampled_groups(problem: Problem, chains: Chains, prior: Array) -> dict[str, xr.Dataset]:
    """The draws and the data, in ArviZ's layout, and the site."""
    count, length, _ = chains.draws.shape
    coords = {
        "chain": np.arange(count),
        "draw": np.arange(length),
        "coefficient": problem.prior.names,
    }
    axes, data, model = tuple(coords), problem.posterior.observations, problem.posterior.model
    statistics = {
        "score": (axes, chains.scores),
        "lp": (axes[:2], chains.log_density),
        "accepted": (axes[:2], chains.accepted),
    }
    wells = {
        "x": data.points[:, 0],
        "y": data.points[:, 1],
        "sd": data.sd,
        "name": _text(data.names),
    }
    constant = {name: ("well", values) for name, values in wells.items()}
    observed = {"head": ("well", data.heads)}
    if model.gauges:
        names = _text([model.site.boundaries[number].name for number in model.gauges])
        constant |= {"boundary": ("gauge", names), "discharge_sd": ("gauge", data.discharge_sd)}
        observed["discharge"] = ("gauge", data.discharges)
    return {
        "posterior": xr.Dataset({"theta": (axes, chains.draws)}, coords),
        "sample_stats": xr.Dataset(statistics, coords),
        "prior": xr.Dataset(
            {"theta": (axes, prior[None])}, {**coords, "chain": [0], "draw": np.arange(len(prior))}
        ),
        "observed_data": xr.Dataset(observed),
        "constant_data": xr.Dataset(constant),
        "site": site_dataset(problem.survey.site),
    }


def predicted_groups(problem: Problem, found: Predictions, draws: Array) -> dict[str, xr.Dataset]:
    """The predictions at each draw that was solved, and the fit at the wells."""
    variables = {
        kind: (("chain", "draw", f"{kind}_name"), found.values[kind]) for kind in found.names
    }
    coords = {f"{kind}_name": _text(labels) for kind, labels in found.names.items()}
    numbers = {"chain": np.arange(len(found.values["source"])), "draw": found.kept}
    fit = {key: found.columns["fit"][key] for key in FITTED}
    fit["noise"] = problem.posterior.likelihood.scales(np.median(draws, axis=0))[: len(fit["sd"])]
    return {
        "predictions": xr.Dataset(variables, coords | numbers),
        "fit": xr.Dataset({key: ("well", values) for key, values in fit.items()}),
    }


def maps_group(
    problem: Problem, draws: Array, prior: Array, found: Predictions | None
) -> xr.Dataset:
    """Maps from (n, d) draws of the posterior and of the prior, and from the predictions."""
    model, grid = problem.posterior.model, problem.request.grid
    mean, sd = model.field.moments(grid.points, draws)
    maps = {
        "log_kappa_mean": mean,
        "log_kappa_sd": sd,
        "log_kappa_prior_sd": model.field.moments(grid.points, prior)[1],
        "head": model.reader(grid.points)(model.flow_or_nan(draws.mean(axis=0))),
    }
    if problem.truth is not None:
        maps["log_kappa_true"] = model.field.at(grid.points)(problem.truth)
    if found:
        log_kappa, head = found.columns["log_kappa map"], found.columns["head map"]
        maps |= {f"log_kappa_{name}": log_kappa[key] for key, name in MAPPED.items()}
        names = MAPPED | {"mc_mean": "mean", "sd": "sd", "truth": "true"}
        maps |= {f"head_{name}": head[key] for key, name in names.items() if key in head}
    return grid.dataset(maps)


def stored_inputs(problem: Problem) -> dict[str, str]:
    """The experiment's text, pointed at the result's own copies of its files, and those copies."""
    settings, request, texts = problem.prior.settings, problem.request, {}
    given, data = settings.observations, problem.posterior.observations

    def copied(own: Own, name: str) -> str:
        if not own.source:
            return OBJECT
        texts[name] = own.source.script.text
        return f"{name}:{own.source.name}"

    changes: dict[str, Any] = {
        own.key: copied(own, OWN_FILES[own.key]) for own in problem.prior.own
    }
    if functions := list(enumerate(request.functions.values(), start=1)):
        changes["predictions.functions"] = [
            copied(f, f"own_prediction_{n}.py") for n, f in functions
        ]
    if given.file:
        changes |= {"observations.file": OBSERVATIONS}
        changes |= {f"observations.{key}": None for key in ("columns", "sheet", "encoding")}
    if given.likelihood == "student-t":
        changes["observations.degrees"] = given.freedom
    if isinstance(given.points, str):
        changes["observations.points"] = _listed(data.points, data.names)
    if isinstance(settings.predictions.points, str):
        changes["predictions.points"] = _listed(request.points, request.point_names)
    if any(
        isinstance(each, str) for each in [settings.domain.outline, *(settings.domain.holes or [])]
    ):
        texts[DOMAIN] = geojson_text(problem.survey.rings)
        changes |= {"domain.outline": DOMAIN, "domain.holes": None}
    for key, value in changes.items():
        settings = changed(settings, key, value)
    return {"experiment": resolved_text(settings, len(problem.prior.names)), **texts}


def _listed(points: Array, names: Any) -> list[NamedPoint]:
    rows = zip(names, points.tolist(), strict=True)
    return [NamedPoint(name=name, x=x, y=y) for name, (x, y) in rows]


def _text(words: Any) -> np.ndarray:
    """netCDF's strings cannot hold a null."""
    return np.array([word.replace("\0", "") for word in words])
