"""This takes in lines across a site, such as a river's course."""

from typing import Any, TypeAlias

import numpy as np
import shapely

from aquifer._support.arguments import LARGEST
from aquifer.base import Array, InputError
from aquifer.site.shapes.outline import MOST_VERTICES, as_vertices

Line: TypeAlias = shapely.LineString | shapely.MultiLineString


def as_line(name: str, given: Any) -> Line:
    """Make a line from vertices, a table or shapely's lines. Parts that run on are joined."""
    if isinstance(given, shapely.Geometry) and not isinstance(given, Line):
        raise InputError(f"{name} must be a line, not this {given.geom_type}")
    if isinstance(given, Line):
        parts = list(map(shapely.get_coordinates, shapely.get_parts(given)))
    else:
        parts = [as_vertices(name, given)]
    if (count := sum(map(len, parts))) > MOST_VERTICES:
        raise InputError(f"{name}: {count:,} vertices; the limit is {MOST_VERTICES:,}")
    if not all(np.abs(part).max(initial=0) <= LARGEST for part in parts):
        raise InputError(f"{name}: a coordinate is not finite, or is absurdly large")
    lines = [shapely.LineString(part) for part in parts if len(np.unique(part, axis=0)) > 1]
    if not lines:
        raise InputError(f"{name}: a line needs at least 2 different vertices")
    if len(lines) == 1:
        return lines[0]
    return shapely.line_merge(shapely.MultiLineString(lines), directed=True)


def arc_lengths(vertices: Array) -> Array:
    """Return the distance along a line to each of its (n, 2) vertices."""
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))]
