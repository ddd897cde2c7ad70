"""This scheme takes over on the lattice when the field is too steep for wide stencils.

It is a water balance on the lattice's Voronoi cells, with the two-point rule alone. So the heads
stay between those on the boundary, whatever the contrast.
"""

import numpy as np
import shapely

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array
from aquifer.flow.graph import CellGraph
from aquifer.flow.nodes.patches import find_patches
from aquifer.flow.nodes.voronoi import voronoi_cells
from aquifer.flow.rectangle.high_order import Solve
from aquifer.flow.rectangle.lattice import KnownTerms, Lattice
from aquifer.flow.stencils import interpolation
from aquifer.site.site import Forcing


class ConservativeScheme:
    """This gives the heads at the `observed` points, from log kappa at the nodes."""

    def __init__(self, nodes: Lattice, observed: Array) -> None:
        centre = nodes.points.mean(axis=0)
        polygon = shapely.Polygon(nodes.site.outline - centre)
        cells = voronoi_cells(find_patches(nodes.points - centre, polygon), polygon.area)
        real = cells.shapes > 1e-6  # Rounding leaves slivers between diagonal neighbours.
        self._graph = CellGraph(
            len(nodes.points), cells.pairs[real], cells.shapes[real], nodes.free
        )
        self._fixed = nodes.fixed
        self._fixed_heads = KnownTerms(nodes.site, nodes.fixed_heads)
        self._read = Linear(interpolation(nodes.points, observed, size=16, degree=2, power=3))

    def factorise(self, log_kappa: Array) -> Solve:
        """Return the solve, which gives the heads and their pullback to log kappa."""
        graph = self._graph
        # The heads do not depend on the scale of kappa, so we take one that cannot overflow.
        c, conductance_back = graph.conductance(log_kappa - log_kappa.mean())
        factors = graph.factorise(c, c, np.zeros(graph.count))

        def solve(forcing: Forcing) -> tuple[Array, Pullback]:
            given = np.zeros(graph.count)
            given[self._fixed] = self._fixed_heads(forcing)
            head = given - factors.solve(graph.drop.back(c * graph.drop(given)))

            def pullback(cotangent: Array) -> Array:
                # With A v = dJ/dw, each connection has dJ/dc = -(v_i - v_j) (w_i - w_j).
                adjoint = factors.solve(self._read.back(cotangent))
                return conductance_back(-graph.drop(adjoint) * graph.drop(head))

            return self._read(head), pullback

        return solve
