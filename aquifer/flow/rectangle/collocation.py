"""This is RBF-FD collocation at the points of a lattice, with a safeguard for steep fields.

High-order stencils do not conserve water exactly. That is harmless until a permeable patch is
enclosed by tight ground: its head is then set by tiny fluxes, and the stencils' error swamps
them. So as the field grows steep on the scale of the nodes, the solver hands over, smoothly, to
a conservative scheme. Refining the nodes always brings the high-order scheme back.
"""

from functools import cached_property

from aquifer._support.adjoint import Prediction
from aquifer.base import Array
from aquifer.flow.rectangle.conservative import ConservativeScheme
from aquifer.flow.rectangle.high_order import HighOrderScheme
from aquifer.flow.rectangle.lattice import Lattice
from aquifer.flow.solver import NO_SURFACES, Gradient
from aquifer.flow.stencils import nearest, stencils
from aquifer.site.site import Forcing

# The hand-over starts and ends at these changes in log kappa from node to node. Over random Fourier
# fields, the high-order scheme's worst errors overtake the other's in this range.
GENTLE, STEEP = 1.25, 1.75


class CollocationSolver:
    """This is a `Solver` for the heads at the `observed` points."""

    def __init__(self, nodes: Lattice, observed: Array) -> None:
        self.nodes = self.field_points = nodes.points
        self.spacing = nodes.spacing
        neighbours = nearest(nodes.points, nodes.points, 30)
        local = stencils(nodes.points, nodes.points, neighbours, degree=4, power=7)
        self.gradient = local.stacked(local.gradient.transpose(2, 0, 1))
        self.high_order = HighOrderScheme(nodes, observed)
        self._places = nodes, observed

    @cached_property
    def conservative(self) -> ConservativeScheme:
        """Return the scheme for steep fields.

        It is built on demand, since many runs never need it.
        """
        return ConservativeScheme(*self._places)

    def factorise(
        self, log_kappa: Array, conductances: Array, surfaces: Array = NO_SURFACES
    ) -> "_Blend":
        """Factorise for one field. This site has no rivers, so the conductances are not used."""
        return _Blend(self, log_kappa)


class _Blend:
    """The heads are (1 - share) high-order + share conservative. A scheme with no share is skipped.

    The share is a smooth step in the steepness, which is the 8-norm of the change in log kappa from
    node to node: a smooth stand-in for the largest.
    """

    def __init__(self, solver: CollocationSolver, log_kappa: Array) -> None:
        self._gradient = solver.gradient
        self._slope = solver.gradient(log_kappa)
        self._squared = self._slope[0] ** 2 + self._slope[1] ** 2
        self._total = self._squared**2 @ self._squared**2
        self._steepness = solver.spacing * (self._total / len(self._squared)) ** (1 / 8)
        if self._steepness > GENTLE:
            self._conservative = solver.conservative.factorise(log_kappa)
        if not self._steepness >= STEEP:
            self._high_order = solver.high_order.factorise(self._slope)

    def predict(self, forcing: Forcing) -> Prediction:
        if self._steepness >= STEEP:
            heads, back = self._conservative(forcing)
            return Prediction(heads, None, lambda d: Gradient(back(d)))
        heads, back = self._high_order(forcing)
        if not self._steepness > GENTLE:
            return Prediction(heads, None, lambda d: Gradient(self._gradient.back(back(d))))

        safe, safe_back = self._conservative(forcing)
        t = (self._steepness - GENTLE) / (STEEP - GENTLE)
        share = t**3 * (10 - 15 * t + 6 * t**2)

        def pullback(cotangent: Array) -> Gradient:
            # The gradient comes through each scheme, and through the share, whose slope in t is 30
            # (t - t^2)^2.
            d_steepness = cotangent @ (safe - heads) * 30 * (t - t**2) ** 2 / (STEEP - GENTLE)
            d_slope = (1 - share) * back(cotangent)
            d_slope += d_steepness * self._steepness / self._total * self._squared**3 * self._slope
            return Gradient(share * safe_back(cotangent) + self._gradient.back(d_slope))

        return Prediction(heads + share * (safe - heads), None, pullback)
