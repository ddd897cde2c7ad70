"""This turns a site into arrays, for storing it and for drawing it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely

from aquifer._support.lazy import xr
from aquifer.base import Array
from aquifer.site.shapes.zones import polygons_in
from aquifer.site.site import Site


def site_dataset(site: Site) -> xr.Dataset:
    """Return each edge's start, ring and boundary (-1 for none), with the boundaries and the wells.

    Any lines and areas are the vertices of their parts, each with its part and its boundary. The
    attributes are any "crs"; any units, as "length_unit" and so on; and "flow", if unconfined.
    """
    x, y = np.vstack([ring.vertices for ring in site.rings]).T
    edges = {
        "x": x,
        "y": y,
        "ring": np.repeat(np.arange(len(site.rings)), [len(ring.owners) for ring in site.rings]),
        "owner": np.concatenate([ring.owners for ring in site.rings]),
    }
    variables: dict[str, Any] = {name: ("edge", values) for name, values in edges.items()}
    variables["kind"] = ("boundary", text_array(each.label for each in site.boundaries))
    coords = {"boundary": text_array(site.boundary_names)}
    if site.wells:
        x, y = site.well_points.T
        variables |= {"well_x": ("source", x), "well_y": ("source", y)}
        coords["source"] = text_array(site.source_names[1:])
    if parts := _inner_parts(site):
        vertices, part = shapely.get_coordinates([line for _, line in parts], return_index=True)
        owners = np.array([owner for owner, _ in parts])[part]
        inner = {"x": vertices[:, 0], "y": vertices[:, 1], "part": part, "owner": owners}
        variables |= {f"inner_{name}": ("inner_vertex", values) for name, values in inner.items()}
    attributes = {f"{quantity}_unit": unit for quantity, unit in site.units.items()}
    if site.is_unconfined:
        attributes["flow"] = "unconfined"
    return xr.Dataset(variables, coords, attributes | ({"crs": site.crs} if site.crs else {}))


def _inner_parts(site: Site) -> list[tuple[int, shapely.Geometry]]:
    """Return the lines, and the edges of areas, that lie within the site, each with its
    boundary.
    """
    parts = []
    for owner, each in enumerate(site.boundaries):
        if each.line is not None:
            lines = each.line & site.polygon.buffer(1e-5 * site.size)
        elif isinstance(each.area, shapely.Geometry):
            lines = polygons_in(site.area_of(each)).boundary
        else:
            continue
        parts += [(owner, line) for line in shapely.get_parts(lines) if line.length]
    return parts


def text_array(words: Iterable[str]) -> np.ndarray:
    """Return an array of text without null characters, which netCDF's strings cannot hold."""
    return np.array([word.replace("\0", "") for word in words])


def with_marks(site: xr.Dataset, names: Sequence[str], places: Array) -> xr.Dataset:
    """Add the named places at which something is predicted, for maps to show."""
    if not len(names):
        return site
    marked = site.assign(mark_x=("mark", places[:, 0]), mark_y=("mark", places[:, 1]))
    return marked.assign_coords(mark=text_array(names))
