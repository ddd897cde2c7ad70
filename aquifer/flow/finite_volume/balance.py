"""Every cell must balance its water. With w the head and D the drop across each face,

    outflow(w) = D' (conductance drop(w)) + what leaves through the cell's boundaries = supply.

For confined flow with no drain and no river bed that is linear, and one factorisation serves every
solve. Its matrix is then symmetric, so the adjoint problem is the same one with another supply.

For transient flow, each cell also loses `storage` w, with a row for each shift (see `storage.py`).
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from aquifer.flow.finite_volume.conditions.terms import BoundaryConditions, Terms
from aquifer.flow.finite_volume.potentials import LevelGradient, Potential, Response
from aquifer.flow.graph import CellGraph, Factors, ShiftedFactors
from aquifer.flow.lanes import LANES


class Balanced(NamedTuple):
    """This holds a `head`, and what follows from it.

    Attributes
    ----------
    excess, wet, leaving
        On each piece of the boundaries: the head above the stage, its slope in w, and the outflow.
    outflow
        The total that leaves each cell.
    factors
        The factors of the outflow's Jacobian, at this head or at one nearby.
    """

    head: Array
    drop: Response
    excess: Array
    wet: Array | float
    leaving: Array
    outflow: Array
    factors: Factors | ShiftedFactors


class Adjoint(NamedTuple):
    """This holds the solution v of Jacobian' v = load, D v, and the gradient in each outflow."""

    state: Balanced
    load: Array
    v: Array
    drop: Array
    d_leaving: Array


class Balance:
    """This is a linear balance for one field. Every head may have a row for each steady state."""

    def __init__(
        self,
        graph: CellGraph,
        conditions: BoundaryConditions,
        potential: Potential,
        conductance: Array,
        leakance: Array,
        storage: Array | None = None,
        shifts: int = 0,
    ) -> None:
        self.graph = graph
        self.conditions = conditions
        self.potential = potential
        self.conductance = conductance
        self.leakance = leakance
        self.storage, self.shifts = storage, shifts
        self._factors: Factors | ShiftedFactors | None = None

    def solve(self, supply: Array, terms: Terms, last: Balanced | None) -> Balanced:
        """Solve for the head at which outflow equals supply, in every cell whose head is
        not fixed.
        """
        if last is None:
            self._factors = self._factors or self.factorise(self.conductance, self.conductance, 1.0)
            last = self.at(terms.fixed_heads, terms, self._factors)
        return self.at(last.head + last.factors.solve(supply - last.outflow), terms, last.factors)

    def adjoint(self, state: Balanced, load: Array, given: Array | None) -> Array:
        """Solve Jacobian' v = load. At the nodes of fixed head, v is `given`, or 0."""
        if given is None:
            return state.factors.solve(load)
        rest = load - self.outflow_back(state, given, self.graph.drop(given), None)
        return given + state.factors.solve(rest)

    def at(self, head: Array, terms: Terms, factors: Factors | ShiftedFactors) -> Balanced:
        conditions = self.conditions
        drop = self.potential.drop(head)
        excess, wet = self.excess(head, terms)
        leaving = self.leakance * excess - terms.flux
        outflow = self.graph.drop.back(self.conductance * drop.value)
        outflow += conditions.to_cells(leaving)
        if self.storage is not None:
            outflow += self.storage * head
        return Balanced(head, drop, excess, wet, leaving, outflow, factors)

    def excess(self, head: Array, terms: Terms) -> tuple[Array, Array | float]:
        """Return the head above the stage on each piece, and its slope. No bed limits it here."""
        return head[..., self.conditions.nodes] - terms.stage, 1.0

    def outflow_back(
        self, state: Balanced, v: Array, v_drop: Array, levels: LevelGradient | None
    ) -> Array:
        """Return Jacobian' v, which is the gradient of v . outflow in the head. `v_drop` is D v."""
        conditions = self.conditions
        through_boundaries = self.leakance * state.wet * v[..., conditions.nodes]
        d_head = state.drop.back(self.conductance * v_drop, levels)
        d_head += conditions.to_cells(through_boundaries)
        return d_head if self.storage is None else d_head + self.storage * v

    def surpluses_back(self, solves: list[Adjoint], levels: LevelGradient | None) -> Array:
        """Return the gradient of v . (supply - outflow), summed over `solves` that share one
        Jacobian.
        """
        v = reduce(np.add, [each.v for each in solves])
        v_drop = reduce(np.add, [each.drop for each in solves])
        return self.outflow_back(solves[0].state, -v, -v_drop, levels)

    def factorise(
        self, of_firsts: Array, of_seconds: Array, wet: Array | float
    ) -> Factors | ShiftedFactors:
        """Factorise the Jacobian, from each face's slope in the head at its two nodes."""
        leak = self.conditions.to_cells(self.leakance * wet)
        leak = leak if self.storage is None else leak + self.storage
        if leak.ndim == 1:
            return self.graph.factorise(of_firsts, of_seconds, leak)
        c = np.repeat(of_firsts[:, None], LANES, axis=1)
        leaks = np.split(leak[: self.shifts].T, self.shifts // LANES, axis=1)
        return ShiftedFactors([self.graph.factorise(c, c, each) for each in leaks])
