"""Finite volumes (subdomain collocation) on Voronoi cells are the scheme for any site.

Collocation at points does not conserve water, and along a ragged no-flow edge its small leaks add
up. Here the equation is made to hold over each node's cell instead: what flows out across the faces
is what the sources put in. The flow across a face is

    two-point rule + limiter * (stencil rule - two-point rule).

Only the first term goes into each cell's outflow F(w), whose matrix is then small and stable. The
second is taken from the last head, and the balance is solved again (defect correction):

    F(w_0) = supply,        F(w_k) = supply + shift(w_(k-1))    for k = 1, ..., K.

Whatever the shift is, what leaves one cell enters the next, so no water is lost. If F is linear,
one factorisation serves every solve; and otherwise each is by Newton's method.

The gradient comes from the adjoint. For a quantity J of the last head, the same equations are
solved backwards, with the Jacobian A_k of F at w_k:

    A_K' v_K = dJ/dw_K,        A_(k-1)' v_(k-1) = (d shift / dw)' v_k.

Then, for any parameter p, dJ/dp is the sum over k of v_k . d(supply + shift - F(w_k))/dp, with the
heads held still. In the code, d_x is the gradient of J with respect to x.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array
from aquifer.flow.finite_volume.balance import Adjoint, Balance, Balanced
from aquifer.flow.finite_volume.conditions.leakage import MeanHeads, leaky_patches
from aquifer.flow.finite_volume.conditions.terms import BoundaryConditions, Terms
from aquifer.flow.finite_volume.correction import (
    Corrector,
    DefectCorrection,
    FieldGradient,
    over_states,
)
from aquifer.flow.finite_volume.fluxes import GAUSS, StencilRule
from aquifer.flow.finite_volume.newton import NewtonBalance
from aquifer.flow.finite_volume.nodal_flow import HeadReader, NodalFlow, WaterTableReader
from aquifer.flow.finite_volume.potentials import Confined, LevelGradient, Potential, Unconfined
from aquifer.flow.finite_volume.storage import CellStorage, Storing
from aquifer.flow.finite_volume.tensor import tensor_in_frame
from aquifer.flow.finite_volume.water_table import (
    WaterTable,
    drying_width,
    floor_level,
    surface_columns,
)
from aquifer.flow.finite_volume.wells import missed_flow
from aquifer.flow.graph import CellGraph
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.voronoi import voronoi_cells
from aquifer.flow.solver import NO_SURFACES, Gradient
from aquifer.site.boundaries import LEAKY
from aquifer.site.site import Forcing


class FiniteVolumes:
    """This holds all that depends on the site's geometry alone.

    It needs log kappa at `field_points`.
    """

    def __init__(self, nodes: Nodes, corrections: int) -> None:
        site = nodes.site
        self.cells = cells = voronoi_cells(
            nodes.patches, nodes.polygon.area, every_face=site.learns_anisotropy
        )
        self.nodes = nodes
        self.points = np.clip(nodes.frame.original(nodes.points), *site.extent)
        self.field_points = nodes.field_points
        self.corrections = corrections
        self.is_linear = site.is_linear
        self.learns_levels = site.layer.has_unknown_levels
        has_rivers = any(each.kind in LEAKY for each in site.boundaries)
        line_means = bool(corrections) and nodes.focused and has_rivers
        self.conditions = BoundaryConditions(nodes, cells, line_means=line_means)
        sides = nodes.patches.side_of(cells.pairs, cells.patches[:, None])
        self.graph = CellGraph(
            len(self.points), cells.pairs, cells.shapes, self.conditions.free, sides
        )
        difference = self.graph.drop
        missed = missed_flow(nodes, cells, lambda head: cells.shapes * difference(head))
        self.well_supply = Linear(-cells.difference.T @ missed)
        if corrections:
            rule = StencilRule(nodes, cells, sides)
            still_missed = missed_flow(nodes, cells, lambda w: rule.slopes(w).sum(axis=0))
            wells = Linear(still_missed - missed)
            self.corrector = Corrector(rule, difference, wells, nodes.patches.sides[0])
        self.mean_heads = None
        if line_means or (corrections and len(leaky_patches(nodes, self.conditions))):
            self.mean_heads = MeanHeads(nodes, cells, self.conditions)
        # This takes the numbers of the bottom and the top to their levels at the nodes.
        self.levels = np.empty((0, len(self.points), 0))
        if site.is_unconfined:
            self.levels = surface_columns(site, self.points, nodes.widest)
            on_faces = (nodes.frame.original(cells.on_faces(share)) for share in GAUSS)
            self.face_levels = np.mean(
                [surface_columns(site, at, nodes.widest) for at in on_faces], axis=0
            )
            self.drying_width = drying_width(site)
            self.floor = floor_level(site)

    @cached_property
    def storage(self) -> CellStorage:
        return CellStorage(self.nodes, self.cells, with_means=self.corrections > 0)

    def factorise(
        self,
        log_kappa: Array,
        conductances: Array,
        surfaces: Array = NO_SURFACES,
        anisotropy: Array | None = None,
    ) -> "Factorised":
        """Factorise for one field. The `anisotropy` is given only if it is unknown."""
        return Factorised(self, log_kappa, conductances, surfaces, anisotropy)

    def head_reader(self, places: Array) -> HeadReader:
        return (WaterTableReader if len(self.levels) else HeadReader)(self.nodes, places)

    def discharges(self, flow: NodalFlow) -> Array:
        """Return the water that leaves through each boundary, minus what enters."""
        return self.conditions.to_boundaries(flow.outflows)

    def inflows(self, flow: NodalFlow) -> Array:
        """Return the water that enters through each boundary, whatever leaves elsewhere
        along it.
        """
        return self.conditions.to_boundaries(np.maximum(-flow.outflows, 0))

    def failed_flow(self) -> NodalFlow:
        """Return a flow that is NaN in every part."""
        sizes = map(len, (self.points, self.nodes.wells, self.conditions.nodes, self.levels.T))
        return NodalFlow(*(np.full(size, np.nan) for size in sizes))


class Factorised:
    """These are the equations for one field, ready to be solved for any forcing.

    For transient flow they include what is `stored`. If we say how `wet` each piece of the
    boundaries is, that is held fixed, and the equations are linear.
    """

    def __init__(
        self,
        scheme: FiniteVolumes,
        log_kappa: Array,
        conductances: Array,
        surfaces: Array,
        anisotropy: Array | None = None,
        stored: Storing | None = None,
        wet: Array | None = None,
    ) -> None:
        self._scheme = scheme
        self._surfaces = surfaces
        self._stored = stored
        # This is 1 / kappa at each well.
        self._resistance = np.exp(-log_kappa[scheme.nodes.well_sides])
        self._tensor = shapes = None
        if anisotropy is not None:
            self._tensor, self._tensor_back = tensor_in_frame(anisotropy, scheme.nodes.frame)
            parts = np.column_stack([scheme.graph.shapes, scheme.cells.skews])
            shapes = parts @ self._tensor
            unit = scheme.graph.conductance(log_kappa, np.ones(len(shapes)))[0]
            self._conductance_parts = unit[:, None] * parts
        conductance, self._conductance_back = scheme.graph.conductance(log_kappa, shapes)
        potential: Potential = Confined(scheme.graph.drop)
        if len(surfaces):
            at_nodes, at_faces = (
                WaterTable(levels @ surfaces, scheme.drying_width)
                for levels in (scheme.levels, scheme.face_levels)
            )
            potential = Unconfined(scheme.graph.ends, at_nodes, at_faces, scheme.floor)
        self._leakance = scheme.conditions.leakance(conductances)
        self._wet = 1.0 if wet is None else wet
        self._balance = (Balance if scheme.is_linear or wet is not None else NewtonBalance)(
            scheme.graph,
            scheme.conditions,
            potential,
            conductance,
            self._wet * self._leakance,
            np.asfortranarray(stored.shifts * stored.capacity) if stored else None,
            stored.count if stored else 0,
        )
        if scheme.corrections:
            self._correction = DefectCorrection(
                scheme.corrector, potential, conductance, log_kappa, self._tensor
            )

    def solve(self, forcing: Forcing, more: Array | float = 0.0) -> tuple[NodalFlow, Pullback]:
        """Return the flow, and its pullback to a `Gradient`. Raise `SolveError` if there is none.

        If the equations are linear, the rates may have a row for each of several states. Each cell
        gets the supply `more`, beside that of the forcing.
        """
        scheme = self._scheme
        supply, terms = scheme.conditions.terms(forcing)
        supply += more
        strengths = forcing.rates * self._resistance
        of_wells: Array | float = 0.0
        if forcing.rates.size:
            supply += scheme.well_supply(forcing.rates)
            of_wells = scheme.corrector.wells(forcing.rates) if scheme.corrections else 0.0

        states = [self._balance.solve(supply, terms, None)]
        shifts_back, offsets = [], []
        shifted = supply
        for _ in range(scheme.corrections):
            last, moved = states[-1], terms
            level = self._balance.potential.level(last.head)
            shift, back = self._correction.shift(last.head, level, last.drop, of_wells)
            shifted = supply + shift
            if self._balance.storage is not None:
                means = scheme.storage
                offsets.append(means.of_heads(level.value) + means.of_strengths(strengths))
                shifted -= self._balance.storage * offsets[-1]
            if scheme.mean_heads:
                moved = scheme.mean_heads.moved(terms, level.value, strengths)
                last = self._balance.at(last.head, moved, last.factors)
            states.append(self._balance.solve(shifted, moved, last))
            shifts_back.append(back)

        # A cell of fixed head sends its surplus out through the boundary.
        last = states[-1]
        outflows = last.leaving + scheme.conditions.shared(shifted - last.outflow)
        flow = NodalFlow(last.head, strengths, outflows, self._surfaces)
        return flow, partial(self._pullback, forcing.rates, states, shifts_back, offsets)

    def _pullback(
        self,
        rates: Array,
        states: list[Balanced],
        shifts_back: list[Callable],
        offsets: list[Array],
        d_flow: NodalFlow,
    ) -> Gradient:
        scheme = self._scheme
        learns_levels = scheme.learns_levels and len(self._surfaces)
        total = FieldGradient(levels=LevelGradient() if learns_levels else None)
        solves, d_strengths = self._adjoints(states, shifts_back, d_flow, total)
        d_supply = reduce(np.add, [each.v for each in solves])
        d_terms, d_leakance = self._through_boundaries(solves, total)
        d_forcing = scheme.conditions.terms_back(d_supply, d_terms)
        d_log_kappa = self._conductance_back(total.conductance)
        if scheme.corrections:
            d_log_kappa += self._correction.in_log_kappa(total)

        # This part comes through the logarithm at each well, whose strength is rate / kappa.
        if rates.size:
            d_rates = d_forcing.rates + scheme.well_supply.back(d_supply)
            d_rates += self._resistance * d_strengths
            if scheme.corrections:
                d_rates += scheme.corrector.wells.back(np.asarray(total.defects))
            d_forcing = replace(d_forcing, rates=d_rates)
            of_strengths = self._resistance * over_states(rates, d_strengths)
            d_log_kappa[scheme.nodes.well_sides] -= of_strengths

        d_surfaces = d_flow.surfaces
        if total.levels:
            d_surfaces = d_surfaces + np.tensordot(total.levels.faces, scheme.face_levels)
            if scheme.corrections:
                d_surfaces += np.tensordot(total.levels.nodes, scheme.levels)
        d_conductances = scheme.conditions.leakance.back(self._wet * d_leakance)
        gradient = Gradient(d_log_kappa, d_conductances, d_forcing, d_surfaces, d_supply)
        if self._tensor is not None:
            d_tensor = total.tensor + total.conductance @ self._conductance_parts
            gradient = gradient._replace(anisotropy=self._tensor_back(d_tensor))
        if self._stored:  # Each solve stored p capacity (its own head + the last one's offset).
            each = zip(reversed(solves), [np.zeros(1), *offsets], strict=True)
            weighted = reduce(np.add, [s.v * (s.state.head + offset) for s, offset in each])
            d_capacity = -np.ravel(self._stored.shifts) @ weighted
            gradient = gradient._replace(capacity=d_capacity, wet=self._leakance * d_leakance)
        return gradient

    def _adjoints(
        self,
        states: list[Balanced],
        shifts_back: list[Callable],
        d_flow: NodalFlow,
        total: FieldGradient,
    ) -> tuple[list[Adjoint], Array]:
        """Return the adjoints v_K down to v_0, and the gradient in the wells' strengths.

        Add to `total`.
        """
        scheme, balance = self._scheme, self._balance
        conditions = scheme.conditions
        # The surplus at a node of fixed head is an outflow, so v_K is given there, as w is.
        load, given = d_flow.heads, None
        if d_flow.outflows.any():
            load = load + conditions.to_cells(balance.leakance * states[-1].wet * d_flow.outflows)
            given = conditions.shared.back(d_flow.outflows)
        solves: list[Adjoint] = []
        d_strengths = d_flow.strengths
        for k, state in reversed(list(enumerate(states))):
            v = balance.adjoint(state, load, given)
            v_drop = scheme.graph.drop(v)
            d_leaving = (0 if solves else d_flow.outflows) - v[..., conditions.nodes]
            solves.append(Adjoint(state, load, v, v_drop, d_leaving))
            total.conductance -= over_states(v_drop, state.drop.value)
            if k:  # The next load comes through the defects, which were taken from w_(k-1).
                load, given = shifts_back[k - 1](v_drop, total), None
            if k and balance.storage is not None:
                d_offsets = -v * balance.storage
                load += scheme.storage.of_heads.back(d_offsets)
                d_strengths = d_strengths + scheme.storage.of_strengths.back(d_offsets)
            if k and scheme.mean_heads:
                d_offsets = balance.leakance * state.wet * d_leaving
                level = balance.potential.level(states[k - 1].head)
                load += level.back(scheme.mean_heads.of_heads.back(d_offsets), total.levels)
                d_strengths = d_strengths + scheme.mean_heads.of_strengths.back(d_offsets)
        return solves, d_strengths

    def _through_boundaries(
        self, solves: list[Adjoint], total: FieldGradient
    ) -> tuple[Terms, Array]:
        """Return the gradient in the terms and in the leakance, which every solve shares.

        On each piece, leaving = leakance (max(w, bed) - stage) - flux.
        """
        leakance = self._balance.leakance
        d_leaving = reduce(np.add, [each.d_leaving for each in solves])
        d_bed = reduce(np.add, [each.d_leaving * (1 - each.state.wet) for each in solves])
        loads = reduce(np.add, [each.load for each in solves])
        d_terms = Terms(
            fixed_heads=loads + self._balance.surpluses_back(solves, total.levels),
            flux=-d_leaving,
            stage=-leakance * d_leaving,
            bed=(leakance * d_bed)[..., self._scheme.conditions.bedded],
        )
        return d_terms, reduce(np.add, [over_states(s.d_leaving, s.state.excess) for s in solves])
