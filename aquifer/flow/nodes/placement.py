"""Node placement for any site: along its rings, at its wells, and in triangular lattices between.

They are laid out in the site's own frame, where it has unit area and its first edge lies along x.
So turning, scaling or moving the site carries the nodes along, and large coordinates cost nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, InputError
from aquifer.flow.nodes.boundary_nodes import BoundaryNodes, place_boundary_nodes
from aquifer.flow.nodes.simplify import deviation, simplify
from aquifer.flow.nodes.spacing import GROWTH, Spacing, at_corners
from aquifer.site.site import Site

AT_WELL = 0.33  # The spacing there, as a share of the widest.
MARGIN = 0.61  # Between the boundary and the other nodes, in spacings.
MOST_PLACED = 400_000  # A solver on more would take several gigabytes.
LATTICE = np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])  # The two steps of a triangular lattice.


@dataclass(frozen=True)
class Frame:
    """The site's own coordinates."""

    origin: Array
    axes: Array
    size: float

    def local(self, points: Array) -> Array:
        return (points - self.origin) @ self.axes.T / self.size

    def original(self, points: Array) -> Array:
        return self.origin + self.size * points @ self.axes


@dataclass(frozen=True)
class Nodes:
    """Nodes in the site's frame: first those on the boundary, then one at each well, then the rest.

    Attributes
    ----------
    polygon
        The domain as it was simplified.
    vertices, moved
        How many vertices that has, and the furthest that an edge moved, in the user's units.
    """

    site: Site
    frame: Frame
    polygon: shapely.Polygon
    boundary: BoundaryNodes
    points: Array
    spacing: Spacing
    vertices: int
    moved: float

    @property
    def wells(self) -> Indices:
        return len(self.boundary.points) + np.arange(len(self.site.wells))

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)


def place_nodes(site: Site, count: int) -> Nodes:
    """About `count` evenly spaced nodes, and more where the head is not smooth."""
    origin, second = site.rings[0].vertices[:2]
    cos, sin = (second - origin) / np.linalg.norm(second - origin)
    frame = Frame(origin, np.array([[cos, sin], [-sin, cos]]), site.size)
    rings = [replace(ring, vertices=frame.local(ring.vertices)) for ring in site.rings]
    wells = frame.local(site.well_points)

    spacing = Spacing(1 / np.sqrt(count * LATTICE[1, 1]))
    edges = shapely.multilinestrings([shapely.linearrings(ring.vertices) for ring in rings])
    room = np.minimum(shapely.distance(edges, shapely.points(wells)), _nearest_other(wells))
    spacing = spacing.refine_at(wells, np.minimum(AT_WELL * spacing.widest, 0.43 * room))
    fewest = max(1.07 * np.sqrt(count), 13)  # On a ring: a small hole has as many as a whole side.
    own = [replace(spacing, widest=min(spacing.widest, ring.arc[-1] / fewest)) for ring in rings]
    kept = simplify(
        rings, list(own), shapely.union_all(shapely.buffer(shapely.points(wells), room / 2))
    )
    for ring, each, around in zip(rings, kept, own, strict=True):
        corners = ring.vertices[each]
        needed = at_corners(ring, each, site.edge_kinds[ring.owners], around(corners))
        spacing = spacing.refine_at(corners, needed)

    _check_count(sum(ring.arc[-1] for ring in rings) / spacing.widest + 50 * len(spacing.places))
    outline, *holes = (ring.vertices[each] for ring, each in zip(rings, kept, strict=True))
    polygon = shapely.Polygon(outline, holes)
    boundary = place_boundary_nodes(rings, kept, spacing, wells)
    inner = _clear_of(_lattices(polygon, spacing), boundary, wells, spacing)
    points = np.concatenate([boundary.points, wells, inner])
    _check_count(len(points))
    moved = frame.size * max(map(deviation, rings, kept))
    return Nodes(site, frame, polygon, boundary, points, spacing, sum(map(len, kept)), moved)


def _nearest_other(points: Array) -> Array:
    """The distance from each point to the nearest other."""
    return KDTree(points).query(points, [2])[0][:, 0]


def _check_count(count: float) -> None:
    if count > MOST_PLACED:
        raise InputError(
            f"this site needs about {count:,.0f} nodes, and the limit is {MOST_PLACED:,}; "
            "lower solver.nodes, or leave out small holes and wells"
        )


def _lattices(polygon: shapely.Polygon, spacing: Spacing) -> Array:
    """A lattice over the polygon, halved again and again towards each place that needs it."""
    to_lattice = np.linalg.inv(LATTICE * spacing.widest)
    offset = np.array([0.318, 0.577])  # So that no node falls just on a threshold.
    corners = shapely.get_coordinates(polygon) @ to_lattice - offset
    found = [_box(corners.min(axis=0), corners.max(axis=0))]
    for place, closest in zip(spacing.places, spacing.closest, strict=True):
        step = 1 / 2
        while (reach := (np.sqrt(2) * step - closest / spacing.widest) / GROWTH) > 0:
            centre = place @ to_lattice - offset
            near = step * _box((centre - 1.2 * reach) / step, (centre + 1.2 * reach) / step)
            found.append(near[np.linalg.norm((near - centre) @ LATTICE, axis=1) < reach])
            step /= 2
    # Halving is exact in binary, so a node that two lattices share is the same number in both.
    points = (np.unique(np.concatenate(found), axis=0) + offset) @ LATTICE * spacing.widest
    return points[shapely.contains_xy(polygon, *points.T)]


def _box(lower: Array, upper: Array) -> Array:
    """The points with whole coordinates in a box."""
    ticks = map(np.arange, np.ceil(lower), np.floor(upper) + 1)
    return np.stack(np.meshgrid(*ticks), axis=-1, dtype=float).reshape(-1, 2)


def _clear_of(points: Array, boundary: BoundaryNodes, wells: Array, spacing: Spacing) -> Array:
    """Those of the points that crowd neither the boundary nor a well."""
    middles, radii = boundary.circles
    taken = np.concatenate([boundary.points, middles, wells])
    clear = KDTree(taken).query(points)[0] > MARGIN * spacing(points)
    for inside in KDTree(points).query_ball_point(middles, 1.07 * radii):
        clear[inside] = False
    return points[clear]
