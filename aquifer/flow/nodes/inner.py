"""The lines inside a site need care with the nodes at wells, at corners, and in thin zones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from aquifer.base import Array, Indices, InputError
from aquifer.flow.nodes.boundary_nodes import BoundaryNodes
from aquifer.flow.nodes.network import SNAP, Course, Network
from aquifer.flow.nodes.simplify import corners_of
from aquifer.flow.nodes.spacing import STEEP_GROWTH, Spacing, at_inner_corners
from aquifer.site.edges import NO_FLOW
from aquifer.site.site import Site

Shapes = Sequence[shapely.Geometry]

CLEARANCE = 5e-4  # A well's node stays this far from a river, as a share of the site's size.
# The spacing along a curve is cut to this share. Its chords then cut off an eighth as much.
ON_CURVES = 0.35
WIDTH_KEPT = 0.02  # A zone's edge may move by this share of the zone's width.
INSIDE = 1e-7  # For a node on a zone's edge, the field is read this far inside the zone.
THINNEST = 4 * SNAP
# A zone that is thinner than this many spacings has nodes on its edges alone.
THINNEST_FILLED = 0.05


def check_widths(zones: Shapes, size: float) -> None:
    """Refuse a zone so thin that its two sides would be made to meet, and it would vanish."""
    for zone in zones:
        if width_of(zone) < THINNEST:
            raise InputError(
                f"a sharp zone is only about {size * width_of(zone):.2g} wide, and the least is "
                f"{size * THINNEST:.2g}. Widen it; for a barrier, raise its kappa by the same "
                "factor"
            )


def distance_to(network: Network, points: Array) -> Array:
    """Return the distance from each point to the nearest inner line."""
    if not network.courses:
        return np.full(len(points), np.inf)
    return shapely.distance(_lines(network), shapely.points(points))


def off_the_lines(wells: Array, site: Site, network: Network, zones: Shapes) -> Array:
    """Return the places of the wells' nodes.

    The node of a well in a river stands just beside it.
    """
    wells = wells.copy()
    ring = CLEARANCE * np.exp(1j * (0.1 + np.arange(16) * np.pi / 8))
    for at in np.flatnonzero(distance_to(network, wells) < 5 * SNAP):
        if shapely.dwithin(shapely.boundary(zones), shapely.Point(wells[at]), 5 * SNAP).any():
            well = site.wells[at]
            raise InputError(
                f"the well {well.name!r}, at ({well.x:.10g}, {well.y:.10g}), is on the sharp edge "
                "of a zone; move it into the zone that it draws from"
            )
        around = wells[at] + np.column_stack([ring.real, ring.imag])
        wells[at] = around[np.argmax(distance_to(network, around))]
    return wells


def spacing_along(course: Course, spacing: Spacing, fewest: float) -> Spacing:
    """Return the spacing along a line's curves.

    A small loop gets nodes as close as a hole's `fewest`.
    """
    is_loop = np.array_equal(course.vertices[0], course.vertices[-1])
    closest = ON_CURVES * course.arc[-1] / fewest if is_loop else np.inf
    return replace(spacing, widest=min(ON_CURVES * spacing.widest, closest))


def slacks(network: Network, zones: Shapes) -> list[Array]:
    """Return how far each vertex of each path may be missed, so that a thin barrier keeps its
    width.
    """
    found = [np.full(len(path.vertices), np.inf) for path in network.paths]
    for part in shapely.get_parts(zones):
        edge = part.boundary
        shapely.prepare(edge)
        for path, slack in list(zip(network.paths, found, strict=True))[len(network.rings) :]:
            on_edge = shapely.dwithin(edge, shapely.points(path.vertices), 4 * SNAP)
            slack[on_edge] = np.minimum(slack[on_edge], WIDTH_KEPT * width_of(part))
    return found


def refined(
    spacing: Spacing,
    network: Network,
    kept: list[Indices],
    own: list[Spacing],
    site: Site,
    lakes: Shapes,
    zones: Shapes,
) -> Spacing:
    """Return a closer spacing round small loops, and at the inner lines' corners, tips and
    junctions.
    """
    shores, zone_edges = (shapely.union_all(shapely.boundary(each)) for each in (lakes, zones))
    edges, kinds = [], []
    for path, each, along in zip(network.paths, kept, own, strict=True):
        corners = corners_of(path, each)
        edges.append(np.stack([corners[:-1], corners[1:]], axis=1))
        if path.closed:
            kinds.append(np.full(len(each), "ring"))
            continue
        owners = path.owners[each[:-1]]
        on_path = shapely.points((path.vertices[each[:-1]] + path.vertices[each[:-1] + 1]) / 2)
        on_lake = shapely.dwithin(shores, on_path, 4 * SNAP)
        on_zone = shapely.dwithin(zone_edges, on_path, 4 * SNAP)
        fixed = on_lake | (site.edge_kinds[owners] == "head")
        kinds.append(np.select([fixed, on_zone & (owners == NO_FLOW)], ["head", "zone"], "river"))
        if along.widest < ON_CURVES * spacing.widest:
            closest = along.widest / ON_CURVES
            loop = shapely.LineString(corners)
            ticks = np.arange(0, loop.length, 1.01 * closest)
            places = shapely.get_coordinates(shapely.line_interpolate_point(loop, ticks))
            spacing = spacing.refine_at(places, np.full(len(places), closest))
    places, needed, of_zones = at_inner_corners(
        np.concatenate(edges), np.concatenate(kinds), spacing.widest
    )
    spacing = spacing.refine_at(places[~of_zones], needed[~of_zones])
    return spacing.refine_at(places[of_zones], needed[of_zones], STEEP_GROWTH)


def down_thin_zones(
    boundary: BoundaryNodes, zones: Shapes, wells: Array, spacing: Spacing
) -> Array:
    """Return a row of nodes down the middle of each zone that the lattice is too coarse to fill.

    With nodes on its edges alone, the head in a barrier could not bulge under recharge.
    """
    parts = shapely.get_parts(zones)
    thin = [part for part in parts if THINNEST_FILLED < width_of(part) / spacing.widest < 2.2]
    if not thin:
        return np.empty((0, 2))
    triangles = Delaunay(boundary.points).simplices
    pairs = np.unique(np.sort([triangles.ravel(), triangles[:, [1, 2, 0]].ravel()], 0), axis=1)
    first, second = boundary.points[pairs]
    middles, lengths = (first + second) / 2, np.linalg.norm(second - first, axis=1)
    segments = shapely.STRtree(shapely.linestrings(boundary.points[boundary.ends]))
    room = segments.query_nearest(shapely.points(middles), None, True, all_matches=False)[1]
    local = spacing(middles)
    across = (room > 0.3 * lengths) & (room > THINNEST_FILLED * local / 2) & (room < 1.1 * local)
    across &= shapely.contains_xy(shapely.union_all(thin), *middles.T)
    across &= KDTree(wells).query(middles)[0] > local

    # The shortest ways across come first, and each keeps the next a step away.
    order = np.flatnonzero(across)[np.argsort(np.round(lengths[across], 9), kind="stable")]
    crowded = np.zeros(len(middles), bool)
    tree = KDTree(middles)
    chosen = []
    for at in order:
        if not crowded[at]:
            chosen.append(at)
            crowded[tree.query_ball_point(middles[at], 0.71 * local[at])] = True
    return middles[chosen]


def just_inside(points: Array, regions: np.ndarray, which: Indices) -> Array:
    """Return each point, moved if need be to lie within its own of the regions."""
    points = points.copy()
    for number in np.unique(which):
        core = regions[number].buffer(-INSIDE, join_style="mitre")
        out = np.flatnonzero(which == number)
        out = out[~shapely.contains_xy(core, *points[out].T)]
        if not core.is_empty:
            ways = shapely.shortest_line(core, shapely.points(points[out]))
            points[out] = shapely.get_coordinates(ways)[::2]
    return points


def _lines(network: Network) -> shapely.MultiLineString:
    return shapely.MultiLineString([course.vertices for course in network.courses])


def width_of(polygon: shapely.Polygon) -> float:
    """Return the width of a long strip with the same area and perimeter."""
    return 2 * polygon.area / polygon.length
