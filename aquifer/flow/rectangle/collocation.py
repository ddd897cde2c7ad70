"""The solver for a plain rectangle: collocation at points, with a safeguard for steep fields.

High-order stencils do not conserve water exactly. That is harmless until a permeable patch is
walled in by tight ground: its head is then set by tiny fluxes, and the stencils' error swamps
them. So as the field grows steep on the scale of the nodes, the solver hands over, smoothly, to
a conservative scheme. Refining the nodes always brings the high-order scheme back.
"""

from scipy import sparse

from aquifer._support.adjoint import Linear, Prediction
from aquifer.base import Array
from aquifer.flow.rectangle.conservative import ConservativeScheme
from aquifer.flow.rectangle.high_order import HighOrderScheme
from aquifer.flow.rectangle.lattice import Nodes
from aquifer.flow.stencils import nearest, stencils

# The change in log kappa from node to node at which the hand-over starts and ends. Over random
# Fourier fields, the high-order scheme's worst errors overtake the other's in this range.
GENTLE, STEEP = 1.25, 1.75


class CollocationSolver:
    """Heads at `probes`, from log kappa at the nodes."""

    def __init__(self, nodes: Nodes, probes: Array) -> None:
        self.points = nodes.points
        self._spacing = nodes.spacing
        neighbours = nearest(nodes.points, nodes.points, 30)
        local = stencils(nodes.points, nodes.points, neighbours, degree=4, power=7)
        parts = [local.matrix(local.gradient[..., axis]) for axis in (0, 1)]
        self._gradient = Linear(sparse.vstack(parts))
        self._high_order = HighOrderScheme(nodes, probes)
        self._conservative = ConservativeScheme(nodes, probes)

    def solve(self, log_kappa: Array) -> Prediction:
        """The heads. This solver gives no covariance."""
        slope = self._gradient(log_kappa).reshape(2, -1)
        # The 8-norm of the change from node to node is a smooth stand-in for the largest.
        squared = slope[0] ** 2 + slope[1] ** 2
        total = squared**2 @ squared**2
        steepness = self._spacing * (total / len(squared)) ** (1 / 8)
        if steepness > GENTLE:
            safe, safe_back = self._conservative.solve(log_kappa)
            if steepness >= STEEP:
                return Prediction(safe, None, safe_back)
        heads, back = self._high_order.solve(slope)
        if not steepness > GENTLE:
            return Prediction(heads, None, lambda d: self._gradient.back(back(d).ravel()))
        t = (steepness - GENTLE) / (STEEP - GENTLE)
        share = t**3 * (10 - 15 * t + 6 * t**2)

        def pullback(cotangent: Array) -> Array:
            d_steepness = cotangent @ (safe - heads) * 30 * (t - t**2) ** 2 / (STEEP - GENTLE)
            d_slope = (1 - share) * back(cotangent)
            d_slope += d_steepness * steepness / total * squared**3 * slope
            return share * safe_back(cotangent) + self._gradient.back(d_slope.ravel())

        return Prediction(heads + share * (safe - heads), None, pullback)
