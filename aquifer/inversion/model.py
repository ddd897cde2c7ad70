"""The forward model: from coefficients to heads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aquifer.base import Array, SolveError
from aquifer.flow.nodes import place_nodes
from aquifer.flow.site import Site
from aquifer.flow.solvers import SOLVERS, Solver
from aquifer.priors.field import Field

FINE_NODES = 4900


@dataclass(frozen=True)
class Model:
    """A field on a site, solved on about `nodes` nodes and read at `probes`."""

    site: Site
    field: Field
    solver: str
    nodes: int
    probes: Array

    def predict(self, theta: Array) -> tuple[Array, Array | None]:
        """The heads and, if the solver gives one, their covariance; differentiable."""
        solver, log_kappa = self._built
        return solver.solve(log_kappa(theta))

    def build(self) -> None:
        """Set up the solver now, rather than at the first prediction."""
        _ = self._built

    def heads(self, theta: Array) -> Array:
        return self.predict(theta)[0]

    def finer(self, fewest: int = 0) -> "Model":
        """A more accurate model, on half the spacing unless that is dear, and `fewest` nodes."""
        nodes = max(min(4 * self.nodes, FINE_NODES), 2 * self.nodes, fewest)
        return replace(self, solver="collocation", nodes=nodes)

    def heads_or_nan(self, theta: Array) -> Array:
        """The heads, or NaN for each if the solve fails."""
        try:
            return self.heads(theta)
        except SolveError:
            return np.full(len(self.probes), np.nan)

    @cached_property
    def _built(self) -> tuple[Solver, Callable[[Array], Array]]:
        solver = SOLVERS[self.solver](place_nodes(self.site, self.nodes), self.probes)
        return solver, self.field.at(solver.points)
