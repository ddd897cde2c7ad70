"""Polygons from the experiment file, from tables and from GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from aquifer._support.columns import read_columns, whole_columns
from aquifer.base import Array, InputError
from aquifer.config.schema.site import MOST_HOLES, MOST_VERTICES
from stein_cf.io.sheets import read_text

Given = list[list[float]] | str
Rings = list[Array]  # A polygon's outline, and then its holes.


def read_domain(outline: Given, holes: list[Given]) -> Rings:
    """The outline and the holes, checked. Vertices keep their order, and so their numbers."""
    rings = _one_polygon(outline, "domain.outline")
    for number, hole in enumerate(holes):
        rings += [polygon[0] for polygon in _polygons(hole, f"domain.holes, hole {number}")]
    if (count := sum(map(len, rings))) > MOST_VERTICES or len(rings) > MOST_HOLES + 1:
        raise InputError(
            f"the domain has {count:,} vertices and {len(rings) - 1} holes; the limits are "
            f"{MOST_VERTICES:,} and {MOST_HOLES}"
        )
    whole, *gaps = map(shapely.Polygon, rings)
    for number, gap in enumerate(gaps):
        if not whole.contains_properly(gap):
            raise InputError(f"hole {number} of the domain is not wholly inside the outline")
        for other in np.flatnonzero(shapely.intersects(gap, gaps[:number])):
            raise InputError(f"holes {other} and {number} of the domain touch or overlap")
    if whole.length > 1000 * np.sqrt(whole.area):
        raise InputError("domain.outline is too thin; check that x and y are in the same units")
    return rings


def read_region(given: Given, key: str) -> shapely.Polygon:
    """A polygon, or the box with two given corners."""
    if isinstance(given, list) and len(given) == 2:
        (x0, y0), (x1, y1) = given
        given = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
    outline, *holes = _one_polygon(given, key)
    if holes:
        raise InputError(f"{key}: a region may have no holes")
    return shapely.Polygon(outline)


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
        return [[_checked(np.reshape(given, (-1, 2)), key)]]
    path = Path(given)
    found = _from_geojson(path) if path.suffix.lower().endswith("json") else [_from_table(path)]
    places = [given, *(f"{given}, hole {number}" for number in range(max(map(len, found))))]
    return [list(map(_checked, rings, places)) for rings in found]


def _checked(vertices: Array, place: str) -> Array:
    """A simple ring, without the last vertex if that repeats the first."""
    if len(vertices) > MOST_VERTICES + 1:
        raise InputError(f"{place}: {len(vertices):,} vertices; the limit is {MOST_VERTICES:,}")
    if not np.abs(vertices).max(initial=0) <= 1e15:
        raise InputError(f"{place}: a coordinate is not finite, or is absurdly large")
    if len(vertices) > 1 and np.array_equal(vertices[0], vertices[-1]):
        vertices = vertices[:-1]
    if len(np.unique(vertices, axis=0)) < 3:
        raise InputError(f"{place}: a polygon needs at least 3 different vertices")
    polygon = shapely.Polygon(vertices)
    if polygon.convex_hull.area <= 1e-12 * polygon.length**2:
        raise InputError(f"{place}: the vertices lie in a line, and enclose no area")
    if not polygon.is_valid:
        where = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise InputError(
            f"{place}: the line crosses or touches itself at ({where}); list the vertices in "
            "order round the polygon"
        )
    return vertices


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
