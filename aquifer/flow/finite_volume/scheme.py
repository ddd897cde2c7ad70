"""Finite volumes (subdomain collocation) on Voronoi cells: the scheme for any site.

Collocation at points does not conserve water, and along a ragged no-flow edge its small leaks add
up. Here the equation is made to hold over each node's cell instead: what flows out across the faces
is what the sources put in. The flow across a face is

    two-point rule + limiter * (stencil rule - two-point rule).

Only the first term goes into the matrix A, which is then small and positive definite. The second is
taken from the last head, and the same factorisation solves again (defect correction):

    A w_0 = supply,        A w_k = supply + shift(w_(k-1))    for k = 1, ..., K.

Whatever the shift is, what leaves one cell enters the next, so no water is lost.

The adjoint. For a quantity J of the last head, the same equations are solved backwards, since A is
symmetric:

    A v_K = dJ/dw_K,        A v_(k-1) = (d shift / dw)' v_k.

Then, for any parameter p, dJ/dp is the sum over k of v_k . d(supply + shift - A w_k)/dp, with the
heads held still. In the code, d_x is the gradient of J with respect to x.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array
from aquifer.flow.finite_volume.balance import Balance
from aquifer.flow.finite_volume.boundary_conditions import BoundaryConditions, Terms
from aquifer.flow.finite_volume.cholesky import SymmetricPattern
from aquifer.flow.finite_volume.correction import Defect, DefectCorrection
from aquifer.flow.finite_volume.fluxes import StencilRule, TwoPointRule
from aquifer.flow.finite_volume.nodal_flow import HeadReader, NodalFlow
from aquifer.flow.finite_volume.wells import missed_flow
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.voronoi import voronoi_cells
from aquifer.flow.solver import Gradient
from aquifer.site.site import Forcing


class FiniteVolumes:
    """All that depends on the site's geometry alone. It needs log kappa at `points`, the nodes."""

    def __init__(self, nodes: Nodes, corrections: int) -> None:
        cells = voronoi_cells(nodes.points, nodes.polygon)
        self.nodes = nodes
        self.points = np.clip(nodes.frame.original(nodes.points), *nodes.site.extent)
        self.corrections = corrections
        self.conditions = BoundaryConditions(nodes, cells.areas)
        self.pattern = SymmetricPattern(cells.pairs, self.conditions.free, nodes.points)
        self.two_point = TwoPointRule(cells)
        missed = missed_flow(nodes, cells, lambda head: cells.shapes * self.two_point.drop(head))
        self.well_flow = Linear(missed)
        if corrections:
            self.stencil = StencilRule(nodes, cells)
            still_missed = missed_flow(nodes, cells, lambda w: self.stencil.slopes(w).sum(axis=0))
            self.well_defect = Linear(still_missed - missed)

    def factorise(self, log_kappa: Array, conductances: Array) -> "Factorised":
        """Raises `SolveError` if there is no solution."""
        return Factorised(self, log_kappa, conductances)

    def head_reader(self, places: Array) -> HeadReader:
        return HeadReader(self.nodes, places)

    def discharges(self, flow: NodalFlow) -> Array:
        """The water that leaves through each boundary, less what enters."""
        return self.conditions.to_boundaries(flow.outflows)

    def inflows(self, flow: NodalFlow) -> Array:
        """The water that enters through each boundary, whatever leaves elsewhere along it."""
        return self.conditions.to_boundaries(np.maximum(-flow.outflows, 0))

    def failed_flow(self) -> NodalFlow:
        """NaN in every part."""
        sizes = len(self.points), len(self.nodes.wells), 2 * len(self.nodes.boundary.points)
        return NodalFlow(*(np.full(size, np.nan) for size in sizes))


@dataclass(frozen=True)
class _Tape:
    """What the adjoint needs of one solve: w_0 to w_K, and the defects of all but the last."""

    rates: Array
    stage: Array
    heads: list[Array]
    defects: list[Defect]


class Factorised:
    """The equations for one field, ready to be solved for any forcing."""

    def __init__(self, scheme: FiniteVolumes, log_kappa: Array, conductances: Array) -> None:
        self._scheme = scheme
        self._drop = scheme.two_point.drop
        self._leakance = scheme.conditions.leakance(conductances)
        self._resistance = np.exp(-log_kappa[scheme.nodes.wells])  # 1 / kappa at each well.
        conductance, self._conductance_back = scheme.two_point.conductance(log_kappa)
        leak = scheme.conditions.to_cells(self._leakance)
        self._balance = Balance(scheme.pattern, self._drop, conductance, leak)
        if scheme.corrections:
            self._correction = DefectCorrection(
                scheme.stencil, self._drop, scheme.well_defect, conductance, log_kappa
            )

    def solve(self, forcing: Forcing) -> tuple[NodalFlow, Pullback]:
        """The flow, and its pullback to a `Gradient`."""
        conditions = self._scheme.conditions
        balance = self._balance
        terms = conditions.terms(forcing)
        gain = terms.flux + self._leakance * terms.stage  # The inflow of each half, if w were 0.
        supply = terms.sources + conditions.to_cells(gain)
        if len(forcing.rates):
            supply -= self._drop.back(self._scheme.well_flow(forcing.rates))

        heads = [balance.head(supply, terms.fixed_heads)]
        defects: list[Defect] = []
        shifted = supply
        for _ in range(self._scheme.corrections):
            defects.append(self._correction.defect(heads[-1], forcing.rates))
            shifted = supply + self._correction.shift(defects[-1])
            heads.append(balance.head(shifted, heads[-1]))

        # A cell of fixed head sends its surplus out through the boundary.
        head = heads[-1]
        outflows = self._leakance * conditions.to_cells.back(head) - gain
        outflows += conditions.shared(balance.surplus(shifted, head))
        flow = NodalFlow(head, forcing.rates * self._resistance, outflows)
        return flow, partial(self._pullback, _Tape(forcing.rates, terms.stage, heads, defects))

    def _adjoints(self, d_flow: NodalFlow) -> tuple[list[Array], list[Array], Array]:
        """v_K down to v_0; the drop of each across the faces; and the sum of their right sides.

        The surplus at a node of fixed head is an outflow, so v_K is given there, as w is.
        """
        conditions = self._scheme.conditions
        load = d_flow.heads + conditions.to_cells(self._leakance * d_flow.outflows)
        adjoints = [self._balance.head(load, conditions.shared.back(d_flow.outflows))]
        drops = [self._drop(adjoints[0])]
        all_loads = load
        for _ in range(self._scheme.corrections):
            load = self._correction.load(drops[-1])
            adjoints.append(self._balance.head(load))
            drops.append(self._drop(adjoints[-1]))
            all_loads = all_loads + load
        return adjoints, drops, all_loads

    def _pullback(self, tape: _Tape, d_flow: NodalFlow) -> Gradient:
        scheme = self._scheme
        conditions = self._scheme.conditions
        adjoints, adjoint_drops, all_loads = self._adjoints(d_flow)
        heads = tape.heads[::-1]
        defects = tape.defects[::-1]
        head_drops = [self._drop(heads[0]), *(defect.drop for defect in defects)]

        # Through A = D' conductance D + leak, in each -v . A w.
        d_conductance = -np.sum(np.multiply(adjoint_drops, head_drops), axis=0)
        d_leak = -np.sum(np.multiply(adjoints, heads), axis=0)

        # Through the supply and the fixed heads, which every solve shares; and the outflows.
        d_supply = np.sum(adjoints, axis=0)
        d_gain = conditions.to_cells.back(d_supply) - d_flow.outflows
        d_terms = Terms(
            fixed_heads=self._balance.surplus(all_loads, d_supply),
            sources=d_supply,
            flux=d_gain,
            stage=self._leakance * d_gain,
        )
        d_forcing = conditions.terms_back(d_terms)
        d_leakance = conditions.to_cells.back(d_leak) + tape.stage * d_gain
        d_leakance += d_flow.outflows * conditions.to_cells.back(heads[0])

        # Through the logarithm at each well, whose strength is rate / kappa.
        d_log_kappa = np.zeros(len(d_supply))
        d_rates = d_forcing.rates
        if len(tape.rates):
            d_rates -= scheme.well_flow.back(np.sum(adjoint_drops, axis=0))
            d_rates += self._resistance * d_flow.strengths
            d_log_kappa[scheme.nodes.wells] = -tape.rates * self._resistance * d_flow.strengths

        # Through each shift. The one that v_k meets was made from w_(k-1).
        if scheme.corrections:
            of_shifts = self._correction.gradient(defects, adjoint_drops[:-1])
            d_log_kappa += of_shifts.log_kappa
            d_conductance += of_shifts.conductance
            d_rates += of_shifts.rates

        return Gradient(
            log_kappa=d_log_kappa + self._conductance_back(d_conductance),
            conductances=conditions.leakance.back(d_leakance),
            forcing=Forcing(d_forcing.recharge, d_rates, d_forcing.values),
        )
