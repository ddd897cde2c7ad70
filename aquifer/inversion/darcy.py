"""The forward model: from theta to heads and discharges."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aquifer._support.adjoint import Differentiable, Linear, Prediction, Pullback, with_adjoint
from aquifer.base import Array, SolveError
from aquifer.flow.choice import lattice_solver, subdomain_solver
from aquifer.flow.finite_volume.solver import CORRECTIONS, SubdomainSolver
from aquifer.flow.rectangle.geometry import as_rectangle
from aquifer.flow.rectangle.lattice import place_nodes
from aquifer.flow.solver import Solver
from aquifer.priors.fields import Field
from aquifer.priors.unknowns import PartlyKnown
from aquifer.site.site import Site

# No check is made on fewer nodes than the first, and no synthetic data on fewer than the second.
RESOLVED_NODES, FINE_NODES = 1225, 4900
MOST_NODES, MOST_ON_LATTICE = 50_000, 10_000  # Beyond the second, the banded LU is too dear.
MOST_READERS = 256


@dataclass(frozen=True)
class Model:
    """A field on a site, solved on about `nodes` nodes.

    Attributes
    ----------
    probes, gauges
        The points whose heads are observed, and the boundaries whose discharges are.
    rectangle, solver
        Whether the site is a plain rectangle; and if so, the lattice solver for its probes.
        All else is by subdomain collocation, with so many `corrections`.
    """

    site: Site
    field: Field
    forcing: PartlyKnown
    nodes: int
    probes: Array
    gauges: tuple[int, ...]
    rectangle: bool
    solver: str
    corrections: int

    def predict(self, theta: Array) -> Prediction:
        """The heads and then the discharges, with their pullback to theta."""
        if self.rectangle:
            solver, log_kappa = self._on_lattice
            heads, covariance, back = solver.solve(log_kappa(theta))
            return Prediction(heads, covariance, lambda *d: log_kappa.back(theta, back(*d)))
        flow, back = self.subdomain.solve(self._log_kappa(theta), self.forcing(theta))

        def pullback(cotangent: Array) -> Array:
            d_log_kappa, d_forcing = back(self._observe.back(cotangent))
            return self._log_kappa.back(theta, d_log_kappa) + self.forcing.back(theta, d_forcing)

        return Prediction(self._observe(flow), None, pullback)

    def heads(self, theta: Array) -> Array:
        """Differentiable through autograd."""

        def solve(plain: Array) -> tuple[Array, Pullback]:
            values, _, pullback = self.predict(plain)
            return values, pullback

        return with_adjoint(solve, theta)[: len(self.probes)]

    def predicted_or_nan(self, theta: Array) -> Array:
        """The prediction, or NaN for each part of it if the solve fails."""
        try:
            return self.predict(theta)[0]
        except SolveError:
            return np.full(len(self.probes) + len(self.gauges), np.nan)

    def flow(self, theta: Array) -> Array:
        """The whole solution, for `subdomain` to read."""
        return self.subdomain.solve(self._log_kappa(theta), self.forcing(theta))[0]

    def reader(self, points: Array) -> Linear:
        """The map from a flow to the heads at these points. The latest few are kept."""
        if (key := points.tobytes()) not in self._readers:
            if len(self._readers) == MOST_READERS:
                self._readers.clear()
            self._readers[key] = self.subdomain.reader(points)
        return self._readers[key]

    def flow_or_nan(self, theta: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return self.flow(theta)
        except SolveError:
            return np.full(self.subdomain.flow_size, np.nan)

    def build(self) -> None:
        """Set up the solver now, rather than at the first prediction."""
        _ = self._on_lattice if self.rectangle else (self._observe, self._log_kappa)

    def build_flow(self) -> None:
        """The same for `flow`."""
        _ = self._log_kappa

    def finer(self, fewest: int = 0) -> "Model":
        """A more accurate model, on half the spacing unless that is dear, and `fewest` nodes."""
        nodes = max(min(4 * self.nodes, FINE_NODES), 2 * self.nodes, fewest)
        corrections = max(self.corrections, CORRECTIONS)
        return replace(self, solver="collocation", nodes=nodes, corrections=corrections)

    @property
    def node_points(self) -> Array:
        """The nodes behind `predict`."""
        rectangle = as_rectangle(self.site) if self.rectangle else None
        return (
            place_nodes(rectangle, self.nodes).points if rectangle else self.subdomain.points.copy()
        )

    @property
    def most_nodes(self) -> int:
        """For sampling. A check may have twice as many."""
        return MOST_ON_LATTICE if self.rectangle else MOST_NODES

    @cached_property
    def subdomain(self) -> SubdomainSolver:
        return subdomain_solver(self.site, self.nodes, self.corrections)

    @cached_property
    def _log_kappa(self) -> Differentiable:
        return self.field.at(self.subdomain.points)

    @cached_property
    def _readers(self) -> dict[bytes, Linear]:
        return {}

    @cached_property
    def _observe(self) -> Linear:
        return self.subdomain.reader(self.probes, self.gauges)

    @cached_property
    def _on_lattice(self) -> tuple[Solver, Differentiable]:
        solver = lattice_solver(self.site, self.nodes, self.solver, self.probes)
        return solver, self.field.at(solver.points)
