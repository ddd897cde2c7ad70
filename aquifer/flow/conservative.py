"""A second-order water balance on the same nodes, for fields too steep for wide stencils.

Each node owns the part of the site nearest to it. Water crosses the face between two such cells
at the rate c (w_i - w_j), with

    c = (face length / distance) / (mean of 1 / kappa between the nodes).

The mean is exact if log kappa is linear between them (Scharfetter and Gummel's rule). All c are
positive and no water is lost, so heads stay between the boundary's, whatever the contrast.
"""

import numpy as np
import shapely
from scipy.spatial import Voronoi

from aquifer.base import Array, Indices
from aquifer.flow.adjoint import Pullback
from aquifer.flow.banded import BandedPattern
from aquifer.flow.nodes import Nodes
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
        self._read = interpolation(nodes.points, probes, size=16, degree=2, power=3)

    def solve(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """The heads and their pullback."""
        here, there = self._here, self._there
        # Each node's balance is divided by its own kappa, which keeps the rows of like size.
        factor, factor_slope = _bernoulli(log_kappa[here] - log_kappa[there])
        conductance = self._shape * factor
        solve = self._pattern.factorise(np.concatenate([-conductance, _totals(here, conductance)]))
        head = self._lift + solve(_totals(here, conductance * self._lift[there]), False)

        def pullback(cotangent: Array) -> Array:
            adjoint = solve(self._read.T @ cotangent, True)
            work = adjoint[here] * self._shape * factor_slope * (head[there] - head[here])
            return _totals(here, work) - _totals(there, work)

        return self._read @ head, pullback


def _totals(nodes: Indices, values: Array) -> Array:
    """Add up the faces' values at each node."""
    return np.asarray(np.bincount(nodes, values), dtype=float)


def _bernoulli(t: Array) -> tuple[Array, Array]:
    """B(t) = t / (e^t - 1) and its derivative; by their series near 0."""
    small = np.abs(t) < 1e-4
    safe = np.where(small, 1.0, t)
    value = safe / np.expm1(np.minimum(safe, 700))
    slope = value * (1 - value - safe) / safe
    return np.where(small, 1 - t / 2 + t**2 / 12, value), np.where(small, t / 6 - 0.5, slope)


def _faces(nodes: Nodes) -> tuple[Indices, Array]:
    """Pairs of neighbouring nodes, and the length of their common face over their distance."""
    centre = nodes.points.mean(axis=0)
    points = nodes.points - centre
    # Four distant points close the outermost cells.
    distant = 10 * np.abs(points).max() * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    diagram = Voronoi(np.concatenate([points, distant]))
    inner = diagram.ridge_points.max(axis=1) < len(points)
    ends = diagram.ridge_points[inner].astype(np.intp)
    faces = shapely.linestrings(diagram.vertices[np.array(diagram.ridge_vertices)[inner]])
    site = shapely.transform(nodes.site.polygon, lambda vertices: vertices - centre)
    length = shapely.length(shapely.intersection(faces, site))
    shape = length / np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    return ends[shape > 1e-6], shape[shape > 1e-6]
