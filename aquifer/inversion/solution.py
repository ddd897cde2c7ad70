"""One forward solve, with its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array, SolveError
from aquifer.config.problem import Problem
from aquifer.estimation.quantities import Solved, balance_terms
from aquifer.storage.layout import site_dataset
from stein_cf.display import Displayed, TextTable

HIGHEST_ERROR = 0.005  # As a share of the range of the heads.


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Displayed):
    """The flow for one theta.

    Attributes
    ----------
    points, heads
        The observation points, and the heads there.
    nodes
        The points, (n, 2), on which those heads were solved for.
    covariance
        Of those heads, from the probabilistic solver; otherwise None.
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
    """

    points: Array
    heads: Array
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
        rows = [["nodes", str(len(self.nodes))], ["error in the heads", f"{self.error:.1e}"]]
        rows += [[f"discharge of {name}", f"{flow:.4g}"] for name, flow in self.discharges.items()]
        return TextTable("Solution", [], rows).shortened()


def solve(problem: Problem, theta: Array) -> Solution:
    """Solve, and compare with a finer model."""
    model, request = problem.posterior.model, problem.request
    with np.errstate(all="ignore"):
        predicted, covariance, _ = model.predict(theta)
        if not np.isfinite(predicted).all():
            raise SolveError("the heads are not finite")
        heads = predicted[: len(model.probes)]
        error = float(np.abs(heads - model.finer().predicted_or_nan(theta)[: len(heads)]).max())
    solved = Solved(model, theta[None], model.flow_or_nan(theta)[None])
    places = request.grid.points
    maps = request.grid.dataset(
        {"log_kappa": solved.log_kappa(places)[0], "head": solved.heads(places)[0]}
    )
    boundaries = [each.name for each in model.site.boundaries]
    warnings, mapped = problem.site_warnings, maps["head"].values[request.grid.inside]
    if not error <= HIGHEST_ERROR * np.ptp(mapped) + 1e-9 * np.abs(mapped).max():
        warnings.append(
            f"The solver does not resolve this field: a finer solve moves the heads by up to "
            f"{error:.2g}. Raise solver.nodes from {model.nodes}, or use a smaller theta."
        )
    return Solution(
        points=model.probes,
        heads=heads,
        nodes=model.node_points,
        covariance=covariance,
        error=error,
        maps=maps,
        site=site_dataset(problem.survey.site),
        discharges=dict(zip(boundaries, solved.discharges()[0].tolist(), strict=True)),
        balance=balance_terms(model.site, *(side[0] for side in solved.balance())),
        notes=tuple(problem.notes),
        warnings=tuple(warnings),
    )
