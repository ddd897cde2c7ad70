"""This takes in polygons: a site's outline and holes, and the regions that pick its edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import LARGEST, as_array
from aquifer._support.intake.columns import is_table, table_columns
from aquifer._support.intake.conversion import Converter
from aquifer.base import Array, InputError
from aquifer.site.shapes.mending import find_fault, mend

MOST_VERTICES = 50_000
MOST_HOLES = 200
# A perimeter of more than this many square roots of the area suggests mixed units.
LONGEST_PERIMETER = 1000


def as_rings(name: str, given: Any, converter: Converter | None = None) -> list[Array]:
    """Return the outline and any holes of a shapely polygon, or the one ring of vertices or a
    table.
    """
    if isinstance(given, shapely.MultiPolygon) and len(given.geoms) == 1:
        given = given.geoms[0]
    if isinstance(given, shapely.Polygon) and not given.is_empty:
        outline, *holes = rings_of(given)
        inner = [as_ring(hole, f"{name}, hole {n}") for n, hole in enumerate(holes)]
        return [as_ring(outline, name), *inner]
    if isinstance(given, shapely.LineString):
        given = shapely.get_coordinates(given)
    if isinstance(given, shapely.Geometry):
        raise InputError(f"{name} must be one polygon, not this {given.geom_type}")
    return [as_ring(as_vertices(name, given, converter), name)]


def as_vertices(name: str, given: Any, converter: Converter | None = None) -> Array:
    """Take vertices as rows of (x, y), or as a table with those columns."""
    if is_table(given):
        given = table_columns(name, given, ("x", "y"), ()).points(converter or Converter())
    vertices = as_array(name, given)
    if vertices.size and vertices.shape[1:] != (2,):
        raise InputError(f"{name} must be rows of (x, y), not of shape {vertices.shape}")
    return vertices.reshape(-1, 2)


def as_region(name: str, given: Any) -> shapely.Polygon:
    """Return a polygon with no holes, or the box with two given corners."""
    if not (isinstance(given, shapely.Geometry) or is_table(given)):
        given = as_array(name, given)
        if given.shape == (2, 2):
            given = box_corners(given)
    outline, *holes = as_rings(name, given)
    if holes:
        raise InputError(f"{name}: a region may have no holes")
    return shapely.Polygon(mend([outline], name)[0][0])


def rings_of(polygon: shapely.Polygon) -> list[Array]:
    """Return the vertices of its outline and then of each hole, with the first again at the end."""
    return list(map(shapely.get_coordinates, shapely.get_rings(polygon)))


def box_corners(opposite: Array) -> Array:
    (x0, y0), (x1, y1) = opposite
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])


def as_ring(vertices: Array, place: str) -> Array:
    """Check a ring, and drop a last vertex that repeats the first.

    Refuse a fault too large to mend.
    """
    if len(vertices) > MOST_VERTICES + 1:
        raise InputError(f"{place}: {len(vertices):,} vertices; the limit is {MOST_VERTICES:,}")
    if not np.abs(vertices).max(initial=0) <= LARGEST:
        raise InputError(f"{place}: a coordinate is not finite, or is absurdly large")
    if len(vertices) > 1 and np.array_equal(vertices[0], vertices[-1]):
        vertices = vertices[:-1]
    if len(np.unique(vertices, axis=0)) < 3:
        raise InputError(f"{place}: a polygon needs at least 3 different vertices")
    polygon = shapely.Polygon(vertices)
    if polygon.convex_hull.area <= 1e-12 * polygon.length**2:
        raise InputError(f"{place}: the vertices lie in a line, and enclose no area")
    if not polygon.is_valid and (fault := find_fault(mend([vertices], place)[0])) is not None:
        raise InputError(
            f"{place}: the line crosses or touches itself at ({fault[0]:.10g}, {fault[1]:.10g}); "
            "move the vertices there apart, or list them in order round the polygon"
        )
    return vertices


def checked_domain(rings: Sequence[Array]) -> tuple[list[Array], list[str]]:
    """Check that the holes lie inside the outline and apart.

    Return the rings, and any note on mending.
    """
    count = sum(map(len, rings))
    if count > MOST_VERTICES or len(rings) > MOST_HOLES + 1:
        raise InputError(
            f"the domain has {count:,} vertices and {len(rings) - 1} holes; the limits are "
            f"{MOST_VERTICES:,} and {MOST_HOLES}"
        )
    mended, notes = mend(rings, "The edge of the domain")
    if (fault := find_fault(mended)) is not None:
        # Each ring is mended alone, so that the fault that is left can be named.
        mended = [mend([ring], "")[0][0] for ring in rings]
        fault = find_fault(mended)
    place = "" if fault is None else f", at ({fault[0]:.10g}, {fault[1]:.10g})"
    outline, *holes = map(shapely.Polygon, mended)
    for number, hole in enumerate(holes):
        if not outline.contains_properly(hole):
            raise InputError(f"hole {number} of the domain is not wholly inside the outline{place}")
        touched = np.flatnonzero(shapely.intersects(hole, holes[:number]))
        if len(touched):
            raise InputError(
                f"holes {touched[0]} and {number} of the domain touch or overlap{place}"
            )
    if outline.length > LONGEST_PERIMETER * np.sqrt(outline.area):
        raise InputError("the outline is too thin; check that x and y are in the same units")
    return mended, notes
