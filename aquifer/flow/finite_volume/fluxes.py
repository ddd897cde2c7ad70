"""The stencil rule gives the flow across the faces between Voronoi cells, to high order.

It integrates -kappa dw/dn along each face at two Gauss points, with the slope of the head from a
stencil of nearby nodes. That is far more accurate than the two-point rule of `graph.py` where the
nodes resolve the field, and useless where they do not. So a limiter fades it out there.

It takes log kappa at the sides of the nodes, and so never looks across the edge of a zone.
"""

import numpy as np

from aquifer._support.adjoint import Pullback
from aquifer.base import Array, Indices
from aquifer.flow.finite_volume.tensor import PARTS
from aquifer.flow.graph import across_pairs
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.visibility import visible_stencils
from aquifer.flow.nodes.voronoi import VoronoiCells

# These are the two Gauss-Legendre points on [0, 1].
GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
# If log kappa changes by this much from node to node, the stencils' share is 1 / e.
FADING_STEEPNESS = 2.0


class StencilRule:
    """The flow is the sum of kappa * `slopes`(w), as (2, faces), over the two Gauss points."""

    def __init__(self, nodes: Nodes, cells: VoronoiCells, sides: Indices) -> None:
        self._change = across_pairs(sides, len(nodes.field_points), -1)
        self._both_ends = across_pairs(sides, len(nodes.field_points), 1)
        self._twice_faces = 2 * np.maximum(self._both_ends.back(np.ones(len(cells.pairs))), 1)

        points = np.array([cells.on_faces(at) for at in GAUSS])
        local, self._usable, patches = visible_stencils(nodes, points, cells.patches)
        across = -(self._usable * cells.shapes)[:, None] * cells.steps / 2
        self._values = nodes.patches.on_sides(local, patches).stacked(local.value)
        # An unknown anisotropy needs the slopes for each part of its matrix.
        self.parts = [
            local.stacked(np.einsum("gfkx,fx->gfk", local.gradient, across @ part))
            for part in PARTS[: 3 if nodes.site.learns_anisotropy else 1]
        ]
        self.slopes = self.parts[0]

    def kappa(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """Return the permeability at the Gauss points."""
        kappa = np.exp(self._values(log_kappa))
        return kappa, lambda cotangent: self._values.back(cotangent * kappa)

    def limiter(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """Return this rule's share of each face's flow, which is exp(-t^4).

        Here t is the change in log kappa across the face, divided by `FADING_STEEPNESS`.
        """
        change = self._change(log_kappa) / FADING_STEEPNESS
        squared = self._smoothed(change**2)
        limiter: Array = np.exp(-(squared**2)) * self._usable

        def pullback(cotangent: Array) -> Array:
            # d exp(-s^2) = -2 s exp(-s^2) ds, and s averages change^2, whose slope is 2 change.
            averaged = self._smoothed(cotangent * limiter * squared)
            return self._change.back(-4 / FADING_STEEPNESS * change * averaged)

        return limiter, pullback

    def _smoothed(self, on_faces: Array) -> Array:
        """Average over the faces at each node, and then over each face's two nodes.

        This is symmetric.
        """
        return self._both_ends(self._both_ends.back(on_faces) / self._twice_faces)
