"""A `Solution` is one forward solve, with its error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.base import Array, SolveError
from aquifer.darcy.flow import Flow, Flows, FlowSolver, balance_terms
from aquifer.flow.finite_volume.nodal_flow import stacked
from aquifer.forward.model import Model, predict_or_nan
from aquifer.priors.unknowns import values_in
from aquifer.site.dataset import site_dataset
from aquifer.site.grid import Grid
from stein_cf.display import Displayed, TextTable

# An error of this share of the range of the heads is about a line's width on a map.
HIGHEST_ERROR = 0.005


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Displayed, Flow):
    """This is a `Flow`, with its maps, its water balance and its error. `solve` gives one.

    Attributes
    ----------
    points, heads
        The observation points, and the heads there.
    readings
        For each reading of a further state, its "state", "name", "quantity" and "value", and in
        a transient state its "time".
    method, nodes
        The solver that gave those heads, and its nodes, (n, 2). All else is by finite volumes.
    covariance
        The covariance of those heads, if the solver is probabilistic, and otherwise None.
    error
        The largest difference from a finer solve.
    maps
        `log_kappa` and `head` on a grid.
    site
        The outline, the boundaries and the pumped wells, as a result stores them.
    discharges
        By name, the water that leaves through each boundary, less what enters.
    balance
        For each source and boundary, its "name", "kind", "inflow" and "outflow".
    notes, warnings
        What was done to the input, and reasons to doubt the result.

    Examples
    --------
    >>> solution = aq.solve(site, np.log(500), points=[(500, 300)])
    >>> solution.heads.round(2), solution.method, solution.error < 1e-3
    (array([18.5]), 'finite-volume', True)
    """

    points: Array
    heads: Array
    readings: list[dict[str, Any]]
    method: str
    nodes: Array
    covariance: Array | None
    error: float
    maps: xr.Dataset
    site: xr.Dataset
    discharges: dict[str, float]
    balance: list[dict[str, Any]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _table(self) -> TextTable:
        rows = [
            ["solver", f"{self.method}, on {len(self.nodes)} nodes"],
            ["error in the heads", f"{self.error:.1e}"],
            *([f"discharge of {name}", f"{flow:.4g}"] for name, flow in self.discharges.items()),
        ]
        return TextTable("Solution", [], rows).shortened()


def checked_solution(
    model: Model, flow_solver: FlowSolver, nodes: Array, theta: Array, grid: Grid, doubts: list[str]
) -> Solution:
    """Solve on the model's own `nodes`, and compare the water levels with a finer model's."""
    table, site = model.observations, flow_solver.site
    with np.errstate(all="ignore"):
        predicted, covariance, _ = model.evaluate(theta)
        if not np.isfinite(predicted).all():
            raise SolveError("the heads are not finite")
        changes = np.abs(predicted - predict_or_nan(model.finer() or model, theta))
        error = float(changes[table.rows("head", "reading")].max(initial=0))
    wells = table.rows("head")
    nodal = flow_solver(theta)
    flows = Flows(flow_solver, theta[None], stacked([nodal]))
    mapped = flows.heads(grid.points)[0]
    warnings = [*model.warnings, *flows.dry_warnings(), *doubts]
    spread = np.ptp(mapped) if len(wells) else max(np.ptp(mapped), np.ptp(predicted))
    if not error <= HIGHEST_ERROR * spread + 1e-9 * np.abs(mapped).max():
        warnings.append(
            f"The solver does not resolve this field: a finer solve moves the heads by up to "
            f"{error:.2g}. Raise solver.nodes from {model.resolution.nodes}, or make the field "
            "less steep."
        )
    inflow, outflow = flows.balance()
    return Solution(
        theta=theta,
        unknowns=values_in(flow_solver.values.blocks, theta),
        _solver=flow_solver,
        _nodal=nodal,
        points=table.places[wells],
        heads=predicted[wells],
        readings=[
            {key: getattr(table, key).item(row) for key in ("state", "name", "quantity")}
            | {"value": float(predicted[row])}
            | ({"time": float(table.time[row])} if np.isfinite(table.time[row]) else {})
            for row in table.rows("reading", "outflow")
        ],
        method=model.resolution.method,
        nodes=nodes.copy(),
        covariance=covariance,
        error=error,
        maps=grid.dataset({"log_kappa": flows.log_kappa(grid.points)[0], "head": mapped}),
        site=site_dataset(site),
        discharges=dict(zip(site.boundary_names, flows.discharges()[0].tolist(), strict=True)),
        balance=balance_terms(site, inflow[0], outflow[0]),
        notes=tuple(model.notes),
        warnings=tuple(warnings),
    )
