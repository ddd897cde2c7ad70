"""This solver takes a batch of fields at once. It is a quick, rough copy of the finite volumes.

It has the two-point rule alone, with no corrections. Across each piece of the boundaries, the flow
is leakance (w - stage) - flux, where a fixed head is treated as a river whose leakance is huge. So
the balance of the cells is A w = supply, and A is symmetric.

For the gradient of a quantity J, solve the adjoint equation A v = dJ/dw. Then

    dJ/dc = -(v_i - v_j) (w_i - w_j),        dJ/d supply = v.

In the code, d_x is the gradient of J with respect to x.
"""

from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear, Prediction
from aquifer.base import Array
from aquifer.flow.batch.frozen import Frozen
from aquifer.flow.finite_volume.solver import FiniteVolumeSolver
from aquifer.flow.graph import CellGraph
from aquifer.flow.lanes import in_lanes
from aquifer.flow.solver import Equations, Gradient, state_by_state
from aquifer.site.site import Forcing

# A fixed head's leakance is this times kappa. Its error and that of rounding are then both tiny.
STIFFNESS = 1e6


class BatchSolver:
    """This predicts what the `solver` does, on the same cells. A flow that is not linear is
    `frozen`.

    Its arguments and results have a row for each of up to `LANES` fields. Those of the forcing and
    the conductances may be one row, to serve them all.
    """

    def __init__(self, solver: FiniteVolumeSolver, forcing: Forcing, frozen: Frozen) -> None:
        scheme = solver.scheme
        conditions = scheme.conditions
        self.nodes, self.field_points = solver.nodes, solver.field_points
        graph, every = scheme.graph, np.arange(len(scheme.points))
        self._graph = CellGraph(
            graph.count, graph.ends.T, graph.shapes * frozen.faces, every, graph.sides
        )
        self._well_sides = scheme.nodes.well_sides
        self._piece_nodes = conditions.nodes
        self._fixed = np.flatnonzero(scheme.nodes.site.edge_kinds[conditions.owners] == "head")
        self._fixed_sides = np.searchsorted(
            scheme.nodes.patches.sides[0], conditions.nodes[self._fixed]
        )
        self._to_cells = conditions.to_cells.matrix
        self._leakance = Linear(sparse.diags_array(frozen.wet) @ conditions.leakance.matrix)
        self._perched = frozen.perched[:, None]
        self._well_thickness = frozen.wells[:, None]
        self._gauges = solver.discharges
        self._head_count = solver.count
        self._heads = solver.heads.of_heads
        self._strengths = solver.heads.of_strengths

        # All that drives the flow is linear in the forcing's numbers, so each gives a column.
        self._numbers = _runs([each.size for each in _parts(forcing)])
        columns = []
        for unit in np.eye(self._numbers[-1].stop):
            own = _as_forcing(unit, self._numbers)
            sources, terms = conditions.terms(own)
            stage = terms.stage.copy()
            stage[self._fixed] = terms.fixed_heads[conditions.nodes[self._fixed]]
            column = np.r_[sources + scheme.well_supply(own.rates), terms.flux, stage]
            columns.append(sparse.csr_array(column[None]))
        self._driving = Linear(sparse.vstack(columns).T)
        self._terms = _runs([len(scheme.points), len(conditions.nodes), len(conditions.nodes)])

    def factorise(self, log_kappa: Array, conductances: Array, surfaces: Array) -> Equations:
        """Factorise for each field. The `surfaces` have no effect, since the flow is frozen."""
        rows = slice(len(log_kappa)) if log_kappa.ndim > 1 else 0
        return _Factorised(self, rows, in_lanes(log_kappa), in_lanes(conductances))


class _Factorised:
    """These are the equations for the fields in the lanes that are `used`.

    The lanes are the last axis.
    """

    def __init__(
        self, solver: BatchSolver, used: slice | int, log_kappa: Array, conductances: Array
    ) -> None:
        self._solver = solver
        self._used = used
        self._log_kappa = log_kappa
        self._leakance = solver._leakance.matrix @ conductances
        self._leakance[solver._fixed] = STIFFNESS * np.exp(log_kappa[solver._fixed_sides])
        c, self._conductance_back = solver._graph.conductance(log_kappa)
        self._factors = solver._graph.factorise(c, c, solver._to_cells @ self._leakance)

    def predict(self, forcing: Forcing) -> Prediction:
        """Return the heads and then the discharges."""
        if forcing.has_states:
            return state_by_state(self.predict, forcing)
        solver = self._solver
        numbers = np.concatenate(list(map(in_lanes, _parts(forcing))))
        driving = solver._driving.matrix @ numbers
        sources, flux, stage = (driving[part] for part in solver._terms)
        flux = flux - solver._perched
        supply = sources + solver._to_cells @ (flux + self._leakance * stage)
        head = self._factors.solve(supply)
        excess = head[solver._piece_nodes] - stage
        values = solver._heads.matrix @ head
        resistance = np.exp(-self._log_kappa[solver._well_sides]) / solver._well_thickness
        strengths = in_lanes(forcing.rates) * resistance
        if len(strengths):
            values += solver._strengths.matrix @ strengths
        if solver._gauges.matrix.shape[0]:
            values = np.vstack([values, solver._gauges.matrix @ (self._leakance * excess - flux)])
        back = partial(self._back, head, excess, resistance, strengths)
        return Prediction(values.T[self._used], None, back)

    def _back(
        self, head: Array, excess: Array, resistance: Array, strengths: Array, cotangent: Array
    ) -> Gradient:
        solver = self._solver
        lanes, used = in_lanes(cotangent), self._used
        d_heads, d_discharges = lanes[: solver._head_count], lanes[solver._head_count :]
        load = solver._heads.back(d_heads.T).T
        d_leaving: Array | float = 0.0
        if len(d_discharges):
            d_leaving = solver._gauges.back(d_discharges.T).T
            load += solver._to_cells @ (self._leakance * d_leaving)
        v = self._factors.solve(load)
        d_leaving = d_leaving - v[solver._piece_nodes]

        d_log_kappa = self._conductance_back(solver._graph.gradient_in_conductance(v, head))
        d_driving = np.concatenate([v, -d_leaving, -self._leakance * d_leaving])
        d_numbers = solver._driving.back(d_driving.T)[used]
        d_forcing = _as_forcing(d_numbers, solver._numbers)
        if len(strengths):
            d_strengths = solver._strengths.back(d_heads.T).T
            d_forcing.rates[:] += (resistance * d_strengths).T[used]
            d_log_kappa[solver._well_sides] -= strengths * d_strengths
        d_conductances = solver._leakance.back((d_leaving * excess).T)
        return Gradient(d_log_kappa.T[used], d_conductances[used], d_forcing)


def _parts(forcing: Forcing) -> list[Array]:
    return [forcing.recharge, forcing.rates, forcing.values, forcing.beds]


def _as_forcing(numbers: Array, parts: list[slice]) -> Forcing:
    recharge, rates, values, beds = (numbers[..., part] for part in parts)
    return Forcing(recharge, rates, values, beds)


def _runs(lengths: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(lengths)])]
