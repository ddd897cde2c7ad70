"""This reads lines inside the domain, and the levels that their tables give along them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from aquifer.base import Array, InputError
from aquifer.config.readers.layers import read_layer
from aquifer.config.readers.outlines import Given, as_table, simple_parts
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import check_whole, read_columns
from aquifer.site.shapes.lines import Line, as_line
from aquifer.site.shapes.outline import MOST_VERTICES

MOST_LEVELS = 2000  # This many levels, evenly spaced, are more than a line has nodes.


def read_line(
    given: Given, place: str, columns: Mapping[str, str], reading: Reading
) -> tuple[Line, dict[str, list[float]]]:
    """Read a line. For each key of `columns`, also return those levels, evenly spaced along it."""
    if isinstance(given, list):
        return as_line(place, reading.located(given, place)), {}
    layer = read_layer(given)
    if layer and any(shapely.get_dimensions(each.geometry) > 0 for each in layer.features):
        if columns:
            raise InputError(
                f"{layer.path}: it holds lines, and a column of levels needs a row a vertex. "
                "Give the levels as a list, or the line as a table or as points"
            )
        parts = {
            feature.number: [
                p for p in simple_parts(feature.geometry) if shapely.get_dimensions(p) == 1
            ]
            for feature in layer.features
        }
        used = [feature for feature in layer.features if parts[feature.number]]
        if not used:
            raise InputError(f"{layer.path}: it holds no line. For a polygon, write area for line")
        if layer.path.suffix:  # WKT in the experiment itself has no suffix, and needs no account.
            reading.record(as_table(replace(layer, features=used), "line"))
        lines = [
            reading.located(shapely.get_coordinates(part), layer.path.name, layer.crs)
            for each in parts.values()
            for part in each
        ]
        return as_line(given, shapely.MultiLineString(lines)), {}

    keys = {f"the {key}": title for key, title in columns.items()}
    table, system = read_columns(given, ("x", "y", *keys), (), MOST_VERTICES, keys)
    check_whole(table, ("x", "y", *keys))
    reading.record(table)
    vertices = reading.table_points(table, system)
    line = as_line(Path(given).name, vertices)
    unit = reading.known_units.get("head")
    levels = {key: reading.lengths(table, f"the {key}", unit) for key in columns}
    return line, {key: _evenly_spaced(vertices, each) for key, each in levels.items()}


def _evenly_spaced(vertices: Array, levels: Array) -> list[float]:
    steps = np.linalg.norm(np.diff(vertices, axis=0), axis=1)
    if np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return levels.tolist()
    along = np.r_[0, np.cumsum(steps)]
    count = int(min(20 * along[-1] / steps[steps > 0].min(), MOST_LEVELS))
    return np.interp(np.linspace(0, along[-1], count), along, levels).tolist()
