"""This writes a result's maps for map programs, as netCDF by the CF conventions and as GeoTIFFs."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.site.crs import LOCAL, grid_mapping, has_gis
from aquifer.site.grid import CAPTURE, FORECAST, PROBABILITY, is_unit_square

STATISTICS = {
    "": "for the mean of the unknowns",
    "estimate": "posterior mean by control functionals",
    "stderr": "error of that mean",
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "prior_sd": "prior standard deviation",
    "lower": "lower end of the credible interval",
    "upper": "upper end of the credible interval",
    "true": "truth",
}


def site_attributes(data: xr.DataTree) -> dict[str, str]:
    """Return the site's "crs" and units, if the result has them."""
    groups = [data[name] for name in ("site", "units") if name in data]
    return {str(key): value for group in groups for key, value in group.attrs.items()}


def head_unit(site: Mapping[Any, str]) -> str | None:
    """Return the heads' unit, if it is known. A projection's unit says nothing about it."""
    return site.get("head_unit") or (None if "crs" in site else site.get("length_unit"))


def unit_of(quantity: str, site: Mapping[Any, str]) -> str | None:
    """Return any unit of a "length", a "head", a "flow", a "time", or either kind of kappa."""
    length, time = site.get("length_unit"), site.get("time_unit")
    units = {"length": length, "head": head_unit(site), "time": time}
    if length and time:
        units["transmissivity"] = f"{length}\N{SUPERSCRIPT TWO}/{time}"
        units["conductivity"] = f"{length}/{time}"
        if units["head"] in (None, length):
            units["flow"] = f"{length}\N{SUPERSCRIPT THREE}/{time}"
    return units.get(quantity)


def kappa_word(site: Mapping[Any, str]) -> str:
    return "conductivity" if site.get("flow") == "unconfined" else "transmissivity"


def forecast_title(values: xr.DataArray) -> str:
    """Say what a map at a given time shows."""
    what = "sd of the " * str(values.name).endswith("_sd") + values.attrs["quantity"]
    return f"{values.attrs['state']}: {what} at t = {values.attrs['time']:g}"


def cf_maps(maps: xr.Dataset, site: Mapping[Any, str]) -> xr.Dataset:
    """Return the maps, with the attributes by which a program knows what and where they are."""
    maps = maps.copy()
    for axis in "xy":
        maps[axis].attrs = {
            "axis": axis.upper(),
            "standard_name": f"projection_{axis}_coordinate",
            "long_name": f"{axis} coordinate",
        }
        maps[axis].encoding["_FillValue"] = None
        if "length_unit" in site:
            maps[axis].attrs["units"] = site["length_unit"]
    # GDAL takes such an X axis for a longitude, and subtracts 360. The standard name is enough.
    if maps["x"].min() > 180 and maps["x"].max() <= 540 and site.get("length_unit") != "m":
        del maps["x"].attrs["axis"]
    quantities = {
        "log_kappa": f"natural logarithm of the {kappa_word(site)}",
        "head": "hydraulic head",
    }
    for name, values in maps.items():
        if "crs" in site:
            values.attrs = values.attrs | {"grid_mapping": "crs"}
        if "long_name" in values.attrs:
            continue
        if str(name).startswith(CAPTURE):
            meaning = f"probability of reaching the well {values.attrs['well']}"
            values.attrs = values.attrs | {"long_name": meaning, "units": "1"}
            continue
        if str(name).startswith(FORECAST):
            described = {"long_name": forecast_title(values), "units": head_unit(site) or ""}
            values.attrs = values.attrs | {key: text for key, text in described.items() if text}
            continue
        quantity = "head" if str(name).startswith("head") else "log_kappa"
        statistic = str(name).removeprefix(quantity).strip("_")
        values.attrs["long_name"] = f"{quantities[quantity]}, {STATISTICS[statistic]}"
        if unit := (head_unit(site) if quantity == "head" else "1"):
            values.attrs["units"] = unit
    if "crs" in site:
        maps["crs"] = xr.DataArray(np.int32(0), attrs=grid_mapping(site["crs"]))
    return maps.assign_attrs(
        Conventions="CF-1.8", title="Posterior maps", history="Made by aquifer"
    )


def chief_layers(maps: xr.Dataset, site: Mapping[Any, str]) -> xr.Dataset:
    """Return those of a run's maps that are also written as GeoTIFFs, under their files' names."""
    log10 = f"log10_{kappa_word(site)}"
    layers = {
        "head": maps.get("head_estimate", maps["head"]),
        "head_sd": maps.get("head_sd"),
        log10: maps.get("log_kappa_estimate", maps["log_kappa_mean"]) / np.log(10),
        f"{log10}_sd": maps["log_kappa_sd"] / np.log(10),
    }
    layers |= {str(name): each for name, each in maps.items() if str(name).startswith(PROBABILITY)}
    return xr.Dataset({name: each for name, each in layers.items() if each is not None})


def geotiffs(maps: xr.Dataset, site: Mapping[Any, str]) -> dict[str, bytes]:
    """Return a GeoTIFF of each map, by the file's name.

    There are none without rasterio, or for the unit square.
    """
    x, y = maps["x"].values, maps["y"].values
    if is_unit_square(maps) or not has_gis("rasterio"):
        return {}
    from rasterio import Affine, MemoryFile

    # Each point of the grid is the centre of a pixel, and the rows run from north to south.
    width, height = x[1] - x[0], y[1] - y[0]
    profile: dict[str, Any] = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": 1,
        "dtype": "float64",
        "nodata": np.nan,
        "crs": site.get("crs", LOCAL),
        "transform": Affine(width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2),
    }
    files = {}
    for name, values in maps.items():
        with warnings.catch_warnings(action="ignore"), MemoryFile() as memory:
            with memory.open(**profile) as raster:
                raster.write(values.values[::-1], 1)
                raster.set_band_description(1, name)
            files[f"{name}.tif"] = memory.read()
    return files
