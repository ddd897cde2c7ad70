"""Visibility: a stencil uses only nodes that its centre can see, so none crosses a gap."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.stencils import Stencils, stencils

SIZE = 18  # Nodes in a stencil: about twice the ten terms of a cubic (Bayona et al., 2017).
SEARCHED = 54  # Nodes that are looked at, to find enough that are visible.
# The degree of the polynomials and the power of r, from the first choice to the last.
ORDERS = ((3, 5), (2, 3))
# The sum of the sizes of the weights of a value. Beyond it the nodes are too few, or too nearly in
# line, to support the degree.
WILDEST = 6.0


def visible_stencils(nodes: Nodes, centres: Array) -> tuple[Stencils, Mask]:
    """The best stencil that each centre's nodes support, and whether they support any.

    Where they do not, as in a thin spike, the value is an average of the nearest.
    """
    neighbours, seen = visible_nodes(nodes, centres)
    distance = _lengths(nodes.points[neighbours] - centres[:, None])
    value = (seen + 1e-60) / np.square(np.square(distance + 1e-12))
    gradient = np.zeros((*seen.shape, 2))
    usable = np.zeros(len(seen), dtype=bool)
    for degree, power in ORDERS:
        rows = np.flatnonzero(~usable & (seen.sum(axis=1) > (degree + 1) * (degree + 2) // 2))
        local = stencils(
            nodes.points,
            centres[rows],
            neighbours[rows],
            degree=degree,
            power=power,
            used=seen[rows],
        )
        slopes = _lengths(local.gradient).sum(axis=1) * np.median(distance[rows], 1)
        good = (np.abs(local.value).sum(axis=1) < WILDEST) & (slopes < 5 * WILDEST)
        value[rows[good]] = local.value[good]
        gradient[rows[good]] = local.gradient[good]
        usable[rows[good]] = True
    # To the last digit, a constant keeps its value and has no slope.
    value /= value.sum(axis=1, keepdims=True)
    gradient[:, 0] -= gradient.sum(axis=1)
    return Stencils(len(nodes.points), neighbours, value, gradient, np.empty(0)), usable


def visible_nodes(nodes: Nodes, centres: Array) -> tuple[Indices, Mask]:
    """The nearest nodes that each centre can see, padded if need be; and which are no padding."""
    nudge = 1e-5 * nodes.spacing(centres)[:, None] * [1, 0.37]  # It breaks the lattice's ties.
    neighbours = nodes.tree.query(centres + nudge, SIZE)[1]
    seen = np.ones(neighbours.shape, dtype=bool)
    if nodes.polygon.area > (1 - 1e-12) * nodes.polygon.convex_hull.area:
        return neighbours, seen  # In a convex site, every node is visible.
    region = nodes.polygon.buffer(1e-8, join_style="mitre")
    shapely.prepare(region)
    # A centre can lie just outside the simplified outline. It then looks from the nearest edge.
    eyes = centres.copy()
    outside = ~shapely.contains_xy(region, *centres.T)
    way_in = shapely.shortest_line(nodes.polygon, shapely.points(centres[outside]))
    eyes[outside] = shapely.get_coordinates(way_in)[::2]

    views = np.concatenate([eyes[:, None], nodes.points[neighbours]], axis=1)
    middles, radii = nodes.boundary.circles
    reach = np.linalg.norm(views[:, -1] - eyes, axis=1) + 2 * radii.max()
    near = np.flatnonzero(KDTree(middles).query(eyes)[0] < reach)
    blocked = near[~shapely.covers(region, shapely.convex_hull(shapely.linestrings(views[near])))]
    if len(blocked):
        count = min(SEARCHED, len(nodes.points))
        candidates = nodes.tree.query((centres + nudge)[blocked], count)[1]
        ends = np.stack(np.broadcast_arrays(eyes[blocked, None], nodes.points[candidates]), axis=2)
        visible = shapely.covers(region, shapely.linestrings(ends))
        best = np.argsort(~visible, axis=1, kind="stable")[:, :SIZE]
        neighbours[blocked] = np.take_along_axis(candidates, best, axis=1)
        seen[blocked] = np.take_along_axis(visible, best, axis=1)
    return neighbours, seen


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))
