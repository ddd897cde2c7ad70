"""The field and the heads on a grid over the site."""

from dataclasses import replace

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.inversion.model import Model

GRID = 49  # Points on each side.


def field_maps(model: Model, draws: Array, truth: Array | None = None) -> xr.Dataset:
    """The mean and sd of log kappa over (n, d) draws, and the heads for the mean of the draws."""
    x, y = np.linspace(model.site.extent[0], model.site.extent[1], GRID).T
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    centre = draws.mean(axis=0)
    log_kappa, functions = model.field.at(points), model.field.basis(points)
    covariance = (draws - centre).T @ (draws - centre) / len(draws)
    variance = np.sum((functions @ covariance) * functions, axis=1)
    maps = {
        "log_kappa_mean": log_kappa(centre),
        "log_kappa_sd": np.sqrt(np.maximum(variance, 0)),
        "head": replace(model, probes=points).heads(centre),
    }
    if truth is not None:
        maps["log_kappa_true"] = log_kappa(truth)
    return xr.Dataset(
        {name: (("y", "x"), values.reshape(GRID, GRID)) for name, values in maps.items()},
        coords={"x": x, "y": y},
    )
