"""This takes in lines across a site, such as a river's course."""

from typing import Any, TypeAlias

import numpy as np
import shapely
from scipy.spatial import KDTree

from aquifer._support.arguments import LARGEST
from aquifer.base import Array, InputError
from aquifer.site.shapes.mending import MENDING_TOLERANCE
from aquifer.site.shapes.outline import MOST_VERTICES, as_vertices

Line: TypeAlias = shapely.LineString | shapely.MultiLineString


def as_line(name: str, given: Any, *, join: bool = True) -> Line:
    """Make a line from vertices, a table or shapely's lines.

    Parts that meet end to end are joined, whatever their order and direction, unless told not to.
    """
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
    return _joined(lines) if join else shapely.MultiLineString(lines)


def _joined(lines: list[shapely.LineString]) -> Line:
    """Join reaches. The whole runs the way that most of its length was drawn."""
    as_drawn = shapely.line_merge(shapely.MultiLineString(lines), directed=True)
    if isinstance(as_drawn, shapely.LineString):
        return as_drawn
    parts = with_ends_met(list(map(shapely.get_coordinates, lines)))
    # A reach that was digitised twice counts once.
    distinct = {shapely.LineString(part).normalize(): part for part in parts}
    line = shapely.line_merge(shapely.MultiLineString(list(distinct.values())))
    if not isinstance(line, shapely.LineString):
        return shapely.line_merge(shapely.MultiLineString(parts), directed=True)
    reaches = [shapely.LineString(part) for part in distinct.values()]
    inner = [reach.interpolate([0.25, 0.75], normalized=True) for reach in reaches]
    advances = np.diff(shapely.line_locate_point(line, inner)).ravel()
    # The first reach decides a tie.
    return line if advances.sum() + 1e-6 * advances[0] > 0 else line.reverse()


def with_ends_met(parts: list[Array]) -> list[Array]:
    """Move each end of a part onto an earlier end that it misses only by a slip of the hand."""
    ends = np.array([part[[0, -1]] for part in parts]).reshape(-1, 2)
    lengths = [arc_lengths(part)[-1] for part in parts]
    reach = min(MENDING_TOLERANCE * sum(lengths), 0.25 * min(lengths))
    for first, second in sorted(KDTree(ends).query_pairs(reach)):
        ends[second] = ends[first]
    pairs = ends.reshape(-1, 2, 2)
    return [np.vstack([a, part[1:-1], b]) for part, (a, b) in zip(parts, pairs, strict=True)]


def where_it_parts(line: shapely.MultiLineString) -> Array:
    """Return a place where a line branches, or else where its first part is nearest another."""
    parts = shapely.get_parts(line)
    ends = np.array([shapely.get_coordinates(part)[[0, -1]] for part in parts]).reshape(-1, 2)
    _, first, counts = np.unique(ends, axis=0, return_index=True, return_counts=True)
    if counts.max() > 2:
        return ends[first[np.argmax(counts)]]
    return shapely.get_coordinates(shapely.shortest_line(parts[0], shapely.union_all(parts[1:])))[0]


def segments_along(line: Line, values_a_part: int = 0) -> tuple[Array, Array]:
    """Return a line's straight pieces as (n, 2, 2), and how far along its values each starts and
    ends, from 0 to 1.

    If each part has its own `values_a_part`, they are laid end to end, a step apart.
    """
    parts = [shapely.get_coordinates(part) for part in shapely.get_parts(line)]
    arcs = list(map(arc_lengths, parts))
    if count := values_a_part:
        ticks = [n * count + (count - 1) * arc / arc[-1] for n, arc in enumerate(arcs)]
    else:
        starts = np.cumsum([0, *(arc[-1] for arc in arcs)])
        ticks = [start + arc for start, arc in zip(starts[:-1], arcs, strict=True)]
    segments = np.concatenate([np.stack([part[:-1], part[1:]], axis=1) for part in parts])
    along = np.concatenate([np.column_stack([each[:-1], each[1:]]) for each in ticks])
    return segments, along / ticks[-1][-1]


def arc_lengths(vertices: Array) -> Array:
    """Return the distance along a line to each of its (n, 2) vertices."""
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))]
