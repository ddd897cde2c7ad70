"""The groups of ``posterior.nc``."""

import re
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.estimation.predictions import Predicted
from aquifer.inversion.darcy import Darcy
from aquifer.inversion.model import Model
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.site.dataset import site_dataset, text_array
from aquifer.site.grid import Grid, lay_grid
from aquifer.site.states import readings_of

# The name of each map, for the column of the predictions that it shows.
LOG_KAPPA_MAPS = {"mean": "estimate", "stderr": "stderr", "lower": "lower", "upper": "upper"}
HEAD_MAPS = LOG_KAPPA_MAPS | {"mc_mean": "mean", "sd": "sd", "truth": "true"}
CAPTURE = "capture_"  # The name of a well's map starts so.
FITTED = ("mean", "stderr", "sd", "lower", "upper")

# The axis of each kind of observation, in the order of the likelihood.
AXES = {
    "head": "well",
    "discharge": "gauge",
    "log_kappa": "test",
    "reading": "reading_number",
    "value": "observation",
}
# The variables of ``constant_data`` that have each kind's names and places.
LABELS = {
    "head": ("name", "x", "y"),
    "discharge": ("boundary", "", ""),
    "log_kappa": ("test_name", "test_x", "test_y"),
    "reading": ("reading_name", "reading_x", "reading_y"),
}

Groups = dict[str, xr.Dataset]


def result_tree(
    posterior: Posterior,
    chains: Chains,
    prior: Array,
    predicted: Predicted | None,
    grid: int | None,
    further: Groups,
) -> xr.DataTree:
    """From the `chains`, and (n, d) draws from the `prior`. The first groups are ArviZ's."""
    model = posterior.darcy
    draws = chains.draws.reshape(-1, posterior.dimension)
    groups = _draws_groups(posterior, chains, prior)
    if model:
        groups |= _well_groups(posterior, model)
        groups["site"] = site_dataset(model.site)
        maps_grid = lay_grid(model.site, grid)
        groups["maps"] = _maps(model, maps_grid, draws, prior, posterior.truth, predicted)
    else:
        groups["observed_data"] = xr.Dataset({"value": ("observation", posterior.observed)})
        groups["constant_data"] = xr.Dataset({"sd": ("observation", posterior.joint_likelihood.sd)})
    if predicted:
        scales = posterior.joint_likelihood.scales(np.median(draws, axis=0))
        for kind, noise in by_kind(posterior.forward, scales).items():
            if block := {"head": "fit", "value": "fit", "reading": "reading fit"}.get(kind):
                fit = {key: predicted.columns[block][key] for key in FITTED} | {"noise": noise}
                columns = {key: (AXES[kind], values) for key, values in fit.items()}
                groups[block.replace(" ", "_")] = xr.Dataset(columns)
    if predicted and (lines := predicted.destinations.lines) is not None:
        axes = ("path_draw", "start", "step")
        starts = {"start": text_array(predicted.names["travel_time"])}
        groups["paths"] = xr.Dataset(
            {"x": (axes, lines[..., 0]), "y": (axes, lines[..., 1])}, starts
        )
    if predicted and predicted.names:
        groups["predictions"] = _predictions(predicted, len(chains.draws))
    return xr.DataTree.from_dict(groups | further)


def by_kind(model: Model, values: Array) -> dict[str, Array]:
    """From values whose last axis has an entry for each observation."""
    ends = np.cumsum(list(model.kinds.values()))[:-1]
    return dict(zip(model.kinds, np.split(values, ends, axis=-1), strict=True))


def observations_in(data: xr.DataTree) -> dict[str, np.ndarray]:
    """The columns "kind", "name", "x", "y" and "observed". What has no name has its index."""
    given = data["constant_data"].to_dataset()
    parts = []
    for kind in (kind for kind in AXES if kind in data["observed_data"]):
        observed = np.asarray(data[f"observed_data/{kind}"])
        count = len(observed)
        name, x, y = LABELS.get(kind, ("", "", ""))
        names = np.asarray(given.get(name, np.arange(count))).astype(str)
        if kind == "reading":
            states = given["reading_state"].values
            names = np.array(
                [f"{own} in {state}" for own, state in zip(names, states, strict=True)]
            )
        parts.append(
            {
                "kind": np.full(count, kind),
                "name": names,
                "x": np.asarray(given.get(x, np.full(count, np.nan))),
                "y": np.asarray(given.get(y, np.full(count, np.nan))),
                "observed": observed,
            }
        )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _draws_groups(posterior: Posterior, chains: Chains, prior: Array) -> Groups:
    count, length, _ = chains.draws.shape
    coords = {"chain": np.arange(count), "draw": np.arange(length), "coefficient": posterior.names}
    axes = tuple(coords)
    statistics: dict[str, Any] = {"score": (axes, chains.scores)} if chains.has_scores else {}
    statistics |= {"lp": (axes[:2], chains.log_density), "accepted": (axes[:2], chains.accepted)}
    lower, upper = posterior.joint_prior.support
    return {
        "posterior": xr.Dataset({"theta": (axes, chains.draws)}, coords),
        "sample_stats": xr.Dataset(statistics, coords),
        "prior": xr.Dataset(
            {"theta": (axes, prior[None])}, {**coords, "chain": [0], "draw": np.arange(len(prior))}
        ),
        "bounds": xr.Dataset(
            {"lower": ("coefficient", lower.copy()), "upper": ("coefficient", upper.copy())},
            {"coefficient": posterior.names},
        ),
    }


def _well_groups(posterior: Posterior, model: Darcy) -> Groups:
    """What was observed, and where."""
    values = by_kind(model, posterior.observed)
    sd = by_kind(model, posterior.joint_likelihood.sd)
    constant = {}
    if model.wells:
        x, y = model.points.T
        wells = {"x": x, "y": y, "sd": sd["head"], "name": text_array(model.wells.names)}
        constant = {name: ("well", column) for name, column in wells.items()}
    if model.gauges:
        names = text_array(model.site.boundary_names[number] for number in model.gauges)
        constant |= {"boundary": ("gauge", names), "discharge_sd": ("gauge", sd["discharge"])}
    if model.tests:
        x, y = model.tests.coordinates.T
        tests = {"x": x, "y": y, "sd": sd["log_kappa"], "name": text_array(model.tests.names)}
        constant |= {f"test_{name}": ("test", column) for name, column in tests.items()}
    if readings := readings_of(model.states):
        x, y = np.transpose([place for _, _, place in readings])
        read = {
            "state": text_array(state.name for state, _, _ in readings),
            "quantity": text_array(state.quantity for state, _, _ in readings),
            "name": text_array(name for _, name, _ in readings),
            "x": x,
            "y": y,
            "sd": sd["reading"],
        }
        constant |= {f"reading_{key}": (AXES["reading"], column) for key, column in read.items()}
    observed = {kind: (AXES[kind], column) for kind, column in values.items()}
    return {"observed_data": xr.Dataset(observed), "constant_data": xr.Dataset(constant)}


def _predictions(predicted: Predicted, chains: int) -> xr.Dataset:
    """The named quantities, at each draw that was solved."""
    variables = {
        kind: (("chain", "draw", f"{kind}_name"), values)
        for kind, values in predicted.values.items()
    }
    coords = {f"{kind}_name": text_array(names) for kind, names in predicted.names.items()}
    return xr.Dataset(variables, coords | {"chain": np.arange(chains), "draw": predicted.kept})


def _maps(
    model: Darcy,
    grid: Grid,
    draws: Array,
    prior: Array,
    truth: Array | None,
    predicted: Predicted | None,
) -> xr.Dataset:
    """From (n, d) draws of the posterior and of the prior, and from the predictions."""
    mean, sd = model.field.moments(grid.points, draws)
    solver = model.flow_solver
    maps = {
        "log_kappa_mean": mean,
        "log_kappa_sd": sd,
        "log_kappa_prior_sd": model.field.moments(grid.points, prior)[1],
        "head": solver.heads(solver(draws.mean(axis=0)), grid.points),
    }
    if truth is not None:
        maps["log_kappa_true"] = model.field.at(grid.points)(truth)
    if predicted:
        log_kappa, head = predicted.columns["log_kappa map"], predicted.columns["head map"]
        maps |= {f"log_kappa_{name}": log_kappa[key] for key, name in LOG_KAPPA_MAPS.items()}
        maps |= {f"head_{name}": head[key] for key, name in HEAD_MAPS.items() if key in head}
    found = grid.dataset(maps)
    for well, chances in (predicted.destinations.maps if predicted else {}).items():
        name = CAPTURE + re.sub(r"\W", "_", well)
        while name in found:
            name += "_"
        found[name] = grid.dataset({name: chances})[name].assign_attrs(well=well)
    return found
