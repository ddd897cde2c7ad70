"""The interface that the lattice solvers share, and the table of them."""

from collections.abc import Callable
from typing import Protocol

from aquifer._support.adjoint import Prediction
from aquifer.base import Array
from aquifer.flow.rectangle.collocation import CollocationSolver
from aquifer.flow.rectangle.lattice import Nodes
from aquifer.flow.rectangle.probabilistic import ProbabilisticSolver


class Solver(Protocol):
    """Built once from nodes and probes; then maps log kappa at `points` to heads at the probes."""

    points: Array

    def solve(self, log_kappa: Array) -> Prediction:
        """Raises `SolveError` if there is no solution."""
        ...


SOLVERS: dict[str, Callable[[Nodes, Array], Solver]] = {
    "collocation": CollocationSolver,
    "probabilistic": ProbabilisticSolver,
}
