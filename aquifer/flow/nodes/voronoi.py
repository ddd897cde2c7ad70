"""A node's Voronoi cell is the part of the site that is nearer to it than to any other node.

An inner line runs through its own nodes, and so cuts their cells and the faces between them. Each
half of such a face is a face of its own, with the field of its own side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from aquifer.base import Array, Indices, InputError
from aquifer.flow.nodes.patches import Patches


@dataclass(frozen=True)
class VoronoiCells:
    """This holds the faces between cells.

    Attributes
    ----------
    pairs
        The two nodes that each face separates. Flow counts as positive from the first.
    reach
        Where each face starts and ends, to the left of the point midway between its nodes, in
        units of their distance.
    patches
        The patch that each face lies in.
    skews
        What a unit of each part of an anisotropic matrix adds to each face's shape, as (faces, 2).
        See `finite_volume/tensor.py`.
    """

    points: Array
    pairs: Indices
    reach: Array
    patches: Indices
    skews: Array

    @property
    def steps(self) -> Array:
        """Return the vector from each face's first node to its second."""
        return self.points[self.pairs[:, 1]] - self.points[self.pairs[:, 0]]

    @property
    def shapes(self) -> Array:
        """Return the length of each face, over the distance between its nodes."""
        return self.reach[:, 1] - self.reach[:, 0]

    @property
    def areas(self) -> Array:
        return abs(self.difference).T @ self.wedge_areas

    @property
    def wedge_areas(self) -> Array:
        """Return the area of the triangle between each face and either of its nodes.

        Such wedges tile a cell.
        """
        return self.shapes * np.sum(self.steps**2, axis=1) / 4

    @property
    def wedges(self) -> Array:
        """Return the wedges' corners, as (2 faces, 3, 2), in the order of `pairs`."""
        ends = np.stack([self.on_faces(0), self.on_faces(1)], axis=1).repeat(2, axis=0)
        return np.concatenate([self.points[self.pairs.ravel(), None], ends], axis=1)

    @cached_property
    def difference(self) -> sparse.csr_array:
        """Return the matrix from values at the nodes to the drop across each face."""
        count = len(self.pairs)
        layout = np.tile([1.0, -1.0], count), self.pairs.flatten(), 2 * np.arange(count + 1)
        return sparse.csr_array(layout, shape=(count, len(self.points)))

    def on_faces(self, share: float) -> Array:
        """Return the point that is this share of the way along each face."""
        left = (self.reach[:, 0] + share * self.shapes)[:, None] * self.steps[:, ::-1] * [-1, 1]
        return self.points[self.pairs].mean(axis=1) + left


def voronoi_cells(patches: Patches, area: float, *, every_face: bool = False) -> VoronoiCells:
    """Build the cells from Delaunay's triangles, which must cover this `area`.

    Three cells meet at the centre of the circle through their nodes. From the side opposite an
    angle a of those three, that centre is cot(a) / 2 lengths away. A face of no length is left
    out, unless we want `every_face`.
    """
    apex, start, end = (np.roll(patches.triangles, -k, axis=1).ravel() for k in range(3))
    z = patches.points @ [1, 1j]
    turn = (z[end] - z[apex]) / (z[start] - z[apex])  # Its argument is the angle at the apex.
    on_left = (turn.imag > 0) == (start < end)
    half = on_left & (patches.segments.ravel() >= 0)
    keys = np.column_stack([np.minimum(start, end), np.maximum(start, end), half])
    _, first, face = np.unique(keys @ [2 * len(z), 2, 1], return_index=True, return_inverse=True)
    faces = keys[first]
    reach = np.zeros((len(faces), 2))
    reach[face.ravel(), on_left.astype(int)] = (
        np.where(on_left, 1, -1) * turn.real / np.abs(turn.imag) / 2
    )

    skew = -turn * (z[start] - z[apex]) ** 2 / (2 * np.abs(turn.imag * (z[start] - z[apex]) ** 2))
    skews: Array = np.column_stack(
        [np.bincount(face.ravel(), part) for part in (skew.real, skew.imag)]
    )

    real = (reach[:, 1] - reach[:, 0] > 1e-9) | every_face
    own = patches.of_triangles[first[real] // 3]
    cells = VoronoiCells(patches.points, faces[real, :2], reach[real], own, skews[real])
    if not (np.isclose(cells.areas.sum(), area, rtol=1e-6) and cells.areas.all()):
        raise InputError(
            "the outline, or a line inside it, has a spike or a gap too thin for the nodes; widen "
            "or remove it"
        )
    return cells
