"""This makes finite volumes a `Solver`: it solves for the whole flow, and reads the
observations.
"""

from dataclasses import dataclass

import numpy as np

from aquifer._support.adjoint import Linear, Prediction, Pullback
from aquifer.base import Array
from aquifer.flow.finite_volume.nodal_flow import HeadReader, NodalFlow
from aquifer.flow.finite_volume.scheme import Factorised, FiniteVolumes
from aquifer.flow.solver import NO_SURFACES, Gradient, state_by_state
from aquifer.site.site import Forcing


class FiniteVolumeSolver:
    """This predicts the heads at the `observed` points, and the discharges through the `gauges`.

    If the flow `is_linearised`, its heads are small changes, and a water table plays no part.
    """

    def __init__(
        self,
        scheme: FiniteVolumes,
        observed: Array,
        gauges: tuple[int, ...],
        *,
        is_linearised: bool = False,
    ) -> None:
        self.nodes = scheme.points
        self.field_points = scheme.field_points
        self.scheme = scheme
        self.count = len(observed)
        self.heads = (
            HeadReader(scheme.nodes, observed) if is_linearised else scheme.head_reader(observed)
        )
        self.discharges = Linear(scheme.conditions.to_boundaries.matrix[list(gauges)])

    def factorise(
        self,
        log_kappa: Array,
        conductances: Array,
        surfaces: Array = NO_SURFACES,
        anisotropy: Array | None = None,
    ) -> "_Observed":
        return _Observed(self, self.scheme.factorise(log_kappa, conductances, surfaces, anisotropy))

    def read(self, flow: NodalFlow, pullback: Pullback) -> Prediction:
        """Return a flow's heads and discharges, with the pullback through its solve."""
        heads, heads_back = self.heads.read(flow)

        def back(cotangent: Array) -> Gradient:
            d_heads, d_strengths, d_surfaces = heads_back(cotangent[..., : self.count])
            d_outflows = self.discharges.back(cotangent[..., self.count :])
            return pullback(NodalFlow(d_heads, d_strengths, d_outflows, d_surfaces))

        values = np.concatenate([heads, self.discharges(flow.outflows)], axis=-1)
        return Prediction(values, None, back)


@dataclass(frozen=True)
class _Observed:
    solver: FiniteVolumeSolver
    equations: Factorised

    def predict(self, forcing: Forcing) -> Prediction:
        solver = self.solver
        # Each state then has its own Jacobian.
        if forcing.has_states and not solver.scheme.is_linear:
            return state_by_state(self.predict, forcing)
        return solver.read(*self.equations.solve(forcing))
