"""Fourth-order collocation of the flow equation, for fields that the nodes resolve.

Divided by kappa, the equation is

    laplacian w + g . grad w = 0,        g = grad log kappa,

so the stencils are built once and the matrix is affine in g. It is collocated at every node whose
head is unknown. A node on a no-flow edge must also have n . grad w = 0; a ghost node just outside
supplies the unknown for that second equation.
"""

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array
from aquifer.flow.rectangle.banded import BandedPattern
from aquifer.flow.rectangle.corners import Corner, singular_corners
from aquifer.flow.rectangle.lattice import Nodes
from aquifer.flow.stencils import Stencils, interpolation, nearest, stencils

CORNER_REACH = 0.25  # Of the shortest edge.


class HighOrderScheme:
    """Heads at `probes`, from g at the nodes."""

    def __init__(self, nodes: Nodes, probes: Array) -> None:
        ghosts = nodes.points[nodes.sealed] + nodes.spacing * nodes.normals
        points = np.concatenate([nodes.points, ghosts])
        free = nodes.free
        # One equation for each unknown: the flow equation for a node, no flow for a ghost.
        unknown = np.concatenate([free, np.arange(len(nodes.points), len(points))])
        centres = points[np.concatenate([free, nodes.sealed])]
        local = _shallow_stencils(nodes, points, centres)
        self._free, self._spacing, self._unknown = free, nodes.spacing, unknown
        self._normals = nodes.normals.T * nodes.spacing
        self._laplacian = (
            (unknown < len(nodes.points))[:, None] * local.laplacian * nodes.spacing**2
        )
        self._weights = np.moveaxis(local.gradient, -1, 0).copy()
        self._derivatives = Linear(sparse.vstack([local.matrix(each) for each in self._weights]))
        rows = np.repeat(unknown, local.neighbours.shape[1])
        self._pattern = BandedPattern(
            rows, local.neighbours.ravel(), unknown, points, nodes.site.normals
        )
        self._read = Linear(interpolation(points, probes, size=45, degree=5, power=7))

        # The stencils act on w - S, and the corner term S is differentiated exactly. That only
        # adds the stencils' error on S to the known side, together with the fixed heads.
        self._lift = np.zeros(len(points))
        self._lift[nodes.fixed] = nodes.heads
        laplacian = local.matrix(self._laplacian)
        self._known_laplacian = laplacian @ self._lift
        self._known_gradient = self._gradient(self._lift)
        self._known_reading = self._read(self._lift)
        reach = CORNER_REACH * nodes.site.lengths.min()
        for corner in singular_corners(nodes.site):
            term, near = corner.value(points), _nearness(corner, centres, reach)
            self._known_laplacian -= near * (laplacian @ term)
            self._known_gradient -= near * (self._gradient(term) - corner.gradient(centres).T)
            missed = corner.value(probes) - self._read(term)
            self._known_reading += _nearness(corner, probes, reach) * missed

    def solve(self, slope: Array) -> tuple[Array, Pullback]:
        """The heads for g = `slope`, (2, nodes), and their pullback."""
        # Each equation takes the gradient of the head along g, or along the normal.
        along = np.hstack([self._spacing**2 * slope[:, self._free], self._normals])
        matrix = self._laplacian + np.einsum("xe,xek->ek", along, self._weights)
        solve = self._pattern.factorise(matrix.ravel())
        known = np.zeros(len(self._lift))
        known[self._unknown] = self._known_laplacian + np.sum(along * self._known_gradient, axis=0)
        head = solve(-known, False)

        def pullback(cotangent: Array) -> Array:
            adjoint = solve(self._read.back(cotangent), True)[self._free]
            gradient = (self._gradient(head) + self._known_gradient)[:, : len(adjoint)]
            result = np.zeros_like(slope)
            result[:, self._free] = -(self._spacing**2) * adjoint * gradient
            return result

        return self._read(head) + self._known_reading, pullback

    def _gradient(self, values: Array) -> Array:
        return self._derivatives(values).reshape(2, -1)


def _shallow_stencils(nodes: Nodes, points: Array, centres: Array) -> Stencils:
    """Stencils of 25 nodes that reach only two layers towards or away from a fixed-head edge.

    That reach sets the width of the matrix's band, and the factorisation's cost goes as its
    square. Beside the edge it leaves four layers, which support cubics but not quartics; one
    order less, so near a given head, does not lower the order of the whole.
    """
    normal = nodes.site.normals[next(iter(nodes.site.heads))]
    candidates = nearest(points, centres, 49)
    layer = (points[candidates] - centres[:, None]) @ normal / nodes.spacing
    chosen = np.argsort(np.abs(layer) > 2.6, axis=1, kind="stable")[:, :25]
    neighbours = np.take_along_axis(candidates, chosen, axis=1)
    depth = np.ptp(np.take_along_axis(layer, chosen, axis=1), axis=1)
    return stencils(points, centres, neighbours, degree=np.where(depth > 3.6, 4, 3), power=7)


def _nearness(corner: Corner, points: Array, reach: float) -> Array:
    """1 at the corner, and 0 well beyond `reach`.

    Far from its corner S is smooth and needs no help. Correcting for it there does harm: in a
    permeable patch, where the head is flat, the correction acts as a source.
    """
    return np.exp(-((np.linalg.norm(points - corner.vertex, axis=1) / reach) ** 4))
