"""Each node's Voronoi cell: the part of the site that is nearer to it than to any other node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import Delaunay

from aquifer.base import Array, Indices, InputError


@dataclass(frozen=True)
class VoronoiCells:
    """The faces between cells.

    Attributes
    ----------
    pairs
        The two nodes that each face separates. Flow counts as positive from the first.
    reach
        Where each face starts and ends, to the left of the point midway between its nodes, in
        units of their distance.
    """

    points: Array
    pairs: Indices
    reach: Array

    @property
    def steps(self) -> Array:
        """From each face's first node to its second."""
        return self.points[self.pairs[:, 1]] - self.points[self.pairs[:, 0]]

    @property
    def shapes(self) -> Array:
        """The length of each face, over the distance between its nodes."""
        return self.reach[:, 1] - self.reach[:, 0]

    @property
    def areas(self) -> Array:
        return abs(self.difference).T @ (self.shapes * np.sum(self.steps**2, axis=1) / 4)

    @cached_property
    def difference(self) -> sparse.csr_array:
        """The matrix from values at the nodes to the drop across each face."""
        count = len(self.pairs)
        layout = (np.tile([1.0, -1.0], count), self.pairs.flatten(), 2 * np.arange(count + 1))
        return sparse.csr_array(layout, shape=(count, len(self.points)))

    def on_faces(self, share: float) -> Array:
        """The point this far along each face."""
        left = (self.reach[:, 0] + share * self.shapes)[:, None] * self.steps[:, ::-1] * [-1, 1]
        return self.points[self.pairs].mean(axis=1) + left


def voronoi_cells(points: Array, polygon: shapely.Polygon) -> VoronoiCells:
    """The cells of nodes that include the polygon's `BoundaryNodes`, by Delaunay's triangulation.

    Three cells meet at the centre of the circle through their nodes. From the side opposite an
    angle a of those three, that centre is cot(a) / 2 lengths away.
    """
    # Four distant points keep the straight runs of the boundary off the convex hull.
    distant = points.mean(axis=0) + 2 * np.ptp(points) * np.array(
        [[1, 0], [0, 1], [-1, 0], [0, -1]]
    )
    triples = Delaunay(np.concatenate([points, distant])).simplices
    triples = triples[triples.max(axis=1) < len(points)]
    triples = triples[shapely.contains_xy(polygon, *points[triples].mean(axis=1).T)]

    start, end, apex = (np.roll(triples, -k, axis=1).ravel() for k in range(3))
    z = points @ [1, 1j]
    turn = (z[end] - z[apex]) / (z[start] - z[apex])  # Its argument is the angle at the apex.
    pairs, face = np.unique(np.sort([start, end], axis=0).T, axis=0, return_inverse=True)
    reach = np.zeros((len(pairs), 2))
    on_left = (turn.imag > 0) == (start < end)
    reach[face.ravel(), on_left.astype(int)] = (
        np.where(on_left, 1, -1) * turn.real / np.abs(turn.imag) / 2
    )

    real = reach[:, 1] - reach[:, 0] > 1e-9
    cells = VoronoiCells(points, pairs[real].astype(np.intp), reach[real])
    if not (np.isclose(cells.areas.sum(), polygon.area, rtol=1e-6) and cells.areas.all()):
        raise InputError(
            "the outline has a spike or a gap too thin for the nodes; widen or remove it"
        )
    return cells
