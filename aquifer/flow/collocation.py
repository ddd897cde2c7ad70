"""The solver for a plain rectangle: collocation at points, with a safeguard for steep fields.

High-order stencils do not conserve water exactly. That is harmless until a permeable patch is
walled in by tight ground: its head is then set by tiny fluxes, and the stencils' error swamps
them. So as the field grows steep on the scale of the nodes, the solver hands over, smoothly, to
a conservative scheme. Refining the nodes always brings the high-order scheme back.
"""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy import sparse

from aquifer.base import Array
from aquifer.flow.adjoint import Pullback, with_adjoint
from aquifer.flow.conservative import ConservativeScheme
from aquifer.flow.highorder import HighOrderScheme
from aquifer.flow.lattice import Nodes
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
        self._gradient = sparse.vstack(parts, format="csr")
        self._gradient_transposed = self._gradient.T
        self._high_order = HighOrderScheme(nodes, probes)
        self._conservative = ConservativeScheme(nodes, probes)

    def solve(self, log_kappa: Array) -> tuple[Array, None]:
        """The heads. This solver gives no covariance."""
        slope = with_adjoint(self._differentiate, log_kappa)
        steepness = self._steepness(getval(slope))  # Untraced: mostly it only picks a branch.
        if steepness <= GENTLE:
            return with_adjoint(self._high_order.solve, slope), None
        safe = with_adjoint(self._conservative.solve, log_kappa)
        if not steepness < STEEP:
            return safe, None
        t = (self._steepness(slope) - GENTLE) / (STEEP - GENTLE)
        share = t**3 * (10 - 15 * t + 6 * t**2)
        return share * safe + (1 - share) * with_adjoint(self._high_order.solve, slope), None

    def _steepness(self, slope: Array) -> float:
        """The 8-norm of the change from node to node: a smooth stand-in for the largest."""
        return self._spacing * anp.mean(anp.dot(slope**2, np.ones(2)) ** 4) ** (1 / 8)

    def _differentiate(self, values: Array) -> tuple[Array, Pullback]:
        slope = np.reshape(self._gradient @ values, (2, -1)).T
        return slope, lambda cotangent: self._gradient_transposed @ cotangent.T.ravel()
