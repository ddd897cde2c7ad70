"""This collocates the flow equation to fourth order, for fields that the nodes resolve.

Divided by kappa, the equation is

    laplacian w + g . grad w = 0,        g = grad log kappa,

so the stencils are built once and the matrix is affine in g. It is collocated at every node whose
head is unknown. A node on a no-flow edge must also have n . grad w = 0; a ghost node just outside
supplies the unknown for that second equation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array
from aquifer.flow.rectangle.corners import Corner, singular_corners
from aquifer.flow.rectangle.geometry import EdgeHeads
from aquifer.flow.rectangle.lattice import KnownTerms, Lattice
from aquifer.flow.rectangle.pattern import BandedPattern
from aquifer.flow.stencils import Stencils, interpolation, nearest, stencils
from aquifer.site.site import Forcing

CORNER_REACH = 0.25  # A corner's correction reaches this share of the shortest edge.

Solve = Callable[[Forcing], tuple[Array, Pullback]]


class _Known(NamedTuple):
    """This holds what the fixed heads and the corner terms add to each equation and each head."""

    laplacian: Array
    gradient: Array
    reading: Array


class HighOrderScheme:
    """This gives the heads at the `observed` points, from g at the nodes."""

    def __init__(self, nodes: Lattice, observed: Array) -> None:
        ghosts = nodes.points[nodes.no_flow] + nodes.spacing * nodes.normals
        self._nodes = nodes
        self._observed = observed
        self._points = np.concatenate([nodes.points, ghosts])
        self._free = nodes.free
        # Each unknown has one equation: the flow equation for a node, and no flow for a ghost.
        self._unknown = np.concatenate(
            [self._free, np.arange(len(nodes.points), len(self._points))]
        )
        self._centres = self._points[np.concatenate([self._free, nodes.no_flow])]
        local = _shallow_stencils(nodes, self._points, self._centres)
        is_node = self._unknown < len(nodes.points)
        self._normals = nodes.normals.T * nodes.spacing
        self._laplacian = is_node[:, None] * local.laplacian * nodes.spacing**2
        self._laplacian_of = Linear(local.matrix(self._laplacian))
        self._weights = np.moveaxis(local.gradient, -1, 0).copy()
        self._gradient = local.stacked(self._weights)
        rows = np.repeat(self._unknown, local.neighbours.shape[1])
        self._pattern = BandedPattern(
            rows, local.neighbours.ravel(), self._unknown, self._points, nodes.site.normals
        )
        self._read = Linear(interpolation(self._points, observed, size=45, degree=5, power=7))
        self._known = KnownTerms(nodes.site, self._known_terms)

    def factorise(self, slope: Array) -> Solve:
        """Factorise for g = `slope`, of shape (2, nodes).

        The solve gives the heads and their pullback.
        """
        area = self._nodes.spacing**2  # Each flow equation is scaled by this.
        # Each equation takes the gradient of the head along g, or along the normal.
        along = np.hstack([area * slope[:, self._free], self._normals])
        matrix = self._laplacian + np.einsum("xe,xek->ek", along, self._weights)
        inverse = self._pattern.factorise(matrix.ravel())

        def solve(forcing: Forcing) -> tuple[Array, Pullback]:
            known = self._known(forcing)
            right_side = np.zeros(len(self._points))
            right_side[self._unknown] = -known.laplacian - np.sum(along * known.gradient, axis=0)
            head = inverse(right_side, False)

            def pullback(cotangent: Array) -> Array:
                # With A' v = dJ/dw, and g entering only as g . grad w: dJ/dg = -v grad w.
                adjoint = inverse(self._read.back(cotangent), True)[self._free]
                gradient = (self._gradient(head) + known.gradient)[:, : len(adjoint)]
                result = np.zeros_like(slope)
                result[:, self._free] = -area * adjoint * gradient
                return result

            return self._read(head) + known.reading, pullback

        return solve

    def _known_terms(self, heads: EdgeHeads) -> _Known:
        """Return the known side. The stencils act on w - S, and the corner term S is treated
        exactly.

        That only adds the stencils' error on S to the known side, together with the fixed heads.
        """
        lift = np.zeros(len(self._points))
        lift[self._nodes.fixed] = self._nodes.fixed_heads(heads)
        laplacian = self._laplacian_of(lift)
        gradient = self._gradient(lift)
        reading = self._read(lift)
        reach = CORNER_REACH * self._nodes.site.lengths.min()
        for corner in singular_corners(self._nodes.site, heads):
            term = corner.value(self._points)
            near = _nearness(corner, self._centres, reach)
            laplacian -= near * self._laplacian_of(term)
            gradient -= near * (self._gradient(term) - corner.gradient(self._centres).T)
            missed = corner.value(self._observed) - self._read(term)
            reading += _nearness(corner, self._observed, reach) * missed
        return _Known(laplacian, gradient, reading)


def _shallow_stencils(nodes: Lattice, points: Array, centres: Array) -> Stencils:
    """Return stencils of 25 nodes that reach only two layers towards or away from a fixed-head
    edge.

    That reach sets the width of the matrix's band, and the factorisation's cost goes as its
    square. Beside the edge it leaves four layers, which support cubics but not quartics; one
    order less, so near a given head, does not lower the order of the whole.
    """
    normal = nodes.site.normals[next(iter(nodes.site.fixed))]
    candidates = nearest(points, centres, 49)
    layer = (points[candidates] - centres[:, None]) @ normal / nodes.spacing
    chosen = np.argsort(np.abs(layer) > 2.6, axis=1, kind="stable")[:, :25]
    neighbours = np.take_along_axis(candidates, chosen, axis=1)
    depth = np.ptp(np.take_along_axis(layer, chosen, axis=1), axis=1)
    return stencils(points, centres, neighbours, degree=np.where(depth > 3.6, 4, 3), power=7)


def _nearness(corner: Corner, points: Array, reach: float) -> Array:
    """Return a weight that is 1 at the corner, and 0 well beyond `reach`.

    Far from its corner S is smooth and needs no help. Correcting for it there does harm: in a
    permeable patch, where the head is flat, the correction acts as a source.
    """
    return np.exp(-((np.linalg.norm(points - corner.vertex, axis=1) / reach) ** 4))
