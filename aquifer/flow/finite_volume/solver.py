"""Subdomain collocation: the solver for any site.

Collocation at points does not conserve water, and along a ragged no-flow edge its small leaks add
up. Here the equation is made to hold over each node's cell instead: what flows out across the faces
is what the sources put in. The flow across a face is

    two-point rule + trust * (stencil rule - two-point rule).

Only the first term goes into the matrix, which is then small and positive definite. The second is
taken from the last head, and the same factorisation solves again (defect correction). Whatever that
term is, what leaves one cell enters the next, so no water is lost.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array
from aquifer.flow.finite_volume.balance import Balance
from aquifer.flow.finite_volume.boundary_conditions import Conditions
from aquifer.flow.finite_volume.cholesky import SymmetricPattern
from aquifer.flow.finite_volume.fluxes import StencilRule, TwoPointRule
from aquifer.flow.finite_volume.wells import missed_flow, missed_head
from aquifer.flow.nodes.placement import Scatter
from aquifer.flow.nodes.visibility import sighted_stencils
from aquifer.flow.nodes.voronoi import find_cells

CORRECTIONS = 2


class SubdomainSolver:
    """From log kappa at `points` and a site's forcing to the flow.

    A flow is one vector: the head at each node, rate / kappa at each well, and the outflow
    across each half of a segment of the rim. Heads and discharges are linear in it.
    """

    def __init__(self, nodes: Scatter, corrections: int = CORRECTIONS) -> None:
        site = nodes.site
        self.nodes, self.points = nodes, np.clip(nodes.frame.original(nodes.points), *site.extent)
        self._halves = 2 * len(nodes.rim.points)
        self.flow_size = len(self.points) + len(site.wells) + self._halves
        self._corrections, self._rates = corrections, site.slots["rates", 0]
        cells = find_cells(nodes.points, nodes.polygon)
        self._given = Conditions(nodes, cells.areas)
        self._pattern = SymmetricPattern(cells.pairs, self._given.free, nodes.points)
        self._low = TwoPointRule(cells)
        missed = missed_flow(nodes, cells, lambda head: cells.shapes * self._low.drop(head))
        self._wells = Linear(missed)
        if corrections:
            self._high = StencilRule(nodes, cells)
            better = missed_flow(nodes, cells, lambda head: self._high.slopes(head).sum(axis=0))
            self._wells_defect = Linear(better - missed)

    def reader(self, probes: Array, boundaries: tuple[int, ...] = ()) -> Linear:
        """The map from a flow to the heads at these points, and then these discharges."""
        centres = self.nodes.frame.local(probes)
        local, _ = sighted_stencils(self.nodes, centres)
        smooth = local.matrix(local.value)
        heads = sparse.hstack([smooth, missed_head(self.nodes, centres, smooth)])
        chosen = self._given.to_boundaries.matrix[list(boundaries)]
        return Linear(sparse.block_diag([heads, chosen]))

    def discharges(self, flow: Array) -> Array:
        """The water that leaves through each boundary, less what enters."""
        return self._given.to_boundaries(flow[-self._halves :])

    def inflows(self, flow: Array) -> Array:
        """The water that enters through each boundary, whatever leaves elsewhere along it."""
        return self._given.to_boundaries(np.maximum(-flow[-self._halves :], 0))

    def solve(self, log_kappa: Array, forcing: Array) -> tuple[Array, Pullback]:
        """The flow, and its pullback to both arguments. Raises `SolveError` if there is none."""
        given, drop, wells = self._given, self._low.drop, self.nodes.wells
        (fixed, sources, gain, leakance), terms_back = given.terms(forcing)
        conductance, conductance_back = self._low.conductance(log_kappa)
        balance = Balance(self._pattern, drop, conductance, given.to_cells(leakance))
        rates = forcing[self._rates]
        supply = sources + given.to_cells(gain) - drop.back(self._wells(rates))
        first = balance.head(supply, fixed)
        head, shift, correct_back = self._correct(
            balance, supply, first, conductance, log_kappa, rates
        )
        at_rim, scale = given.to_cells.back(head), np.exp(-log_kappa[wells])
        surplus = balance.surplus(supply + shift, head)
        outflow = leakance * at_rim - gain + given.shared(surplus)

        def pullback(cotangent: Array) -> tuple[Array, Array]:
            d_head, d_strength, d_out = np.split(cotangent, np.cumsum([len(head), len(wells)]))
            d_head = d_head + given.to_cells(leakance * d_out)
            last = balance.head(d_head, given.shared.back(d_out))
            # Every solve adds the same kinds of term, each with its own adjoint and its own head.
            solves, d_conductance, d_log_kappa, d_rates = correct_back(d_head, last)
            d_fixed, d_supply, d_leak = np.zeros((3, len(head)))
            for load, adjoint, solved in solves:
                d_fixed += balance.surplus(load, adjoint)
                d_supply += adjoint
                d_leak -= adjoint * solved
                d_conductance = d_conductance - drop(adjoint) * drop(solved)
            d_gain = given.to_cells.back(d_supply) - d_out
            d_leakance = given.to_cells.back(d_leak) + d_out * at_rim
            d_forcing = terms_back((d_fixed, d_supply, d_gain, d_leakance))
            d_forcing[self._rates] += (
                d_rates + scale * d_strength - self._wells.back(drop(d_supply))
            )
            d_log_kappa = d_log_kappa + conductance_back(d_conductance)
            d_log_kappa[wells] -= rates * scale * d_strength
            return d_log_kappa, d_forcing

        return np.concatenate([head, rates * scale, outflow]), pullback

    def _correct(
        self,
        balance: Balance,
        supply: Array,
        head: Array,
        conductance: Array,
        log_kappa: Array,
        rates: Array,
    ) -> tuple[Array, Array | float, Callable]:
        """The corrected head, and what the last correction added to the supply."""
        if not self._corrections:
            return head, 0.0, lambda load, adjoint: ([(load, adjoint, head)], 0.0, 0.0, 0.0)
        high, drop = self._high, self._low.drop
        (kappa, kappa_back), (trust, trust_back) = high.kappa(log_kappa), high.trust(log_kappa)
        at_wells, steps = self._wells_defect(rates), []
        for _ in range(self._corrections):
            slopes, fall = high.slopes(head), drop(head)
            defect = np.sum(kappa * slopes, axis=0) + at_wells - conductance * fall
            steps.append((head, slopes, fall, defect))
            shift = -drop.back(trust * defect)
            head = balance.head(supply + shift, head)

        def pullback(load: Array, adjoint: Array) -> tuple[list, Array, Array, Array]:
            solves = [(load, adjoint, head)]
            d_trust, d_conductance, d_wells = np.zeros((3, len(trust)))
            d_kappa = np.zeros_like(kappa)
            for earlier, slopes, fall, defect in reversed(steps):
                d_flow = -drop(adjoint)
                d_defect = trust * d_flow
                d_trust += defect * d_flow
                d_kappa += slopes * d_defect
                d_conductance -= fall * d_defect
                d_wells += d_defect
                load = high.slopes_back(kappa * d_defect) - drop.back(conductance * d_defect)
                adjoint = balance.head(load, np.zeros_like(load))
                solves.append((load, adjoint, earlier))
            d_log_kappa = kappa_back(d_kappa) + trust_back(d_trust)
            return solves, d_conductance, d_log_kappa, self._wells_defect.back(d_wells)

        return head, shift, pullback
