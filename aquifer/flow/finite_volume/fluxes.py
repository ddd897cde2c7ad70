"""The fluxes across the faces between Voronoi cells, by two rules.

The two-point rule is c (w_i - w_j), with

    c = (face length / distance) / (mean of 1 / kappa between the nodes).

The mean is exact if log kappa is linear between them (Scharfetter and Gummel, 1969). It is only of
second order, but every c is positive, so it is stable whatever the contrast. The stencil rule
integrates -kappa dw/dn along the face at two Gauss points. It is far more accurate where the nodes
resolve the field, and useless where they do not.

Both take log kappa at the sides of the nodes, so neither looks across the edge of a zone.
"""

import numpy as np

from aquifer._support.adjoint import Pullback, add_at
from aquifer.base import Array
from aquifer.flow.fused import FusedRows, Pairs
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.visibility import visible_stencils
from aquifer.flow.nodes.voronoi import VoronoiCells

GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2  # The two Gauss-Legendre points on [0, 1].
STEEP = 2.0  # The change in log kappa from node to node at which the stencils' share is 1 / e.


class TwoPointRule:
    """`drop` takes heads to w_i - w_j, and `drop.back` takes flows to each cell's net outflow."""

    def __init__(self, nodes: Nodes, cells: VoronoiCells) -> None:
        self.drop = Pairs(cells.pairs, len(cells.points), -1)
        self.sides = sides = nodes.patches.side_of(cells.pairs, cells.patches[:, None])
        self.change = Pairs(sides, len(nodes.field_points), -1)  # Likewise, of log kappa.
        self.shapes = cells.shapes
        self._here = sides[:, 0].copy()

    def conductance(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """c = shape kappa_i B(log kappa_i - log kappa_j), where B is Bernoulli's function."""
        factor, slope = bernoulli(self.change(log_kappa))
        scale = self.shapes * np.exp(log_kappa)[self._here]

        def pullback(cotangent: Array) -> Array:
            # The product rule: one term from kappa_i, and one from the argument of B.
            own = add_at(self._here, cotangent * scale * factor, len(log_kappa))
            return own + self.change.back(cotangent * scale * slope)

        return scale * factor, pullback


class StencilRule:
    """The flow is the sum of kappa * `slopes`(w), as (2, faces), over the two Gauss points."""

    def __init__(self, nodes: Nodes, cells: VoronoiCells, two_point: TwoPointRule) -> None:
        self._change = two_point.change
        self._both_ends = Pairs(two_point.sides, len(nodes.field_points), 1)
        self._twice_faces = 2 * np.maximum(self._both_ends.back(np.ones(len(cells.pairs))), 1)

        points = np.vstack([cells.on_faces(at) for at in GAUSS])
        local, usable, patches = visible_stencils(nodes, points, np.tile(cells.patches, 2))
        self._usable = usable.reshape(2, -1).all(axis=0)
        across = np.tile(-(self._usable * cells.shapes)[:, None] * cells.steps / 2, (2, 1))
        self._values = FusedRows(nodes.patches.on_sides(local, patches).matrix(local.value), 2)
        self.slopes = FusedRows(local.matrix(np.einsum("fkx,fx->fk", local.gradient, across)), 2)

    def kappa(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """The permeability at the Gauss points."""
        kappa = np.exp(self._values(log_kappa))
        return kappa, lambda cotangent: self._values.back(cotangent * kappa)

    def limiter(self, log_kappa: Array) -> tuple[Array, Pullback]:
        """This rule's share of each face's flow: exp(-t^4), for a local change of t `STEEP`."""
        change = self._change(log_kappa) / STEEP
        squared = self._smoothed(change**2)
        limiter: Array = np.exp(-(squared**2)) * self._usable

        def pullback(cotangent: Array) -> Array:
            # d exp(-s^2) = -2 s exp(-s^2) ds, and s averages change^2, whose slope is 2 change.
            averaged = self._smoothed(cotangent * limiter * squared)
            return self._change.back(-4 / STEEP * change * averaged)

        return limiter, pullback

    def _smoothed(self, on_faces: Array) -> Array:
        """Averaged at each node, and then between each face's two. It is its own transpose."""
        return self._both_ends(self._both_ends.back(on_faces) / self._twice_faces)


def bernoulli(t: Array) -> tuple[Array, Array]:
    """B(t) = t / (e^t - 1) and its derivative; by their series near 0."""
    small = np.abs(t) < 1e-4
    safe = np.where(small, 1.0, t)
    value = safe / np.expm1(np.minimum(safe, 700))
    slope = value * (1 - value - safe) / safe
    return np.where(small, 1 - t / 2 + t**2 / 12, value), np.where(small, t / 6 - 0.5, slope)
