"""These are the quantities that can be read from the flows at a set of draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.own import Own
from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.darcy.destinations import with_destinations
from aquifer.darcy.flow import TASKS, Flow, Flows, FlowSolver, balance_terms
from aquifer.flow.finite_volume.nodal_flow import NodalFlow, stacked
from aquifer.forward.functions import (
    FunctionValues,
    Outcomes,
    apply_functions,
    failure_warnings,
    gather_outcomes,
)
from aquifer.forward.maps import WORST_IMBALANCE, Predicted, Quantities
from aquifer.forward.request import Predictions
from aquifer.priors.unknowns import Block, values_in
from aquifer.site.grid import lay_grid

MAP_BATCH = 3000  # The values of a map at every draw are held for this many points at a time.


@dataclass(frozen=True)
class SolvedFlows(Flows):
    """This holds the flows at some draws, with what was `wanted` of them.

    Attributes
    ----------
    blocks, wells
        Theta's further unknowns, and the (n, 2) places where heads were observed.
    functions
        The values of the user's own functions.
    derived, forecasts
        The model's derived values at each draw, by name; and any forecasts.
    """

    wanted: Predictions
    blocks: Sequence[Block]
    wells: Array
    functions: FunctionValues
    derived: dict[str, Array] = field(default_factory=dict)
    forecasts: Any = None

    @property
    def failed(self) -> bool:
        parts = [*self.nodal, *([self.forecasts.values] if self.forecasts else [])]
        return not all(np.isfinite(part).all() for part in parts)

    def quantities(self, others: Sequence["SolvedFlows"]) -> Iterator[Quantities]:
        """Yield every quantity. One kind, such as a large map, may come in several parts."""
        site, wanted = self.solver.site, self.wanted
        if names := list(wanted.points.names):
            points = wanted.points.coordinates
            yield Quantities("head", names, partial(Flows.heads, points=points))
            yield Quantities("log_kappa", names, partial(Flows.log_kappa, points=points))
        yield Quantities("discharge", site.boundary_names, Flows.discharges)
        yield Quantities("source", site.source_names, Flows.sources)
        if names := list(self._unknowns()):
            yield Quantities("unknown", names, lambda s: np.transpose([*s._unknowns().values()]))
        if self.forecasts:
            yield from self.forecasts.quantities(lambda solved: solved.forecasts)
        yield from self.functions.quantities(others)
        if wanted.paths:
            starts, names = wanted.paths.coordinates, list(wanted.paths.names)
            yield Quantities("travel_time", names, lambda solved: solved.tracks(starts).times)
        if len(self.wells):
            yield Quantities("head fit", [], partial(Flows.heads, points=self.wells))
        grid = lay_grid(site, wanted.grid).points
        for points in np.array_split(grid, -(-len(grid) // MAP_BATCH)):
            yield Quantities("head map", [], partial(Flows.heads, points=points))
            yield Quantities("log_kappa map", [], partial(Flows.log_kappa, points=points))

    def completed(
        self,
        predicted: Predicted,
        finer: "SolvedFlows | None",
        true: "SolvedFlows | None",
        map_tasks: ParallelMap,
    ) -> Predicted:
        """Add the water balance, the ends of the paths, the capture zones and the warnings."""
        warnings = failure_warnings(self, finer, true)
        inflow, outflow = self.balance()
        total_in, total_out = inflow.sum(axis=1), outflow.sum(axis=1)
        imbalance = np.max(
            np.abs(total_in - total_out) / (np.maximum(total_in, total_out) + 1e-300)
        )
        if imbalance > WORST_IMBALANCE:
            warnings.append(
                f"At some draws the water balance is out by {imbalance:.0%}: the contrast in "
                "permeability is so great that rounding spoils the discharges. Narrow the prior."
            )
        predicted = replace(
            predicted,
            balance=balance_terms(self.solver.site, inflow.mean(axis=0), outflow.mean(axis=0)),
            imbalance=float(imbalance),
            warnings=[*warnings, *self.dry_warnings()],
        )
        if self.forecasts:
            predicted = self.forecasts.completed(predicted)
        return with_destinations(predicted, self, true, self.wanted, map_tasks)

    def _unknowns(self) -> dict[str, Array]:
        """Return the derived values, and those of the unknowns whose logarithms theta holds."""
        logs = {b.name: b.value_in(self.draws)[:, 0] for b in self.blocks if b.logarithmic}
        return self.derived | logs


def solve_draws(
    solver: FlowSolver,
    draws: Array,
    wanted: Predictions,
    blocks: Sequence[Block],
    wells: Array,
    map_tasks: ParallelMap,
) -> SolvedFlows:
    """Solve for each distinct draw, and apply the user's functions. A failed solve gives NaN."""
    distinct, copies = np.unique(draws, axis=0, return_inverse=True)
    task = partial(_solve_each, solver, blocks, wanted.functions)
    rows = [row for batch in map_tasks(task, np.array_split(distinct, TASKS)) for row in batch]
    flows, outcomes = zip(*(rows[number] for number in copies.ravel()), strict=True)
    functions = gather_outcomes(outcomes)
    return SolvedFlows(solver, draws, stacked(flows), wanted, blocks, wells, functions)


def _solve_each(
    solver: FlowSolver, blocks: Sequence[Block], functions: Mapping[str, Own], draws: Array
) -> list[tuple[NodalFlow, Outcomes]]:
    rows = []
    for theta in draws:
        nodal = solver(theta)
        values = values_in(blocks, theta)
        flow = Flow(theta=theta.copy(), unknowns=values, _solver=solver, _nodal=nodal)
        rows.append((nodal, apply_functions(functions, flow)))
    return rows
