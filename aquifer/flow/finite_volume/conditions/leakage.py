"""This makes the leakage over an area as accurate as the stencil rule.

A cell leaks in proportion to its mean head, but the balance knows only the head at its node. The
difference is another defect: it is taken from the last head, and moves the cell's stage and bed.

The mean is by three points that have the cell's own centre and second moments, which is exact for a
quadratic. Round a well it has the logarithm too.

In steady flow a river's line needs no such care, since all the water reaches it in the end. In
transient flow it competes with storage, so its pieces take their mean heads too.
"""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear
from aquifer.base import Array, Indices
from aquifer.flow.finite_volume.conditions.pieces import one_in_each_column
from aquifer.flow.finite_volume.conditions.terms import BoundaryConditions, Terms
from aquifer.flow.finite_volume.fluxes import GAUSS
from aquifer.flow.finite_volume.wells import missed_head
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.visibility import visible_stencils
from aquifer.flow.nodes.voronoi import VoronoiCells
from aquifer.site.boundaries import LEAKY

TURNS = 2 * np.pi * np.arange(3) / 3
# These three points have a mean of 0 and a unit covariance.
STANDARD = np.sqrt(2) * np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def leaky_patches(nodes: Nodes, conditions: BoundaryConditions) -> Indices:
    return np.flatnonzero(np.isin(nodes.site.edge_kinds[conditions.area_owners], LEAKY))


def cell_means(
    nodes: Nodes, cells: VoronoiCells, sides: Indices, groups: Indices, count: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return `_mean_offsets` for `count` groups of the nodes' `sides`, such as whole cells."""
    at_nodes, patches = (each[sides] for each in nodes.patches.sides)
    areas, points = (each[sides] for each in side_quadrature(nodes, cells))
    shares = one_in_each_column(groups, areas / np.bincount(groups, areas)[groups], count)
    return _mean_offsets(nodes, at_nodes, points, patches.repeat(3), shares)


def line_means(
    nodes: Nodes, conditions: BoundaryConditions
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return `_mean_offsets` for the pieces along rivers and drains, by two Gauss points each."""
    ends = nodes.boundary.ends[nodes.boundary.owners >= 0]
    own, other = np.r_[ends, ends[:, ::-1]].T
    pieces = np.flatnonzero(np.isin(nodes.site.edge_kinds[conditions.owners[: len(own)]], LEAKY))
    start, end = nodes.points[own[pieces], None], nodes.points[other[pieces], None]
    points = start + GAUSS[:, None] * (end - start) / 2
    shares = one_in_each_column(pieces, 1.0, len(conditions.nodes))
    return _mean_offsets(nodes, own[pieces], points, None, shares)


def _mean_offsets(
    nodes: Nodes,
    at_nodes: Indices,
    points: Array,
    patches: Indices | None,
    shares: sparse.csr_array,
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return two matrices that together give mean heads, less the heads `at_nodes`.

    Each node has a row of quadrature `points`, and `shares` combines the nodes' means. The first
    matrix takes the heads, and the second takes the strengths of the wells.
    """
    count, each, _ = points.shape
    if not count:
        return shares @ sparse.csr_array((0, len(nodes.points))), shares @ sparse.csr_array(
            (0, len(nodes.wells))
        )
    places = points.reshape(-1, 2)
    local, usable, patches = visible_stencils(nodes, places, patches)
    reading = local.matrix(local.value)
    weights = usable.reshape(count, each).all(axis=1).repeat(each) / each
    average = shares @ one_in_each_column(np.arange(count).repeat(each), weights, count)
    at_node = one_in_each_column(at_nodes.repeat(each), 1.0, len(nodes.points)).T
    logarithms = missed_head(nodes, places, patches, reading, only_near=nodes.focused)
    # The logarithms then belong to the potential, and not to the head.
    if nodes.site.is_unconfined:
        logarithms = sparse.csr_array(logarithms.shape)
    return average @ (reading - at_node), average @ logarithms


class MeanHeads:
    """`of_heads` and `of_strengths` give each piece's mean head, less the head at its node."""

    def __init__(self, nodes: Nodes, cells: VoronoiCells, conditions: BoundaryConditions) -> None:
        self._bedded = conditions.bedded
        all_nodes, all_patches = nodes.patches.sides
        sides = np.flatnonzero(np.isin(all_patches, leaky_patches(nodes, conditions)))
        # We find the piece that each side is a part of.
        pieces = zip(conditions.owners.tolist(), conditions.nodes.tolist(), strict=True)
        numbers = {key: number for number, key in enumerate(pieces)}
        keys = zip(conditions.area_owners[all_patches[sides]], all_nodes[sides], strict=True)
        piece = np.array([numbers[key] for key in keys], np.intp)
        parts = [cell_means(nodes, cells, sides, piece, len(conditions.nodes))]
        parts += [line_means(nodes, conditions)] if nodes.focused else []
        self.of_heads, self.of_strengths = (
            Linear(reduce(add, each)) for each in zip(*parts, strict=True)
        )

    def moved(self, terms: Terms, head: Array, strengths: Array) -> Terms:
        offsets = self.of_heads(head) + self.of_strengths(strengths)
        return terms._replace(
            stage=terms.stage - offsets, bed=terms.bed - offsets[..., self._bedded]
        )


def side_quadrature(nodes: Nodes, cells: VoronoiCells) -> tuple[Array, Array]:
    """Return the area of each side's part of its cell, and three quadrature points in it, as (3,
    2).
    """
    side = nodes.patches.side_of(cells.pairs, cells.patches[:, None]).ravel()
    total = one_in_each_column(side, cells.wedge_areas.repeat(2), len(nodes.field_points))
    areas = total.sum(axis=1) + 1e-300
    centres = total @ cells.wedges.mean(axis=1) / areas[:, None]
    # A triangle with corners v has the second moment (sum of v v' + (sum v)(sum v)') / 12.
    v = cells.wedges - centres[side, None]
    v = np.concatenate([v, v.sum(axis=1, keepdims=True)], axis=1)
    moments = total @ np.einsum("wkx,wky->wxy", v, v).reshape(-1, 4) / (12 * areas[:, None])
    values, axes = np.linalg.eigh(moments.reshape(-1, 2, 2))
    roots = axes * np.sqrt(np.maximum(values, 0))[:, None] @ axes.transpose(0, 2, 1)
    return areas, centres[:, None] + STANDARD @ roots
