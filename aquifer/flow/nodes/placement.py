"""This places nodes on any site: along its rings and lines, at its wells, and in lattices between.

They are laid out in the site's own frame, where it has unit area and its first edge lies along x.
So turning, scaling or moving the site carries the nodes along, and large coordinates cost nothing.
If the site's anisotropy is known, the frame is also stretched until the flow in it is isotropic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, InputError
from aquifer.flow.nodes import inner
from aquifer.flow.nodes.boundary_nodes import BoundaryNodes, place_boundary_nodes
from aquifer.flow.nodes.network import build_network
from aquifer.flow.nodes.patches import Patches, find_patches, holding
from aquifer.flow.nodes.simplify import EDGE_TOLERANCE, GRADED_TOLERANCE, deviation, simplify
from aquifer.flow.nodes.spacing import FINEST, GROWTH, STEEP_GROWTH, Grading, Spacing, at_corners
from aquifer.site.site import Site

AT_WELL = 0.33  # At a well, the spacing is this share of the widest.
BOUNDARY_CLEARANCE = 0.61  # The other nodes stay this many spacings away from the boundary.
MOST_PLACED = 400_000  # A solver on more would take several gigabytes.
# A focus lists places, each with the spacing that it needs, as (x, y, spacing) in the user's units.
Focus = tuple[tuple[float, float, float], ...]
FOCUS_NODES = 1225  # Those spacings are for this many even nodes, and shrink in step with theirs.
GROWTH_IN_FOCUS = 0.16  # On that many, the spacing grows at this rate with the distance.
CLOSEST_IN_FOCUS = 3e-6  # With nodes any closer, rounding would spoil the triangulation.
# These are the two steps of a triangular lattice.
LATTICE = np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])


@dataclass(frozen=True)
class SiteFrame:
    """These are the site's own coordinates. The `axes` lead into them, and `back` leads out."""

    origin: Array
    axes: Array
    back: Array
    size: float

    def local(self, points: Array) -> Array:
        return (points - self.origin) @ self.axes.T / self.size

    def original(self, points: Array) -> Array:
        return self.origin + self.size * points @ self.back

    def shapes(self, shapes: Sequence[shapely.Geometry]) -> list[shapely.Geometry]:
        """Return lines or polygons in these coordinates."""
        return [shapely.transform(shape, self.local) for shape in shapes]


@dataclass(frozen=True)
class Nodes:
    """The nodes are in the site's frame: first the boundary's, then the wells', then the rest.

    Attributes
    ----------
    polygon
        The domain as it was simplified.
    vertices, moved
        How many vertices that has, and the furthest that an edge moved, in the user's units.
    zones
        The polygons at whose edges the field may jump.
    """

    site: Site
    frame: SiteFrame
    polygon: shapely.Polygon
    boundary: BoundaryNodes
    points: Array
    spacing: Spacing
    vertices: int
    moved: float
    zones: Sequence[shapely.Geometry]
    graded: bool
    focused: bool = False

    @property
    def wells(self) -> Indices:
        return len(self.boundary.points) + np.arange(len(self.site.wells))

    @cached_property
    def segment_lengths(self) -> Array:
        """Return the true length of each segment of the boundary, in the user's units."""
        lengths = self.boundary.lengths * self.frame.size
        if not self.site.anisotropy:
            return lengths
        chords = np.diff(self.boundary.points[self.boundary.ends], axis=1)[:, 0]
        return lengths * np.hypot(*(chords @ self.frame.back).T) / np.hypot(*chords.T)

    @property
    def are_uneven(self) -> bool:
        """Tell whether they crowd along lines, so that stencils must be chosen with more care."""
        return self.graded or bool(self.boundary.inner.any())

    @property
    def widest(self) -> float:
        """Return the usual spacing, in the user's units."""
        return self.spacing.widest * self.frame.size

    @cached_property
    def patches(self) -> Patches:
        return find_patches(self.points, self.polygon, self.boundary)

    @cached_property
    def well_sides(self) -> Indices:
        """Return the side that each well is on. A well is on no line, so its node has only one."""
        return np.searchsorted(self.patches.sides[0], self.wells)

    @cached_property
    def regions(self) -> tuple[np.ndarray, Indices]:
        """Return the true pieces into which the zones cut the site, and the one for each patch."""
        (whole,) = self.frame.shapes([self.site.polygon])
        if not self.zones:
            return np.array([whole]), np.zeros(self.patches.count, np.intp)
        edges = shapely.union_all(shapely.boundary([whole, *self.zones]))
        pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
        pieces = pieces[shapely.contains(whole, shapely.point_on_surface(pieces))]
        holders = holding(shapely.STRtree(pieces), self.patches.centres)
        return pieces, self.patches.most_common(holders)

    @cached_property
    def field_points(self) -> Array:
        """Return a point for each side of a node, in the user's coordinates.

        None is on a zone's edge.
        """
        nodes, patches = self.patches.sides
        points = self.points[nodes]
        if self.zones:
            pieces, of_patches = self.regions
            points = inner.just_inside(points, pieces, of_patches[patches])
        return np.clip(self.frame.original(points), *self.site.extent)


def widest_spacing(count: float) -> float:
    """Return the spacing of a triangular lattice with this many nodes on a unit area."""
    return 1 / np.sqrt(count * LATTICE[1, 1])


def site_frame(site: Site) -> SiteFrame:
    origin, second = site.rings[0].vertices[:2]
    stretch = site.anisotropy.stretch() if site.anisotropy else np.eye(2)
    first_edge = stretch @ (second - origin)
    cos, sin = first_edge / np.linalg.norm(first_edge)
    turn = np.array([[cos, sin], [-sin, cos]])
    return SiteFrame(origin, turn @ stretch, turn @ np.linalg.inv(stretch), site.size)


def place_nodes(
    site: Site,
    count: float,
    zones: Sequence[shapely.Geometry] = (),
    grading: Grading | None = None,
    focus: Focus = (),
) -> Nodes:
    """Place about `count` even nodes, and more where the head is not smooth.

    A `grading` asks for more where the solver errs, and a `focus` where the head changes quickly.
    """
    frame = site_frame(site)
    zones = frame.shapes(zones)
    inner.check_widths(zones, site.size)
    lines = {n: each.line for n, each in enumerate(site.boundaries) if each.line is not None}
    areas = [each.area for each in site.boundaries if isinstance(each.area, shapely.Geometry)]
    network = build_network(
        [replace(ring, vertices=frame.local(ring.vertices)) for ring in site.rings],
        dict(zip(lines, frame.shapes(list(lines.values())), strict=True)),
        [*frame.shapes(areas), *zones],
        [each.values_a_part for each in site.boundaries],
        frame.back if site.anisotropy else None,
    )
    rings = network.rings
    wells = inner.off_the_lines(frame.local(site.well_points), site, network, zones)

    spacing = Spacing(widest_spacing(count))
    edges = shapely.multilinestrings([shapely.linearrings(ring.vertices) for ring in rings])
    room = np.minimum(shapely.distance(edges, shapely.points(wells)), _nearest_other(wells))
    room = np.minimum(room, inner.distance_to(network, wells))
    spacing = spacing.refine_at(wells, np.minimum(AT_WELL * spacing.widest, 0.43 * room))
    if grading:
        growth = min(grading.slope * spacing.widest, GROWTH)
        spacing = spacing.refine_at(grading.places, grading.shares * spacing.widest, growth)
    if focus:
        places, closest = np.hsplit(np.array(focus), [2])
        coarseness = spacing.widest / widest_spacing(FOCUS_NODES)
        closest = np.maximum(coarseness * closest[:, 0] / site.size, CLOSEST_IN_FOCUS)
        growth = min(coarseness * GROWTH_IN_FOCUS, STEEP_GROWTH)
        spacing = spacing.refine_at(frame.local(places), closest, growth)
    # A ring has at least this many nodes, so a small hole has as many as a whole side.
    fewest = max(1.07 * np.sqrt(count), 13)
    own = [replace(spacing, widest=min(spacing.widest, ring.arc[-1] / fewest)) for ring in rings]
    own += [inner.spacing_along(course, spacing, fewest) for course in network.courses]
    kept = simplify(
        network,
        list(own),
        GRADED_TOLERANCE if grading else EDGE_TOLERANCE,
        inner.slacks(network, zones),
        shapely.union_all(shapely.buffer(shapely.points(wells), room / 2)),
    )
    for ring, each, around in zip(rings, kept, own, strict=False):
        corners = ring.vertices[each]
        kinds = site.edge_kinds[ring.owners]
        needed = at_corners(ring, each, kinds, around(corners))
        if grading:  # With nodes any closer, rounding would spoil the triangulation.
            needed = np.maximum(needed, FINEST * spacing.widest)
        spacing = spacing.refine_at(corners, needed)
    if network.courses:
        lakes = [each.area for each in site.boundaries if each.kind == "head" and each.area]
        spacing = inner.refined(spacing, network, kept, own, site, frame.shapes(lakes), zones)

    length = sum(path.arc[-1] for path in network.paths)
    _check_count(
        length / spacing.widest
        + 50 * (len(spacing.places) - len(grading.places if grading else ()))
    )
    outline, *holes = (ring.vertices[each] for ring, each in zip(rings, kept, strict=False))
    polygon = shapely.Polygon(outline, holes)
    boundary = place_boundary_nodes(network.paths, kept, spacing, wells)
    others = np.concatenate([wells, inner.down_thin_zones(boundary, zones, wells, spacing)])
    if len(others) > len(wells):
        boundary = place_boundary_nodes(network.paths, kept, spacing, others)
    rest = _clear_of(_lattices(polygon, spacing), boundary, others, spacing)
    points = np.concatenate([boundary.points, others, rest])
    _check_count(len(points))
    moved = frame.size * max(map(deviation, rings, kept))
    vertices = sum(map(len, kept[: len(rings)]))
    return Nodes(
        site,
        frame,
        polygon,
        boundary,
        points,
        spacing,
        vertices,
        moved,
        zones,
        bool(grading or focus),
        bool(focus),
    )


def _nearest_other(points: Array) -> Array:
    """Return the distance from each point to the nearest other."""
    return KDTree(points).query(points, [2])[0][:, 0]


def _check_count(count: float) -> None:
    if count > MOST_PLACED:
        raise InputError(
            f"this site needs about {count:,.0f} nodes, and the limit is {MOST_PLACED:,}; "
            "lower solver.nodes, or leave out small holes, zones and wells"
        )


def _lattices(polygon: shapely.Polygon, spacing: Spacing) -> Array:
    """Return a lattice over the polygon, halved again and again towards each place that
    needs it.
    """
    to_lattice = np.linalg.inv(LATTICE * spacing.widest)
    # This offset keeps any node from falling exactly on a threshold.
    offset = np.array([0.318, 0.577])
    corners = shapely.get_coordinates(polygon) @ to_lattice - offset
    found = [_box(corners.min(axis=0), corners.max(axis=0))]
    for place, closest, growth in zip(
        spacing.places, spacing.closest, spacing.growths, strict=True
    ):
        step = 1 / 2
        while (reach := (np.sqrt(2) * step - closest / spacing.widest) / growth) > 0:
            centre = place @ to_lattice - offset
            near = step * _box((centre - 1.2 * reach) / step, (centre + 1.2 * reach) / step)
            found.append(near[np.linalg.norm((near - centre) @ LATTICE, axis=1) < reach])
            step /= 2
    # Halving is exact in binary, so a node that two lattices share is the same number in both.
    points = (np.unique(np.concatenate(found), axis=0) + offset) @ LATTICE * spacing.widest
    return points[shapely.contains_xy(polygon, *points.T)]


def _box(lower: Array, upper: Array) -> Array:
    """Return the points with whole coordinates in a box."""
    ticks = map(np.arange, np.ceil(lower), np.floor(upper) + 1)
    return np.stack(np.meshgrid(*ticks), axis=-1, dtype=float).reshape(-1, 2)


def _clear_of(points: Array, boundary: BoundaryNodes, others: Array, spacing: Spacing) -> Array:
    """Return those of the points that crowd neither the boundary nor the other nodes."""
    middles, radii = boundary.circles
    taken = np.concatenate([boundary.points, middles, others])
    clear = KDTree(taken).query(points)[0] > BOUNDARY_CLEARANCE * spacing(points)
    for inside in KDTree(points).query_ball_point(middles, 1.07 * radii):
        clear[inside] = False
    return points[clear]
