"""A water balance on the lattice, for fields too steep for wide stencils.

Each node owns the part of the site nearest to it, and water crosses between these cells by the
two-point rule of `faces`. So heads stay between the boundary's, whatever the contrast.
"""

import numpy as np
import shapely

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array, Indices
from aquifer.flow.finite_volume.fluxes import bernoulli
from aquifer.flow.nodes.voronoi import find_cells
from aquifer.flow.rectangle.banded import BandedPattern
from aquifer.flow.rectangle.lattice import Nodes
from aquifer.flow.stencils import interpolation


class ConservativeScheme:
    """Heads at `probes`, from log kappa at the nodes."""

    def __init__(self, nodes: Nodes, probes: Array) -> None:
        ends, shape = _faces(nodes)
        # Each face is listed twice, once from either side.
        self._here, self._there = np.concatenate([ends, ends[:, ::-1]]).T
        self._shape = np.tile(shape, 2)
        diagonal = np.arange(len(nodes.points))
        rows, columns = (np.concatenate([side, diagonal]) for side in (self._here, self._there))
        self._pattern = BandedPattern(rows, columns, nodes.free, nodes.points, nodes.site.normals)
        self._lift = np.zeros(len(nodes.points))
        self._lift[nodes.fixed] = nodes.heads
        self._read = Linear(interpolation(nodes.points, probes, size=16, degree=2, power=3))

    def solve(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """The heads and their pullback."""
        here, there = self._here, self._there
        # Each node's balance is divided by its own kappa, which keeps the rows of like size.
        factor, factor_slope = bernoulli(log_kappa[here] - log_kappa[there])
        conductance = self._shape * factor
        solve = self._pattern.factorise(np.concatenate([-conductance, _totals(here, conductance)]))
        head = self._lift + solve(_totals(here, conductance * self._lift[there]), False)

        def pullback(cotangent: Array) -> Array:
            adjoint = solve(self._read.back(cotangent), True)
            work = adjoint[here] * self._shape * factor_slope * (head[there] - head[here])
            return _totals(here, work) - _totals(there, work)

        return self._read(head), pullback


def _totals(nodes: Indices, values: Array) -> Array:
    """Add up the faces' values at each node."""
    return np.asarray(np.bincount(nodes, values), dtype=float)


def _faces(nodes: Nodes) -> tuple[Indices, Array]:
    """Pairs of neighbouring nodes, and the length of their common face over their distance."""
    centre = nodes.points.mean(axis=0)
    cells = find_cells(nodes.points - centre, shapely.Polygon(nodes.site.outline - centre))
    real = cells.shapes > 1e-6  # Rounding leaves slivers between diagonal neighbours.
    return cells.pairs[real], cells.shapes[real]
