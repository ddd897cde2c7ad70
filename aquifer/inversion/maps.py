"""The field and the heads on a grid over the site."""

from dataclasses import replace

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.inversion.model import Model

GRID = 49  # Points on each side.


def posterior_maps(model: Model, draws: Array, prior: Array, truth: Array | None) -> xr.Dataset:
    """The mean and sd of log kappa over (n, d) draws, and the heads for the mean of the draws."""
    gridded = _on_grid(model)
    mean, sd = model.field.moments(gridded.probes, draws)
    maps = {
        "log_kappa_mean": mean,
        "log_kappa_sd": sd,
        "log_kappa_prior_sd": model.field.moments(gridded.probes, prior)[1],
        "head": gridded.heads(draws.mean(axis=0)),
    }
    if truth is not None:
        maps["log_kappa_true"] = model.field.at(gridded.probes)(truth)
    return _dataset(gridded.probes, maps)


def drawn_maps(model: Model, draws: Array) -> xr.Dataset:
    """log kappa and the heads, for each of the (n, d) draws."""
    gridded = _on_grid(model)
    log_kappa = model.field.at(gridded.probes)
    each = [{"log_kappa": log_kappa(theta), "head": gridded.heads(theta)} for theta in draws]
    return xr.concat([_dataset(gridded.probes, maps) for maps in each], "draw")


def _on_grid(model: Model) -> Model:
    x, y = np.linspace(model.site.extent[0], model.site.extent[1], GRID).T
    return replace(model, probes=np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))


def _dataset(points: Array, maps: dict[str, Array]) -> xr.Dataset:
    return xr.Dataset(
        {name: (("y", "x"), values.reshape(GRID, GRID)) for name, values in maps.items()},
        coords={"x": points[:GRID, 0], "y": points[::GRID, 1]},
    )
