"""A stencil uses only the nodes that its centre can see, so that none reaches across a gap.

Nor does one cross an inner line, where the head has a kink and the field may jump. It may use the
nodes on the line.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.inner import width_of
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.stencils import Stencils, stencils

# A stencil has about twice as many nodes as the ten terms of a cubic (Bayona et al., 2017).
SIZE = 18
SEARCHED = 54  # This many nodes are looked at, to find enough that are visible.
# These are the degree of the polynomials and the power of r, from the first choice to the last.
STENCIL_ORDERS = ((3, 5), (2, 3))
# If the sizes of a value's weights add up to more than this, the nodes are too few, or too nearly
# in line, to support the degree.
WILDEST = 6.0
# A stencil must give a plane to this accuracy. Nodes in two rows do not, if they are asked for a
# parabola too.
WORST_PLANE = 1e-5
# If there is a choice, the nodes of a stencil are at least this many spacings apart.
STENCIL_SEPARATION = 0.57


class Visible(NamedTuple):
    """This holds each centre's stencil, whether that will do for a flux, and the centre's patch."""

    stencils: Stencils
    usable: Mask
    patches: Indices


def visible_stencils(nodes: Nodes, centres: Array, patches: Indices | None = None) -> Visible:
    """Return the best stencil that each centre's nodes support, within the patch that holds it.

    Where they support none, as in a thin spike, the value is linear in the centre's triangle. So
    every stencil is exact for a plane.

    The `centres` may be (g, n, 2), for groups of g that lie close together. Each group then shares
    the nodes that its middle can see, and any fallback gives all of it the value there.
    """
    groups = centres if centres.ndim > 2 else centres[None]
    middles = groups.mean(axis=0)
    patches = _patches_at(nodes, middles) if patches is None else patches
    neighbours, seen = visible_nodes(nodes, middles, patches)
    distance = _lengths(nodes.points[neighbours] - middles[:, None])
    value = np.stack([(seen + 1e-60) / np.square(np.square(distance + 1e-12))] * len(groups))
    gradient = np.zeros((*value.shape, 2))
    usable = np.zeros(len(seen), dtype=bool)
    for degree, power in STENCIL_ORDERS:
        rows = np.flatnonzero(~usable & (seen.sum(axis=1) > (degree + 1) * (degree + 2) // 2))
        own, near = groups[:, rows], neighbours[rows]
        local = stencils(nodes.points, own, near, degree=degree, power=power, used=seen[rows])
        offsets = nodes.points[near] - own[:, :, None]
        good = _is_sound(local, offsets, np.median(distance[rows], 1)).all(axis=0)
        value[:, rows[good]] = local.value[:, good]
        gradient[:, rows[good]] = local.gradient[:, good]
        usable[rows[good]] = True
    found = Stencils(len(nodes.points), neighbours, value, gradient, np.empty(0))
    if not usable.all():
        _use_triangles(found, np.flatnonzero(~usable), nodes, middles, patches)
    # To the last digit, a constant keeps its value and has no slope.
    value /= value.sum(axis=2, keepdims=True)
    gradient[:, :, 0] -= np.einsum("gckx->gcx", gradient)
    if centres.ndim == 2:
        found = replace(found, value=value[0], gradient=gradient[0])
    return Visible(found, usable, patches)


def _is_sound(local: Stencils, offsets: Array, radius: Array) -> Mask:
    """Tell which stencils have tame weights, and follow a plane."""
    is_tame = np.abs(local.value).sum(axis=-1) < WILDEST
    is_tame &= _lengths(local.gradient).sum(axis=-1) * radius < 5 * WILDEST
    tilt = _lengths((local.value[..., None, :] @ offsets)[..., 0, :]) / radius
    slopes = local.gradient.swapaxes(-1, -2) @ offsets - np.eye(2)
    return is_tame & (np.maximum(tilt, np.abs(slopes).max(axis=(-1, -2))) < WORST_PLANE)


def _use_triangles(
    found: Stencils, rows: Indices, nodes: Nodes, centres: Array, patches: Indices
) -> None:
    """Make these rows linear in the triangles that hold their centres."""
    triangles = nodes.patches.triangles_at(centres[rows])
    in_patch = nodes.patches.of_triangles[triangles] == patches[rows]
    rows, triangles = rows[in_patch], triangles[in_patch]
    found.neighbours[rows, :3] = nodes.patches.triangles[triangles]
    found.value[:, rows] = 0
    found.value[:, rows, :3] = nodes.patches.barycentric(triangles, centres[rows] @ [1, 1j])
    slopes = nodes.patches.slopes[triangles]
    found.gradient[:, rows, :3] = np.stack([slopes.real, -slopes.imag], axis=-1)


def visible_nodes(
    nodes: Nodes, centres: Array, patches: Indices | None = None
) -> tuple[Indices, Mask]:
    """Return the nearest nodes that each centre can see, padded if need be, and which are not
    padding.
    """
    patches = _patches_at(nodes, centres) if patches is None else patches
    neighbours = np.empty((len(centres), SIZE), np.intp)
    seen = np.empty(neighbours.shape, bool)
    # This nudge breaks the ties between a lattice's distances.
    nudge = 1e-5 * nodes.spacing(centres)[:, None] * [1, 0.37]
    for patch in np.unique(patches):
        rows = patches == patch
        neighbours[rows], seen[rows] = _within_patch(nodes, patch, centres[rows], nudge[rows])
    return neighbours, seen


def _patches_at(nodes: Nodes, centres: Array) -> Indices:
    if not nodes.boundary.inner.any():
        return np.zeros(len(centres), np.intp)
    return nodes.patches.of_triangles[nodes.patches.triangles_at(centres)]


def _within_patch(nodes: Nodes, patch: int, centres: Array, nudge: Array) -> tuple[Indices, Mask]:
    own = nodes.patches.sides[0][nodes.patches.sides[1] == patch]
    tree = KDTree(nodes.points[own])
    polygon = nodes.patches.polygons[patch] if nodes.patches.count > 1 else nodes.polygon

    def nearest(places: Array, count: int) -> tuple[Indices, Mask]:
        found = tree.query(places, count)[1]
        return own[np.where(found < len(own), found, found[:, :1])], found < len(own)

    def crowding(places: Array, candidates: Indices, visible: Mask) -> Mask:
        # A thin patch has only a few rows of nodes, and needs them all.
        spacing = np.minimum(nodes.spacing(places), 0.7 * width_of(polygon))
        return _crowding(nodes.points, candidates, visible, spacing)

    def best(places: Array, candidates: Indices, visible: Mask) -> tuple[Indices, Mask, Mask]:
        """Return the best candidates, which are visible, and if each centre has all it wants."""
        ranks = np.where(visible, 0, 2)
        if crowded:
            ranks += crowding(places, candidates, visible)
        order = np.argsort(ranks, axis=1, kind="stable")[:, :SIZE]
        chosen = np.take_along_axis(candidates, order, 1)
        are_seen = np.take_along_axis(visible, order, 1)
        return chosen, are_seen, np.sum(ranks == 0, axis=1) >= SIZE

    crowded = nodes.are_uneven
    neighbours, seen = nearest(centres + nudge, SIZE)
    if crowded:  # Most centres have no crowding among their nearest, and need look no further.
        rows = crowding(centres, neighbours, seen).any(axis=1)
        if rows.any():
            further = nearest((centres + nudge)[rows], SEARCHED)
            neighbours[rows], seen[rows], _ = best(centres[rows], *further)
    slits = _slits(nodes, patch)
    if polygon.area > (1 - 1e-12) * polygon.convex_hull.area and slits.is_empty:
        return neighbours, seen  # In a convex patch, every node is visible.
    region = polygon.buffer(1e-8, join_style="mitre")
    # Every eye is inside, so a view that meets no wall is too. That is the quicker thing to test.
    walls = region.boundary
    shapely.prepare([region, walls, slits])
    # A centre can lie just outside the simplified outline. It then looks from the nearest edge.
    eyes = centres.copy()
    outside = ~shapely.contains_xy(region, *centres.T)
    way_in = shapely.shortest_line(polygon, shapely.points(centres[outside]))
    eyes[outside] = shapely.get_coordinates(way_in)[::2]
    if not slits.is_empty:  # From a slit itself, it looks from one side.
        on_slit = shapely.dwithin(slits, shapely.points(eyes), 1e-8)
        towards = nodes.patches.centres[nodes.patches.triangles_at(eyes[on_slit])]
        eyes[on_slit] += 1e-3 * (towards - eyes[on_slit])

    views = np.concatenate([eyes[:, None], nodes.points[neighbours]], axis=1)
    middles, radii = nodes.boundary.circles
    reach = _lengths(views - eyes[:, None]).max(axis=1) + 2 * radii.max()
    near = np.flatnonzero(KDTree(middles).query(eyes, distance_upper_bound=reach.max())[0] < reach)
    # A view is clear if its bounding box is, and that is quicker to tell.
    boxes = shapely.box(*views[near].min(axis=1).T, *views[near].max(axis=1).T)
    near = near[shapely.intersects(walls, boxes) | shapely.intersects(slits, boxes)]
    hulls = shapely.convex_hull(shapely.linestrings(views[near]))
    blocked = near[shapely.intersects(walls, hulls) | shapely.intersects(slits, hulls)]
    # Lines of sight are costly to draw, and most centres need only a few more than they use.
    for count in SEARCHED // 2, SEARCHED:
        if not len(blocked):
            break
        candidates, visible = nearest((centres + nudge)[blocked], count)
        ends = np.stack(np.broadcast_arrays(eyes[blocked, None], nodes.points[candidates]), axis=2)
        visible &= ~shapely.intersects(walls, shapely.linestrings(ends))
        if not slits.is_empty:  # A line of sight may end on a slit, so it stops just short.
            ends[:, :, 1] += 1e-5 * (ends[:, :, 0] - ends[:, :, 1])
            visible &= ~shapely.intersects(slits, shapely.linestrings(ends))
        neighbours[blocked], seen[blocked], is_full = best(centres[blocked], candidates, visible)
        blocked = blocked[~is_full]
    return neighbours, seen


def _crowding(points: Array, candidates: Indices, visible: Mask, spacing: Array) -> Mask:
    """Tell which candidates stand too close to a nearer one that has been taken.

    Nodes crowd along curves and into corners. A stencil of only those could not tell the slope
    across them.
    """
    # We put the many centres on the last axis, because NumPy is quickest along a long one.
    x, y = points.T[:, candidates.T.copy()].copy()
    crowding, least = np.zeros(x.shape, bool), (STENCIL_SEPARATION * spacing) ** 2
    for k in range(len(x) - 1):
        allowed = np.where(visible[:, k] & ~crowding[k], least, 0)
        crowding[k + 1 :] |= (x[k + 1 :] - x[k]) ** 2 + (y[k + 1 :] - y[k]) ** 2 < allowed
    return crowding.T


def _slits(nodes: Nodes, patch: int) -> shapely.Geometry:
    """Return the inner lines that have this patch on both sides, such as a river that ends inside
    it.
    """
    patches = nodes.patches
    within = patches.of_triangles == patch
    both = within[:, None] & within[patches.neighbours] & (patches.neighbours >= 0)
    segments = np.unique(patches.segments[both & (patches.segments >= 0)])
    return shapely.MultiLineString(list(nodes.points[nodes.boundary.ends[segments]]))


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))
