"""The inner lines divide the nodes' triangles into patches.

Within a patch the head and the field are smooth. A node on a line lies in a patch on each side, and
the field has a value for it in each: a `side` is a node as seen from one patch.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from aquifer.base import Array, Indices
from aquifer.flow.nodes.boundary_nodes import BoundaryNodes
from aquifer.flow.stencils import Stencils


@dataclass(frozen=True)
class Patches:
    """Each triangle's corners run anticlockwise, and its edge k lies opposite corner k.

    Attributes
    ----------
    triangles, neighbours, segments
        For each triangle: its nodes; and for each edge, the triangle beyond it and the boundary's
        segment on it, or -1.
    of_triangles
        The patch that each triangle is in.
    """

    points: Array
    triangles: Indices
    neighbours: Indices
    segments: Indices
    of_triangles: Indices

    @property
    def count(self) -> int:
        return int(self.of_triangles.max()) + 1

    @cached_property
    def sides(self) -> tuple[Indices, Indices]:
        """Return the node and the patch of each side."""
        return np.divmod(self._codes, self.count)

    def side_of(self, nodes: Indices, patches: Indices) -> Indices:
        return np.searchsorted(self._codes, nodes * self.count + patches)

    def on_sides(self, stencils: Stencils, patches: Indices) -> Stencils:
        """Return the same stencils, each within one of these patches, for values at the sides."""
        sides = self.side_of(stencils.neighbours, patches[:, None])
        return replace(stencils, columns=len(self._codes), neighbours=sides)

    @cached_property
    def centres(self) -> Array:
        return self.points[self.triangles].mean(axis=1)

    @cached_property
    def slopes(self) -> np.ndarray:
        """With places as complex numbers, corner k's share is 1/3 + Re(slope_k (z - centre))."""
        corners = (self.points @ [1, 1j])[self.triangles]
        opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        twice_area = (np.conj(opposite[:, 0]) * opposite[:, 1]).imag
        return np.conj(1j * opposite) / twice_area[:, None]

    def barycentric(self, triangles: Indices, z: np.ndarray) -> Array:
        """Return the corners' shares of each place. A place outside its triangle is drawn in."""
        offsets = z - self.centres[triangles] @ [1, 1j]
        shares = np.maximum(1 / 3 + (self.slopes[triangles] * offsets[:, None]).real, 0)
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def shapes(self) -> np.ndarray:
        """Return the triangles, as shapely's polygons."""
        return shapely.polygons(self.points[self.triangles])

    @cached_property
    def polygons(self) -> list[shapely.Geometry]:
        own = (self.shapes[self.of_triangles == patch] for patch in range(self.count))
        return list(map(shapely.coverage_union_all, own))

    def triangles_at(self, places: Array) -> Indices:
        """Return the triangle that holds each place, or else the nearest one."""
        return holding(self._tree, places)

    def most_common(self, labels: Indices) -> Indices:
        """Return the label that covers most of each patch, given a label for each triangle.

        Lines are simplified, so a few triangles beside one may be on its wrong side.
        """
        votes = np.zeros((self.count, labels.max() + 1))
        np.add.at(votes, (self.of_triangles, labels), shapely.area(self.shapes))
        return votes.argmax(axis=1)

    @cached_property
    def _codes(self) -> Indices:
        return np.unique(self.triangles * self.count + self.of_triangles[:, None])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)


def find_patches(
    points: Array, polygon: shapely.Polygon, boundary: BoundaryNodes | None = None
) -> Patches:
    """Find the patches by Delaunay's triangulation, which has the boundary's segments among its
    edges.
    """
    # Four distant points keep the straight runs of the boundary off the convex hull.
    distant = points.mean(axis=0) + 2 * np.ptp(points) * np.array(
        [[1, 0], [0, 1], [-1, 0], [0, -1]]
    )
    whole = Delaunay(np.concatenate([points, distant]))
    kept = np.flatnonzero(whole.simplices.max(axis=1) < len(points))
    kept = kept[shapely.contains_xy(polygon, *points[whole.simplices[kept]].mean(axis=1).T)]
    numbers = np.full(len(whole.simplices) + 1, -1)
    numbers[kept] = np.arange(len(kept))
    triangles, neighbours = whole.simplices[kept].astype(np.intp), numbers[whole.neighbors[kept]]
    segments = np.full(triangles.shape, -1)
    if boundary:
        segments = boundary.segments_between(triangles[:, [1, 2, 0]], triangles[:, [2, 0, 1]])

    triangle, edge = np.nonzero((segments < 0) & (neighbours >= 0))
    links = np.ones(len(triangle)), (triangle, neighbours[triangle, edge])
    _, patches = connected_components(sparse.coo_array(links, shape=(len(kept),) * 2))
    return Patches(points, triangles, neighbours, segments, patches.astype(np.intp))


def holding(shapes: shapely.STRtree, places: Array) -> Indices:
    """Return the shape that holds each place, or else the nearest."""
    points = shapely.points(places)
    found = np.full(len(places), -1)
    shape, inside = shapely.STRtree(points).query(shapes.geometries, "intersects")
    found[inside] = shape
    found[found < 0] = shapes.nearest(points[found < 0])
    return found
