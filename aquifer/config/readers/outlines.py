"""This reads polygons from the experiment file, from tables of vertices, and from layers."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from aquifer._support.intake.columns import label_key
from aquifer.base import Array, InputError
from aquifer.config.readers.layers import MapLayer, choices, read_layer
from aquifer.config.readers.rasters.files import is_raster
from aquifer.config.readers.rasters.properties import read_coded_zones
from aquifer.config.readers.reading import Reading, system_of
from aquifer.config.readers.tables import as_sheet, check_whole, read_columns
from aquifer.site.crs import LOCAL
from aquifer.site.domain import Domain
from aquifer.site.shapes.mending import mend
from aquifer.site.shapes.outline import MOST_HOLES, MOST_VERTICES, as_ring, box_corners, rings_of
from stein_cf.io import Table

Given = list[list[float]] | str
Rings = list[Array]  # These are a polygon's outline, and then its holes.

LINE_REACH = 0.01  # A line used as a region takes the edges within this share of its length.


@dataclass(frozen=True)
class Drawn:
    """This holds each feature's polygons as they were given, and any unclosed `lines`.

    They are in the system `crs`, or in the units of a `table`, or state neither.
    """

    place: str
    features: list[list[Rings]]
    crs: str | None = None
    table: Table | None = None
    layer: MapLayer | None = None
    lines: tuple[Array, ...] = ()

    @property
    def vertices(self) -> Array:
        return np.vstack([ring for each in self.features for rings in each for ring in rings])


def read_drawn(given: Given, key: str, *, open_lines: bool = False) -> Drawn:
    """Read polygons. In a table, a ring ends where the column "ring" changes, and a feature at
    "zone".
    """
    if isinstance(given, list):
        return Drawn(key, [[[np.reshape(given, (-1, 2))]]])
    if layer := read_layer(given):
        return _from_layer(layer, open_lines)
    optional = ("ring", "zone") if key.endswith("zones") else ("ring",)
    table, _ = read_columns(given, ("x", "y"), optional, MOST_VERTICES + MOST_HOLES + 1)
    check_whole(table, list(table.columns))
    vertices = np.column_stack([table.columns["x"], table.columns["y"]])
    rings = table.columns.get("ring", np.zeros(len(vertices)))
    features = [
        [[vertices[rows[part]] for part in runs_of(rings[rows])]]
        for rows in runs_of(np.array(table.texts.get("zone", np.zeros(len(vertices)))))
    ]
    return Drawn(given, features, system_of(table), table)


def polygons(drawn: Drawn, reading: Reading) -> list[list[Rings]]:
    """Return each feature's polygons in the site's coordinates. The vertices keep their order."""
    if drawn.table:
        reading.record(drawn.table)
        vertices = reading.table_points(drawn.table, drawn.crs)
    else:
        vertices = reading.located(drawn.vertices, Path(drawn.place).name, drawn.crs)
    if drawn.layer:
        reading.record(as_table(drawn.layer))
    sizes = [len(ring) for each in drawn.features for rings in each for ring in rings]
    pieces = iter(np.split(vertices, np.cumsum(sizes)))

    def place(number: int) -> str:
        return f"{drawn.place}, hole {number - 1}" if number else drawn.place

    return [
        [[as_ring(next(pieces), place(n)) for n in range(len(rings))] for rings in each]
        for each in drawn.features
    ]


def one_polygon(drawn: Drawn, key: str, reading: Reading) -> Rings:
    """Return the one polygon that was drawn. Others are allowed only if they fill its holes."""
    found = [rings for each in polygons(drawn, reading) for rings in each]
    largest, *others = sorted(found, key=lambda rings: -shapely.Polygon(rings[0]).area)
    holes = [shapely.make_valid(shapely.Polygon(hole)) for hole in largest[1:]]
    for outline, *_ in others:
        other = shapely.make_valid(shapely.Polygon(outline))
        if not any((other & hole).area > 0.99 * other.area for hole in holes):
            message = f"{drawn.place}: it holds {len(found)} polygons, and {key} takes one"
            if drawn.layer and len(drawn.features) > 1:
                message += f"; after the file's name, write one of {choices(drawn.layer)}"
            raise InputError(message)
    if others:
        reading.note(f"{key} is the largest polygon of its file. The others lie in its holes.")
    return largest


def read_region(given: Given, reading: Reading) -> list[list[float]]:
    """Return a polygon's vertices, with the first again at the end; or a box, if it was given as
    one.
    """
    if isinstance(given, list) and len(given) == 2:
        corners = reading.located(box_corners(np.array(given)), "A region")
        return given if np.array_equal(corners[::2], given) else corners.tolist()
    if isinstance(given, list):
        return reading.located(given, "A region").tolist()
    drawn = read_drawn(given, "a region", open_lines=True)
    if drawn.lines and not drawn.features:
        outline, *holes = _band(drawn, reading)
    else:
        outline, *holes = one_polygon(drawn, "a region", reading)
    if holes:
        raise InputError(f"{given}: a region may have no holes")
    return [*outline.tolist(), outline[0].tolist()]


def read_zones(
    given: list[Given] | str, reading: Reading, key: str = "field.zones", site: Domain | None = None
) -> list[shapely.Geometry]:
    """Read zones. Each feature of a file is one zone, though it may have several parts.

    So is each code that a raster has on the `site`.
    """
    zones: list[shapely.Geometry] = []
    for each in [given] if isinstance(given, str) else given:
        if site and isinstance(each, str) and is_raster(each):
            zones += read_coded_zones(each, site, reading)
            continue
        if isinstance(each, list):
            vertices = box_corners(np.array(each)) if len(each) == 2 else each
            features = [[[reading.located(vertices, key)]]]  # `as_zone` checks the polygon later.
        else:
            features = polygons(read_drawn(each, key), reading)
        for feature in features:
            parts = []
            for rings in feature:
                (outline, *holes), notes = mend(rings, f"Zone {len(zones) + 1}")
                reading.note(*notes)
                parts.append(shapely.Polygon(outline, holes))
            whole = len(parts) > 1 and shapely.is_valid(parts).all()
            zones.append(shapely.union_all(parts) if whole else _one_or_several(parts))
    return zones


def written_out(shape: shapely.Geometry) -> Given:
    """Return a shape as a key can hold it: the vertices of one line or one ring, or else WKT."""
    if isinstance(shape, shapely.LineString) or (
        shape.geom_type == "Polygon" and not shape.interiors
    ):
        return shapely.get_coordinates(shape).tolist()
    return shapely.to_wkt(shape, rounding_precision=-1)


def geojson_text(shapes: list[shapely.Geometry], crs: str | None) -> str:
    """Write shapes as GeoJSON. It always states a "crs", or a map program would assume degrees."""
    geometries = [shape.__geo_interface__ for shape in shapes]
    features = [{"type": "Feature", "properties": {}, "geometry": each} for each in geometries]
    content = (
        geometries[0] if len(shapes) == 1 else {"type": "FeatureCollection", "features": features}
    )
    name = re.sub(r"^EPSG:", "urn:ogc:def:crs:EPSG::", crs or LOCAL)
    return json.dumps(content | {"crs": {"type": "name", "properties": {"name": name}}}) + "\n"


def _one_or_several(parts: list[shapely.Polygon]) -> shapely.Geometry:
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


def _from_layer(layer: MapLayer, open_lines: bool) -> Drawn:
    """Return a layer's polygons. If it has none, each of its lines is taken to enclose one."""
    parts = [simple_parts(feature.geometry) for feature in layer.features]
    found = [[rings_of(p) for p in each if p.geom_type == "Polygon"] for each in parts]
    lines: tuple[Array, ...] = ()
    if not any(found):
        strings = [[p for p in each if isinstance(p, shapely.LineString)] for each in parts]
        lines = tuple(shapely.get_coordinates(p) for each in strings for p in each)
        found = [
            [[shapely.get_coordinates(p)] for p in each if p.is_closed or not open_lines]
            for each in strings
        ]
    if not (any(found) or lines):
        raise InputError(f"{layer.path}: it holds no Polygon")
    used = [feature for feature, each in zip(layer.features, found, strict=True) if each]
    layer = replace(layer, features=used or layer.features)
    return Drawn(str(layer.path), list(filter(None, found)), layer.crs, layer=layer, lines=lines)


def simple_parts(geometry: shapely.Geometry | None) -> list[shapely.Geometry]:
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [part for each in geometry.geoms for part in simple_parts(each)]
    return [geometry]


def _band(drawn: Drawn, reading: Reading) -> Rings:
    """Return the ground beside a line, cut off square at its ends."""
    name = Path(drawn.place).name
    lines = [shapely.LineString(reading.located(each, name, drawn.crs)) for each in drawn.lines]
    line = shapely.line_merge(shapely.MultiLineString(lines))
    band = line.buffer(LINE_REACH * line.length, cap_style="flat")
    if band.geom_type != "Polygon" or band.is_empty:
        raise InputError(f"{drawn.place}: its lines do not join, and a region takes one")
    reading.note(
        f"{name} is a line. It takes the edges within {LINE_REACH * line.length:.3g} of it."
    )
    return [ring[:-1] for ring in rings_of(band)]


def runs_of(labels: np.ndarray) -> list[np.ndarray]:
    """Return the places of each run of one label, however it is spelt."""
    keys = np.array([label_key(str(label)) for label in labels])
    return np.split(np.arange(len(keys)), np.flatnonzero(keys[1:] != keys[:-1]) + 1)


def as_table(layer: MapLayer, wanted: str = "polygon") -> Table:
    """Return a table with no columns, which only accounts for the features that were used."""
    used = [each.number for each in layer.features]
    others = sorted(set(range(1, layer.count + 1)) - set(used))
    skipped = {f"not picked, or no {wanted}": others} if others else {}
    return Table(layer.path, as_sheet(layer, []), {}, {}, used, skipped, {}, [], [*layer.doubts])
