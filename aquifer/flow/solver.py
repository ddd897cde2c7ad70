"""What every solver does, in two steps.

    equations = solver.factorise(log_kappa, conductances)    # The costly step, once for a field.
    values, covariance, pullback = equations.predict(forcing)

A second forcing, and every gradient, reuses the factorisation. `choice` picks a solver for a site.
"""

from typing import NamedTuple, Protocol

from aquifer._support.adjoint import Prediction
from aquifer.base import Array
from aquifer.site.site import Forcing


class Gradient(NamedTuple):
    """What a prediction's pullback gives. A solver for a known forcing gives only the first."""

    log_kappa: Array
    conductances: Array | None = None
    forcing: Forcing | None = None


class Equations(Protocol):
    """The discrete flow equations for one field."""

    def predict(self, forcing: Forcing) -> Prediction:
        """The observed heads and then the discharges, with their pullback to a `Gradient`."""
        ...


class Solver(Protocol):
    """Built once for a site and for what is observed on it."""

    @property
    def nodes(self) -> Array:
        """Where the head is solved for, (n, 2)."""
        ...

    @property
    def field_points(self) -> Array:
        """Where it needs log kappa."""
        ...

    def factorise(self, log_kappa: Array, conductances: Array) -> Equations:
        """With a conductance for each boundary. Raises `SolveError` if there is no solution."""
        ...
