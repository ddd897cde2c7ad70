"""The water balance is not linear under a water table, or with drains or river beds.

Newton's method solves J step = supply - outflow(w), where J is the Jacobian of the outflow. Its
factors are the costly part, so they are kept for as long as each step is far shorter than the last
(the chord method). They travel with the head that they belong to. Nothing is remembered from one
field to the next, so the result depends on theta alone.

The adjoint needs no record of the steps. At the solution, it is the v with J' v = load.
"""

from dataclasses import replace

import numpy as np

from aquifer.base import Array, SolveError
from aquifer.flow.finite_volume.balance import Adjoint, Balance, Balanced
from aquifer.flow.finite_volume.conditions.terms import Terms
from aquifer.flow.finite_volume.potentials import LevelGradient, Unconfined
from aquifer.flow.graph import Factors, ShiftedFactors

MOST_NEWTON_STEPS = 100
# We stop at a step of this share of the range of the heads. It leaves at most 2% of itself.
NEWTON_TOLERANCE = 1e-7
# The factors are kept only while each step is below this share of the one before.
CONTRACTION = 0.02
# The first guess is at least this thick, in units of the width over which drying is smoothed.
THINNEST_START = 25
NOT_FOUND = (
    "Newton's method found no steady flow. Do the wells pump more than the recharge and the rivers "
    "can supply?"
)


class NewtonBalance(Balance):
    """This is a nonlinear balance for one field. It takes one steady state at a time."""

    def solve(self, supply: Array, terms: Terms, last: Balanced | None) -> Balanced:
        state = last or self._start(supply, terms)
        # This is the length of the step before. A length of 0 asks for new factors.
        length = np.inf if last else 0.0
        factored = state.wet
        for _ in range(MOST_NEWTON_STEPS):
            surplus = supply - state.outflow
            scales = self._scales(state.head)
            factors = state.factors
            # Factors from before a drain fell dry give short steps, which only look converged.
            fresh = not length or np.max(np.abs(state.wet - factored)) > CONTRACTION
            if not fresh:
                step = factors.solve(surplus)
                fresh = not np.abs(step / scales).max() < CONTRACTION * length
            if fresh:
                factors, factored = self._jacobian_factors(state), state.wet
                step = factors.solve(surplus)
            trusted = fresh or np.isfinite(length)
            length = np.abs(step / scales).max()
            if not np.isfinite(length):
                break
            state = self.at(state.head + self._bent(state.head, step), terms, factors)
            if not length or (trusted and length <= NEWTON_TOLERANCE):
                return state
        raise SolveError(NOT_FOUND)

    def adjoint(self, state: Balanced, load: Array, given: Array | None) -> Array:
        """Solve J' v = load by iterative refinement, since the factors are those of a
        head nearby.
        """
        v = np.zeros_like(load) if given is None else given
        length = np.inf
        fresh = False
        for number in range(MOST_NEWTON_STEPS):
            rest = load
            if number or given is not None:
                rest = load - self.outflow_back(state, v, self.graph.drop(v), None)
            step = state.factors.solve(rest, transposed=True)
            v = v + step
            slow = np.abs(step).max() > 4 * CONTRACTION * length
            length = np.abs(step).max()
            if fresh or not length > NEWTON_TOLERANCE * np.abs(v).max():
                break
            if fresh := slow:
                state = state._replace(factors=self._jacobian_factors(state))
        return v

    def excess(self, head: Array, terms: Terms) -> tuple[Array, Array | float]:
        return self.conditions.excess(head, terms)

    def surpluses_back(self, solves: list[Adjoint], levels: LevelGradient | None) -> Array:
        return np.sum([self.outflow_back(s.state, -s.v, -s.drop, levels) for s in solves], axis=0)

    def _scales(self, head: Array) -> Array:
        """Return the scale of each node's step: the range of the heads, plus any depth below the
        bottom.
        """
        level = head
        if isinstance(self.potential, Unconfined):
            level = np.maximum(head, self.potential.at_nodes.levels[0])
        highest, lowest = level.max(), level.min()
        return level - head + (highest - lowest + 1e-5 * abs(highest) + 1e-100)

    def _start(self, supply: Array, terms: Terms) -> Balanced:
        """Return a first guess: the flow if every river and drain were wet, and the thickness were
        even.
        """
        conditions = self.conditions
        thickness = 1.0
        if isinstance(self.potential, Unconfined):
            table = self.potential.at_nodes
            given = np.where(self.leakance > 0, terms.stage, terms.fixed_heads[conditions.nodes])
            there = replace(table, levels=table.levels[:, conditions.nodes]).derivatives(given, 1)
            thickness = max(there[0][conditions.have_heads].mean(), THINNEST_START * table.width)
        conductance = thickness * self.conductance
        fixed = terms.fixed_heads
        leaving = self.leakance * (fixed[conditions.nodes] - terms.stage) - terms.flux
        outflow = self.graph.drop.back(conductance * self.graph.drop(fixed))
        factors = self.factorise(conductance, conductance, 1.0)
        head = fixed + factors.solve(supply - outflow - conditions.to_cells(leaving))
        if isinstance(self.potential, Unconfined):
            head[conditions.free] = self._wet_table(head, thickness)[conditions.free]
        return self.at(head, terms, factors)

    def _wet_table(self, head: Array, thickness: float) -> Array:
        """Adjust the first guess to a water table.

        A mound thickens the aquifer, and so stands lower than the guess. No ground starts dry.
        """
        assert isinstance(self.potential, Unconfined)
        even = self.potential.at_nodes.levels[0] + thickness
        rise = np.maximum(head - even, -0.75 * thickness)
        return even + np.minimum(rise, self._bent(even, np.maximum(rise, 0)))

    def _jacobian_factors(self, state: Balanced) -> Factors | ShiftedFactors:
        if not (np.any(self.leakance * state.wet) or len(self.conditions.free) < len(state.head)):
            raise SolveError(NOT_FOUND)  # Every drain is dry, and every river is perched.
        if not isinstance(self.potential, Unconfined):
            return self.factorise(self.conductance, self.conductance, state.wet)
        first, second = self.conductance * self.potential.thicknesses(state.head)
        return self.factorise(first, second, state.wet)

    def _bent(self, head: Array, step: Array) -> Array:
        """Shorten a long rise to what it would be if the step were taken in the potential.

        Water that rises thickens the aquifer, which J does not foresee. From thin ground a plain
        step would overshoot a thousandfold.
        """
        if not isinstance(self.potential, Unconfined):
            return step
        table = self.potential.at_nodes
        bottom = table.levels[0]
        saturated = np.maximum(head - bottom, 0) + table.width
        if np.all(step < 0.1 * saturated):
            return step
        beyond = np.maximum(step - np.maximum(bottom - head, 0), 0)
        shortened = np.sqrt(saturated**2 + 2 * saturated * beyond) - saturated
        return step - beyond + shortened
