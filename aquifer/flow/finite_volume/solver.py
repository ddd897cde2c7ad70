"""Finite volumes as a `Solver`: solve for the whole flow, and read the observations from it."""

from dataclasses import dataclass

import numpy as np

from aquifer._support.adjoint import Linear, Prediction
from aquifer.base import Array
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import Factorised, FiniteVolumes
from aquifer.site.site import Forcing


class FiniteVolumeSolver:
    """The heads at the `observed` points, and the discharges through the boundaries `gauges`."""

    def __init__(self, scheme: FiniteVolumes, observed: Array, gauges: tuple[int, ...]) -> None:
        self.nodes = self.field_points = scheme.points
        self._scheme = scheme
        self._count = len(observed)
        self._heads = scheme.head_reader(observed)
        self._discharges = Linear(scheme.conditions.to_boundaries.matrix[list(gauges)])

    def factorise(self, log_kappa: Array, conductances: Array) -> "_Observed":
        return _Observed(self, self._scheme.factorise(log_kappa, conductances))

    def observe(self, flow: NodalFlow) -> Array:
        return np.concatenate([self._heads(flow), self._discharges(flow.outflows)])

    def observe_back(self, cotangent: Array) -> NodalFlow:
        """The transpose of `observe`."""
        d_heads = cotangent[: self._count]
        d_discharges = cotangent[self._count :]
        return NodalFlow(
            heads=self._heads.of_heads.back(d_heads),
            strengths=self._heads.of_strengths.back(d_heads),
            outflows=self._discharges.back(d_discharges),
        )


@dataclass(frozen=True)
class _Observed:
    solver: FiniteVolumeSolver
    equations: Factorised

    def predict(self, forcing: Forcing) -> Prediction:
        flow, pullback = self.equations.solve(forcing)
        values = self.solver.observe(flow)
        return Prediction(values, None, lambda d: pullback(self.solver.observe_back(d)))
