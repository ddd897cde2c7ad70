"""This finds each cell's piece of the boundaries' lines and areas, and its share of the
recharge.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.voronoi import VoronoiCells
from aquifer.site.edges import NO_FLOW
from aquifer.site.properties.property import Property
from aquifer.site.shapes.zones import zone_numbers


class BoundaryPieces(NamedTuple):
    """Each piece has a `node`, an `owner` among the boundaries, and a length or area, `extent`.

    `at_node` and `at_middle` say how far along the boundary its node and its middle are.
    """

    node: Indices
    owner: Indices
    extent: Array
    at_node: Array
    at_middle: Array


def along_segments(nodes: Nodes) -> BoundaryPieces:
    boundary = nodes.boundary
    owned = boundary.owners >= 0
    along = boundary.along[owned]
    return BoundaryPieces(
        node=boundary.ends[owned].T.ravel(),
        owner=np.tile(boundary.owners[owned], 2),
        extent=np.tile(nodes.segment_lengths[owned], 2) / 2,
        at_node=along.T.ravel(),
        at_middle=(3 * along + along[:, ::-1]).T.ravel() / 4,
    )


def area_owners(nodes: Nodes) -> Indices:
    """Return the boundary whose area holds each patch.

    A patch is wholly inside an area, or outside.
    """
    site = nodes.site
    owners = [n for n, each in enumerate(site.boundaries) if each.area is not None]
    if not owners:
        return np.full(nodes.patches.count, NO_FLOW)
    areas = nodes.frame.shapes([site.area_of(site.boundaries[owner]) for owner in owners])
    numbers = nodes.patches.most_common(zone_numbers(areas, nodes.patches.centres))
    return np.array([*owners, NO_FLOW])[numbers]


def over_areas(nodes: Nodes, cells: VoronoiCells, of_patches: Indices) -> Iterator[BoundaryPieces]:
    """Yield the pieces of each area.

    They add up to its true area, however its edge was simplified.
    """
    site = nodes.site
    for owner in np.setdiff1d(of_patches, NO_FLOW):
        extent = abs(cells.difference).T @ (
            cells.wedge_areas * (of_patches[cells.patches] == owner)
        )
        node = np.flatnonzero(extent)
        own, *later = (site.area_of(b) for b in site.boundaries[owner:] if b.area is not None)
        scaled = extent[node] * (own - shapely.union_all(later)).area / extent.sum()
        yield BoundaryPieces(node, np.full(len(node), owner), scaled, *np.zeros((2, len(node))))


def recharge_columns(nodes: Nodes, cells: VoronoiCells) -> Array:
    """Return the matrix from the recharge's numbers to its integral over each cell.

    What simplifying the outline cuts off, or adds, is spread over the cells. So none is lost.
    """
    site = nodes.site
    columns = cells.areas[:, None] * site.size**2
    if isinstance(site.recharge, Property):
        wedges = shapely.polygons(nodes.frame.original(cells.wedges))
        to_cells = one_in_each_column(cells.pairs.ravel(), 1.0, len(nodes.points))
        columns = to_cells @ site.recharge.integrals(wedges, site)
    shares = np.abs(columns) + 1e-100 * cells.areas[:, None]
    return columns + shares / shares.sum(axis=0) * (site.recharge_totals - columns.sum(axis=0))


def one_in_each_column(
    rows: Indices, values: Array | Mask | float, height: int
) -> sparse.csr_array:
    """Return the matrix with one entry in each column, in these rows."""
    entries = np.ones(len(rows)) * values, (rows, np.arange(len(rows)))
    matrix = sparse.csr_array(entries, shape=(height, len(rows)))
    matrix.eliminate_zeros()
    return matrix
