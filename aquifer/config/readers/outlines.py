"""Polygons from the experiment file, from tables and from GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aquifer.base import Array, InputError
from aquifer.config.readers.tables import read_columns, whole_columns
from aquifer.site.outline import MOST_HOLES, MOST_VERTICES, simple_ring
from stein_cf.io import read_text

Given = list[list[float]] | str
Rings = list[Array]  # A polygon's outline, and then its holes.


def read_domain(outline: Given, holes: list[Given]) -> Rings:
    """The outline and the holes. Vertices keep their order, and so their numbers."""
    rings = _one_polygon(outline, "domain.outline")
    for number, hole in enumerate(holes):
        rings += [polygon[0] for polygon in _polygons(hole, f"domain.holes, hole {number}")]
    return rings


def read_region(file: str) -> list[list[float]]:
    """A polygon's vertices, with the first again at the end."""
    outline, *holes = _one_polygon(file, "a region")
    if holes:
        raise InputError(f"{file}: a region may have no holes")
    return [*outline.tolist(), outline[0].tolist()]


def geojson_text(rings: Rings) -> str:
    closed = [[*ring.tolist(), ring[0].tolist()] for ring in rings]
    return json.dumps({"type": "Polygon", "coordinates": closed}) + "\n"


def _one_polygon(given: Given, key: str) -> Rings:
    polygons = _polygons(given, key)
    if len(polygons) > 1:
        raise InputError(f"{given}: it holds {len(polygons)} polygons, and {key} takes one")
    return polygons[0]


def _polygons(given: Given, key: str) -> list[Rings]:
    if isinstance(given, list):
        return [[simple_ring(np.reshape(given, (-1, 2)), key)]]
    path = Path(given)
    found = _from_geojson(path) if path.suffix.lower().endswith("json") else [_from_table(path)]
    places = [given, *(f"{given}, hole {number}" for number in range(max(map(len, found))))]
    return [list(map(simple_ring, rings, places)) for rings in found]


def _from_table(path: Path) -> Rings:
    """Columns x and y. Where a column "ring" changes, a hole begins."""
    table = read_columns(path, ("x", "y"), ("ring",), MOST_VERTICES + MOST_HOLES + 1)
    values = whole_columns(path, table, list(table.columns))
    return np.split(values[:, :2], np.flatnonzero(np.diff(values[:, 2:], axis=0)) + 1)


def _from_geojson(path: Path) -> list[Rings]:
    text = read_text(path)
    try:
        found = [
            [np.array([point[:2] for point in ring], float).reshape(len(ring), 2) for ring in rings]
            for rings in _walk(json.loads(text))
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise InputError(f"{path}: not valid GeoJSON; a polygon is rings of [x, y]") from None
    if not (found and all(found)):
        raise InputError(f"{path}: it holds no Polygon")
    return found


def _walk(item: Any) -> Iterator[list]:
    """Each polygon's rings, however it is wrapped. Points and lines are passed over."""
    kind = item["type"].casefold()
    if kind in ("polygon", "multipolygon"):
        yield from item["coordinates"] if kind == "multipolygon" else [item["coordinates"]]
    for inner in [*item.get("features", []), *item.get("geometries", []), item.get("geometry")]:
        if inner:
            yield from _walk(inner)
