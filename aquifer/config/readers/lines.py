"""This reads lines inside the domain, and the levels that their files give along them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from aquifer._support.intake.missing import far_values
from aquifer.base import Array, Indices, InputError
from aquifer.config.readers.grids import field_values
from aquifer.config.readers.layers import MapLayer, read_layer
from aquifer.config.readers.outlines import Given, as_table, runs_of, simple_parts
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import check_whole, read_columns
from aquifer.site.boundaries import bed_fault
from aquifer.site.shapes.lines import Line, arc_lengths, as_line, with_ends_met
from aquifer.site.shapes.outline import MOST_VERTICES

MOST_LEVELS = 2000  # This many levels, evenly spaced, are more than a line has nodes.

# A line's levels are keyed by "head" or "bed". Each part of the line has an array of them, with one
# level for each of its vertices.
Levels = dict[str, list[Array]]


def read_line(
    given: Given, place: str, columns: Mapping[str, str], reading: Reading, *, join: bool = True
) -> tuple[Line, dict[str, Any]]:
    """Read a line. For each key of `columns`, also return those levels, evenly spaced along it.

    If the line has several parts, each has its own list of levels. Unless it has levels, or is told
    not to, it joins the parts that meet.
    """
    if isinstance(given, list):
        return as_line(place, reading.located(given, place)), {}
    layer = read_layer(given)
    if layer and any(shapely.get_dimensions(each.geometry) > 0 for each in layer.features):
        name, (parts, levels) = str(layer.path), _from_layer(layer, columns, reading)
    else:
        name, (parts, levels) = Path(given).name, _from_table(given, columns, reading)
    if levels and len(parts) > 1:
        parts = with_ends_met(parts)
    drawn = parts[0] if len(parts) == 1 else shapely.MultiLineString(parts)
    line = as_line(name, drawn, join=join and not levels)
    if len(parts) > 1 and join and not levels:
        reading.note(_of_the_reaches(Path(name).name, len(parts), line))
    return line, {key: _evenly_spaced(parts, each) for key, each in levels.items()}


def _from_layer(
    layer: MapLayer, columns: Mapping[str, str], reading: Reading
) -> tuple[list[Array], Levels]:
    """Return a layer's lines. A field gives each feature one level all along it."""
    lines = [
        [
            part
            for part in simple_parts(each.geometry)
            if shapely.get_dimensions(part) == 1 and part.length
        ]
        for each in layer.features
    ]
    used = replace(layer, features=[f for f, own in zip(layer.features, lines, strict=True) if own])
    if not used.features:
        raise InputError(f"{layer.path}: it holds no line. For a polygon, write area for line")
    if layer.path.suffix:  # WKT in the experiment itself has no suffix, and needs no account.
        reading.record(as_table(used, "line"))
    parts = [
        reading.located(shapely.get_coordinates(part), layer.path.name, layer.crs)
        for own in lines
        for part in own
    ]
    feature = np.repeat(np.arange(len(used.features)), [len(own) for own in lines if own])
    places = [f"{layer.path}, feature {used.features[at].number}" for at in feature]
    found = {key: field_values(used, key, title, reading) for key, title in columns.items()}
    by_part = {key: (values[feature], title) for key, (values, title) in found.items()}
    starts = np.array([part[0] for part in parts])
    levels = _checked_levels(by_part, starts, places, layer.path.name, reading)
    return parts, {
        key: [np.full(len(part), level) for part, level in zip(parts, each, strict=True)]
        for key, each in levels.items()
    }


def _from_table(
    file: str, columns: Mapping[str, str], reading: Reading
) -> tuple[list[Array], Levels]:
    """Return the reaches of a table that has a row for each vertex."""
    keys = {f"the {key}": title for key, title in columns.items()}
    table, system = read_columns(file, ("x", "y", *keys), (), MOST_VERTICES, keys, noted=["part"])
    check_whole(table, ("x", "y"))
    vertices = reading.table_points(table, system)
    found = {key: (table.columns[f"the {key}"], table.titles[f"the {key}"]) for key in columns}
    levels = _checked_levels(found, vertices, table.places, table.path.name, reading)
    reaches = _reaches(table.texts.get("part", []), vertices)
    if len(reaches) > 1:
        table.ignored.remove(table.titles["part"])
    reading.record(table)
    return [vertices[rows] for rows in reaches], {
        key: [each[rows] for rows in reaches] for key, each in levels.items()
    }


def _reaches(labels: list[str], vertices: Array) -> list[Indices]:
    """Return the rows of each reach. Labels that change at most rows name stations, and no reaches.

    A label that is written only at the start of its reach holds until the next.
    """
    if not labels:
        return [np.arange(len(vertices))]
    latest = np.maximum.accumulate(np.arange(len(labels)) * np.array(labels, bool))
    runs = runs_of(np.array(labels)[latest])
    lines = [rows for rows in runs if np.ptp(vertices[rows], axis=0).any()]
    # If some labels were written and some not, they may as well name a few gauges along one line.
    is_sparse = "" in labels and not any(
        (vertices[a[-1]] == vertices[b[0]]).all() for a in runs for b in runs if a is not b
    )
    return runs if len(lines) == len(runs) > 1 and not is_sparse else [np.arange(len(vertices))]


def _checked_levels(
    found: Mapping[str, tuple[Array, str]],
    points: Array,
    places: list[str],
    file: str,
    reading: Reading,
) -> dict[str, Array]:
    """Convert each column of levels. Refuse a gap, or a bed above the water, at its place."""
    levels = {}
    for key, (values, title) in found.items():
        if np.isnan(values).any():
            raise InputError(
                f"{places[np.argmax(np.isnan(values))]}: {title!r} is missing, or is a mark such "
                "as -9999. Fill it in, or leave that vertex out"
            )
        reading.warn(*far_values(values, f"{title!r} in {file}"))
        levels[key] = values * reading.elevation_factor(title, file)
    if levels.keys() == {"head", "bed"} and np.any(is_above := levels["bed"] > levels["head"]):
        at = int(np.argmax(is_above))
        place = f"{places[at]}, at ({points[at, 0]:.10g}, {points[at, 1]:.10g})"
        raise InputError(bed_fault(place, levels["bed"][at], levels["head"][at]))
    return levels


def _evenly_spaced(parts: list[Array], levels: list[Array]) -> list:
    """Return as many levels for each part. Those of a line with one part are a plain list."""
    arcs = list(map(arc_lengths, parts))
    counts = []
    for steps in map(np.diff, arcs):
        is_even = np.allclose(steps, steps[0], rtol=1e-6, atol=0)
        counts.append(len(steps) + 1 if is_even else 20 * steps.sum() / steps[steps > 0].min())
    if len(parts) == 1 and counts[0] == len(parts[0]):
        return levels[0].tolist()
    wanted = max(counts) if set(counts) <= {2, max(counts)} else 20 * max(counts)
    count = int(max(min(wanted, MOST_LEVELS, 10 * MOST_LEVELS / len(parts)), 2))
    rows = [
        np.interp(np.linspace(0, arc[-1], count), arc, each).tolist()
        for arc, each in zip(arcs, levels, strict=True)
    ]
    return rows if len(rows) > 1 else rows[0]


def _of_the_reaches(file: str, count: int, line: Line) -> str:
    if isinstance(line, shapely.MultiLineString):
        return f"The {count} reaches of {file} make {len(line.geoms)} separate parts or branches."
    (x0, y0), (x1, y1) = line.coords[0], line.coords[-1]
    return (
        f"The {count} reaches of {file} were joined into one line, which runs from ({x0:.7g}, "
        f"{y0:.7g}) to ({x1:.7g}, {y1:.7g})."
    )
