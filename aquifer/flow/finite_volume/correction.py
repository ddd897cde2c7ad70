"""Defect correction reaches the stencil rule's accuracy with only the two-point rule's matrix.

For a head w, the defect of each face is the flow that the two-point rule misses,

    defect = stencil rule(w) + the wells' share - conductance drop(w).

A limiter, between 0 and 1, fades it out where the transmissivity changes steeply. What is left
moves water from one cell to the next, which is a supply of

    shift = -D' (limiter defect),

where D takes heads to their difference across each face.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aquifer._support.adjoint import Linear, add_at
from aquifer.base import Array, Indices
from aquifer.flow.finite_volume.fluxes import StencilRule
from aquifer.flow.finite_volume.potentials import LevelGradient, Potential, Response, Unconfined
from aquifer.flow.finite_volume.tensor import Slopes, TensorSlopes


@dataclass
class FieldGradient:
    """This collects, over all the solves, the gradient in what the field and the layer give the
    faces.
    """

    conductance: Array | float = 0.0
    kappa: Array | float = 0.0
    limiter: Array | float = 0.0
    log_kappa: Array | float = 0.0
    defects: Array | float = 0.0
    tensor: Array | float = 0.0
    levels: LevelGradient | None = None


@dataclass(frozen=True)
class Corrector:
    """This holds the parts of the defect correction that do not depend on the field.

    `wells` takes rates to their share of the defect.
    """

    rule: StencilRule
    difference: Linear
    wells: Linear
    nodes_of_sides: Indices


class DefectCorrection:
    """This is the defect correction for one field."""

    def __init__(
        self,
        corrector: Corrector,
        potential: Potential,
        conductance: Array,
        log_kappa: Array,
        tensor: Array | None,
    ) -> None:
        self._corrector = corrector
        self._potential = potential
        self._conductance = conductance
        self._log_kappa = log_kappa
        rule = corrector.rule
        self._slopes: Slopes = rule.slopes if tensor is None else TensorSlopes(rule.parts, tensor)
        self._kappa, self._kappa_back = corrector.rule.kappa(log_kappa)
        if not isinstance(potential, Unconfined):
            self._limiter, self._limiter_back = corrector.rule.limiter(log_kappa)

    def shift(
        self, head: Array, level: Response, drop: Response, of_wells: Array | float
    ) -> tuple[Array, Callable[[Array, FieldGradient], Array]]:
        """Return the shift, and its pullback from an adjoint's drop D v to the gradient of v .
        shift.
        """
        slopes = self._potential.slopes(self._slopes, level.value)
        defect = _over_gauss_points(self._kappa, slopes.value) - self._conductance * drop.value
        defect += of_wells
        limiter, limiter_back = self._limiter_at(head)

        def back(adjoint_drop: Array, total: FieldGradient) -> Array:
            # v . shift = -(D v) . (limiter defect).
            d_defect = -limiter * adjoint_drop
            total.defects += d_defect
            total.kappa += over_states(slopes.value, d_defect[..., None, :], 2)
            total.conductance -= over_states(drop.value, d_defect)
            d_slopes = self._kappa * d_defect[..., None, :]
            if isinstance(self._slopes, TensorSlopes):
                each = (self._potential.slopes(part, level.value) for part in self._slopes.parts)
                total.tensor += np.array([np.sum(d_slopes * part.value) for part in each])
            d_level = slopes.back(d_slopes, total.levels)
            d_head = level.back(d_level, total.levels)
            d_head += drop.back(-self._conductance * d_defect, total.levels)
            return d_head + limiter_back(-over_states(defect, adjoint_drop), total)

        return -self._corrector.difference.back(limiter * defect), back

    def in_log_kappa(self, total: FieldGradient) -> Array:
        """Return the gradient in log kappa that comes through the stencils' kappa and the
        limiter.
        """
        d_log_kappa = self._kappa_back(total.kappa) + total.log_kappa
        if isinstance(self._potential, Unconfined):
            return d_log_kappa
        return d_log_kappa + self._limiter_back(total.limiter)

    def _limiter_at(self, head: Array) -> tuple[Array, Callable[[Array, FieldGradient], Array]]:
        """Return the limiter and its pullback.

        Under a water table, it also fades where the aquifer is dry.
        """
        if not isinstance(self._potential, Unconfined):
            return self._limiter, _collect_for_limiter
        nodes = self._corrector.nodes_of_sides
        thickness = self._potential.log_thickness(head)
        limiter, pullback = self._corrector.rule.limiter(self._log_kappa + thickness.value[nodes])

        def back(d_limiter: Array, total: FieldGradient) -> Array:
            d_sides = pullback(d_limiter)
            total.log_kappa += d_sides
            return thickness.back(add_at(nodes, d_sides, len(head)), total.levels)

        return limiter, back


def over_states(one: Array, other: Array, axes: int = 1) -> Array:
    """Multiply two arrays, and sum over the steady states if an axis comes before the
    last `axes`.
    """
    return np.einsum("s...,s...->...", one, other) if one.ndim > axes else one * other


def _over_gauss_points(kappa: Array, slopes: Array) -> Array:
    return kappa[0] * slopes[..., 0, :] + kappa[1] * slopes[..., 1, :]


def _collect_for_limiter(d_limiter: Array, total: FieldGradient) -> Array:
    """Collect the gradient in a limiter that is the same in every correction, whatever the head."""
    total.limiter += d_limiter
    return np.zeros(1)
