"""A site as arrays, for storing it and for drawing it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from aquifer.site.site import Site


def site_dataset(site: Site) -> xr.Dataset:
    """Each edge's start, ring and boundary (-1 for none); the boundaries; the pumped wells.

    Its attributes are any "crs", and any units, as "length_unit" and so on.
    """
    x, y = np.vstack([ring.vertices for ring in site.rings]).T
    edges = {
        "x": x,
        "y": y,
        "ring": np.repeat(np.arange(len(site.rings)), [len(ring.owners) for ring in site.rings]),
        "owner": np.concatenate([ring.owners for ring in site.rings]),
    }
    variables: dict[str, Any] = {name: ("edge", values) for name, values in edges.items()}
    variables["kind"] = ("boundary", text_array(each.kind for each in site.boundaries))
    coords = {"boundary": text_array(site.boundary_names)}
    if site.wells:
        x, y = site.well_points.T
        variables |= {"well_x": ("source", x), "well_y": ("source", y)}
        coords["source"] = text_array(site.source_names[1:])
    attributes = {f"{quantity}_unit": unit for quantity, unit in site.units.items()}
    return xr.Dataset(variables, coords, attributes | ({"crs": site.crs} if site.crs else {}))


def text_array(words: Iterable[str]) -> np.ndarray:
    """netCDF's strings cannot hold a null."""
    return np.array([word.replace("\0", "") for word in words])
