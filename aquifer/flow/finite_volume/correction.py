"""Defect correction: reaching the stencil rule's accuracy with the two-point rule's matrix.

For a head w, the defect of each face is the flow that the two-point rule misses,

    defect = stencil rule(w) + the wells' share - conductance (D w),

where D takes heads to the drop across each face. A limiter, between 0 and 1, fades it out on steep
ground. What is left moves water from one cell to the next, which is a supply of

    shift = -D' (limiter defect).
"""

from typing import NamedTuple

import numpy as np

from aquifer._support.adjoint import Linear
from aquifer.base import Array
from aquifer.flow.finite_volume.fluxes import StencilRule


class Defect(NamedTuple):
    """The `flow` that is missed for one head; and that head's `slopes` and `drop`, on each face."""

    flow: Array
    slopes: Array
    drop: Array


class DefectGradient(NamedTuple):
    log_kappa: Array
    conductance: Array
    rates: Array


class DefectCorrection:
    """For one field. `wells` takes their rates to their share of the defect."""

    def __init__(
        self, rule: StencilRule, drop: Linear, wells: Linear, conductance: Array, log_kappa: Array
    ) -> None:
        self._rule = rule
        self._drop = drop
        self._wells = wells
        self._conductance = conductance
        self._kappa, self._kappa_back = rule.kappa(log_kappa)
        self._limiter, self._limiter_back = rule.limiter(log_kappa)

    def defect(self, head: Array, rates: Array) -> Defect:
        slopes = self._rule.slopes(head)
        drop = self._drop(head)
        accurate = np.sum(self._kappa * slopes, axis=0)
        if len(rates):
            accurate += self._wells(rates)
        return Defect(accurate - self._conductance * drop, slopes, drop)

    def shift(self, defect: Defect) -> Array:
        return -self._drop.back(self._limiter * defect.flow)

    def load(self, adjoint_drop: Array) -> Array:
        """The gradient of v . shift with respect to the head, from the drop D v of an adjoint v.

        Since v . shift = -(D v) . (limiter defect), its gradient in the defect is -limiter (D v).
        """
        d_defect = -self._limiter * adjoint_drop
        through_stencils = self._rule.slopes_back(self._kappa * d_defect)
        return through_stencils - self._drop.back(self._conductance * d_defect)

    def gradient(self, defects: list[Defect], adjoint_drops: list[Array]) -> DefectGradient:
        """That of the sum of v . shift over the corrections, with respect to all but the head."""
        d_limiter, d_conductance, d_wells = np.zeros((3, len(self._limiter)))
        d_kappa = np.zeros_like(self._kappa)
        for defect, adjoint_drop in zip(defects, adjoint_drops, strict=True):
            d_defect = -self._limiter * adjoint_drop
            d_limiter -= defect.flow * adjoint_drop
            d_kappa += defect.slopes * d_defect
            d_conductance -= defect.drop * d_defect
            d_wells += d_defect
        d_log_kappa = self._kappa_back(d_kappa) + self._limiter_back(d_limiter)
        return DefectGradient(d_log_kappa, d_conductance, self._wells.back(d_wells))
