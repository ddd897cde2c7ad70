"""This makes the leakage over an area as accurate as the stencil rule.

A cell leaks in proportion to its mean head, but the balance knows only the head at its node. The
difference is another defect: it is taken from the last head, and moves the cell's stage and bed.

The mean is by three points that have the cell's own centre and second moments, which is exact for a
quadratic. Round a well it has the logarithm too.
"""

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear
from aquifer.base import Array, Indices
from aquifer.flow.finite_volume.conditions.pieces import one_in_each_column
from aquifer.flow.finite_volume.conditions.terms import BoundaryConditions, Terms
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


class MeanHeads:
    """`of_heads` and `of_strengths` together give each piece's mean head, minus the head at its
    node.
    """

    def __init__(self, nodes: Nodes, cells: VoronoiCells, conditions: BoundaryConditions) -> None:
        self._bedded = conditions.bedded
        all_nodes, all_patches = nodes.patches.sides
        sides = np.flatnonzero(np.isin(all_patches, leaky_patches(nodes, conditions)))
        areas, points = (each[sides] for each in _quadrature(nodes, cells))
        places, patches = points.reshape(-1, 2), all_patches[sides].repeat(3)
        local, usable, _ = visible_stencils(nodes, places, patches)
        reading = local.matrix(local.value)

        # We find the piece that each side is a part of, and the side's share of that piece.
        pieces = zip(conditions.owners.tolist(), conditions.nodes.tolist(), strict=True)
        numbers = {key: number for number, key in enumerate(pieces)}
        keys = zip(conditions.area_owners[all_patches[sides]], all_nodes[sides], strict=True)
        piece = np.array([numbers[key] for key in keys])
        shares = areas / np.bincount(piece, areas)[piece] * usable.reshape(-1, 3).all(axis=1)
        average = one_in_each_column(piece.repeat(3), shares.repeat(3) / 3, len(conditions.nodes))
        at_node = one_in_each_column(all_nodes[sides].repeat(3), 1.0, len(nodes.points)).T
        self.of_heads = Linear(average @ (reading - at_node))
        logarithms = missed_head(nodes, places, patches, reading)
        # The logarithms then belong to the potential, and not to the head.
        if nodes.site.is_unconfined:
            logarithms = sparse.csr_array(logarithms.shape)
        self.of_strengths = Linear(average @ logarithms)

    def moved(self, terms: Terms, head: Array, strengths: Array) -> Terms:
        offsets = self.of_heads(head) + self.of_strengths(strengths)
        return terms._replace(
            stage=terms.stage - offsets, bed=terms.bed - offsets[..., self._bedded]
        )


def _quadrature(nodes: Nodes, cells: VoronoiCells) -> tuple[Array, Array]:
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
