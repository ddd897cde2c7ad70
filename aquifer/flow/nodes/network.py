"""The nodes must follow some lines inside a site: rivers, shores and the edges of sharp zones.

As users draw them they cross, overlap, and just miss each other. Here they become a plane network:
`Course`s that meet one another, and the rings, only at vertices which they share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
import shapely
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, Mask
from aquifer.site.edges import NO_FLOW, Ring
from aquifer.site.shapes.lines import arc_lengths, segments_along

Path = TypeVar("Path", bound=Ring)

SNAP = 2e-5  # Lines that pass closer than this, as a share of the site's size, are made to meet.
SAME = 1e-10  # Points closer than this differ only by rounding.


@dataclass(frozen=True, eq=False)
class Course(Ring):
    """This is an inner line.

    Unlike a `Ring`, it does not close, and it has the aquifer on both sides.
    """

    closed = False

    @cached_property
    def arc(self) -> Array:
        return arc_lengths(self.vertices)


@dataclass(frozen=True)
class Network:
    """This holds the site's `rings` and the `courses` inside.

    Simplifying must keep the `junctions`.
    """

    rings: list[Ring]
    courses: list[Course]
    junctions: Array

    @property
    def paths(self) -> list[Ring]:
        return [*self.rings, *self.courses]

    def at_junctions(self, path: Ring) -> Mask:
        return KDTree(self.junctions).query(path.vertices)[0] < SAME


def build_network(
    rings: list[Ring],
    lines: dict[int, shapely.Geometry],
    shapes: Sequence[shapely.Geometry],
    values_a_part: Sequence[int],
    unstretch: Array | None = None,
) -> Network:
    """Build the network from boundaries' `lines`, by their numbers, and from the edges of
    `shapes`.

    `values_a_part` has an entry for each boundary, as `Boundary.values_a_part` gives it. If the
    coordinates are stretched, values are spaced evenly in those that the matrix `unstretch` gives.
    """
    drawn = shapely.get_parts([*lines.values(), *shapely.boundary(shapes)])
    if not len(drawn):
        return Network(rings, [], np.empty((0, 2)))
    polygon = shapely.Polygon(rings[0].vertices, [ring.vertices for ring in rings[1:]])
    padded = polygon.buffer(2 * SNAP, quad_segs=1)
    near = shapely.intersection(shapely.union_all(drawn), padded)
    # Where a line crosses a ring, that must be a vertex, and not a point of the buffer's edge.
    crossings = shapely.get_coordinates(shapely.intersection(near, polygon.boundary))
    ends = shapely.get_coordinates(shapely.boundary(shapely.get_parts(list(lines.values()))))
    given = shapely.get_coordinates(drawn)  # These come first, so that no crossing moves one.
    given = given[shapely.contains_xy(padded, *given.T)]
    points, pairs, on_ring = _snapped(_segments(near), np.r_[given, crossings], rings)

    middles = shapely.points(points[pairs].mean(axis=1))
    edge = shapely.STRtree(shapely.linestrings(_segments(polygon.boundary)))
    beside = np.isin(np.arange(len(pairs)), edge.query(middles, "dwithin", 2 * SNAP)[0])
    shapely.prepare(polygon)
    pairs = pairs[shapely.contains(polygon, middles) & ~(beside & on_ring[pairs].all(axis=1))]

    meets = np.bincount(pairs.ravel(), minlength=len(points))
    at_end = KDTree(ends).query(points)[0] < 3 * SNAP
    is_junction = at_end | np.where(on_ring, meets > 0, (meets == 1) | (meets > 2))
    reach = polygon.buffer(SNAP)
    for line in lines.values():  # A line that runs along a ring may leave it for the outside.
        stretches = shapely.line_merge(shapely.intersection(line, reach))
        tips = shapely.get_coordinates(shapely.boundary(stretches))
        if len(tips) and len(points):
            is_junction[KDTree(points).query(tips)[1]] = True

    merged = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(points[pairs])))
    courses = [
        Course(vertices, np.full(len(vertices) - 1, NO_FLOW), np.zeros((len(vertices) - 1, 2)))
        for vertices in map(shapely.get_coordinates, shapely.get_parts(merged))
    ]
    rings = [_with_junctions(ring, points[is_junction & on_ring]) for ring in rings]
    return Network(
        [_with_owners(ring, lines, values_a_part, unstretch) for ring in rings],
        [_with_owners(course, lines, values_a_part, unstretch) for course in courses],
        points[is_junction],
    )


def _segments(shape: shapely.Geometry) -> Array:
    """Return the straight pieces of its lines, as (n, 2, 2)."""
    vertices, line = shapely.get_coordinates(shapely.get_parts(shape), return_index=True)
    return np.stack([vertices[:-1], vertices[1:]], axis=1)[line[1:] == line[:-1]]


def _snapped(segments: Array, further: Array, rings: list[Ring]) -> tuple[Array, Indices, Mask]:
    """Merge vertices that are closer than `SNAP`.

    Return the vertices, the pairs that are joined, and which vertices are on a ring.

    A segment that passes within `SNAP` of a vertex is led through it.
    """
    corners = np.vstack([ring.vertices for ring in rings])
    edges = np.vstack([_segments(shapely.LinearRing(ring.vertices)) for ring in rings])
    tree = shapely.STRtree(shapely.linestrings(edges))
    points = np.vstack([corners, further, *segments.transpose(1, 0, 2)])
    close, edge = tree.query_nearest(shapely.points(points), 2.5 * SNAP, all_matches=False)
    way = shapely.shortest_line(tree.geometries[edge], shapely.points(points[close]))
    points[close] = shapely.get_coordinates(way)[::2]

    # Each point yields to the first that is near it, so the rings' own vertices never move.
    leader = np.full(len(points), -1)
    for at, others in enumerate(KDTree(points).query_ball_point(points, 3 * SNAP)):
        if leader[at] < 0:
            leader[[other for other in others if leader[other] < 0]] = at
    kept, numbers = np.unique(leader, return_inverse=True)
    points = points[kept]
    pairs = numbers[len(numbers) - 2 * len(segments) :].reshape(2, -1).T
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]

    lines = shapely.linestrings(points[pairs])
    line, vertex = shapely.STRtree(shapely.points(points)).query(lines, "dwithin", SNAP)
    share = shapely.line_locate_point(lines[line], shapely.points(points[vertex]))
    order = np.lexsort((share, line))
    chained = [(a, b) for a, b in pairwise(order) if line[a] == line[b]]
    pairs = np.unique(np.sort(vertex[np.array(chained, np.intp).reshape(-1, 2)], axis=1), axis=0)
    return points, pairs, np.isin(kept, close)


def _with_junctions(ring: Ring, junctions: Array) -> Ring:
    line = shapely.LinearRing(ring.vertices)
    new = shapely.points(junctions[KDTree(ring.vertices).query(junctions)[0] > SAME])
    new = new[shapely.dwithin(line, new, SAME)]
    return ring.with_vertices_at(shapely.line_locate_point(line, new)) if len(new) else ring


def _with_owners(
    path: Path,
    lines: dict[int, shapely.Geometry],
    values_a_part: Sequence[int],
    unstretch: Array | None,
) -> Path:
    """Hand each edge to the last boundary whose line it lies on."""
    count = len(path.owners)
    first, second = path.vertices[:count], np.roll(path.vertices, -1, axis=0)[:count]
    owners, along = path.owners.copy(), path.along.copy()
    for owner, line in lines.items():
        shapely.prepare(line)
        mine = np.flatnonzero(owners < owner)
        for share in (0.5, 0, 1):
            places = shapely.points(first[mine] + share * (second - first)[mine])
            mine = mine[shapely.dwithin(line, places, 6 * SNAP)]
        if len(mine):
            owners[mine] = owner
            # Each end is found from within the edge, as a line that closes has two values there.
            inner = first[mine] + np.array([0.25, 0.75])[:, None, None] * (second - first)[mine]
            if unstretch is not None:
                line, inner = shapely.transform(line, lambda xy: xy @ unstretch), inner @ unstretch
            a, b = _how_far_along(line, values_a_part[owner], inner.reshape(-1, 2)).reshape(2, -1)
            along[mine] = np.clip(np.column_stack([1.5 * a - b / 2, 1.5 * b - a / 2]), 0, 1)
    return replace(path, owners=owners, along=along)


def _how_far_along(line: shapely.Geometry, values_a_part: int, places: Array) -> Array:
    """Return how far along a line's values each place is, from 0 to 1.

    Shapely's own function is too slow, since it tries every segment for every place.
    """
    ends, along = segments_along(line, values_a_part)
    segments, points = shapely.linestrings(ends), shapely.points(places)
    nearest = shapely.STRtree(segments).nearest(points)
    shares = np.nan_to_num(shapely.line_locate_point(segments[nearest], points, normalized=True))
    return along[nearest, 0] + shares * np.diff(along[nearest]).ravel()
