"""Every solver works in the same two steps.

    equations = solver.factorise(log_kappa, conductances, surfaces)    # Once for a field.
    values, covariance, pullback = equations.predict(forcing)

If the flow is linear, a second forcing and every gradient reuse one factorisation, which is the
costly step. `choice` picks a solver for a site.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from aquifer._support.adjoint import Prediction
from aquifer.base import Array
from aquifer.site.site import Forcing

NO_SURFACES = np.empty(0)  # A confined site has no bottom and no top.


class Gradient(NamedTuple):
    """A prediction's pullback gives this gradient.

    A solver for a known forcing gives only `log_kappa`.

    The gradient in each cell's `supply` of water is the adjoint solution. `wet` and `capacity`
    are given for transient flow alone.
    """

    log_kappa: Array
    conductances: Array | None = None
    forcing: Forcing | None = None
    surfaces: Array = NO_SURFACES
    supply: Array | None = None
    anisotropy: Array | float = 0.0
    wet: Array | float = 0.0
    capacity: Array | float = 0.0


class Equations(Protocol):
    """These are the discrete flow equations for one field."""

    def predict(self, forcing: Forcing) -> Prediction:
        """Return the observed heads and then the discharges, with their pullback to a `Gradient`.

        If the rates have a row for each of several steady states, so do the predictions.
        """
        ...


class Solver(Protocol):
    """A solver is built once for a site and for what is observed on it."""

    @property
    def nodes(self) -> Array:
        """Return where the head is solved for, (n, 2)."""
        ...

    @property
    def field_points(self) -> Array:
        """Return the points at which it needs log kappa."""
        ...

    def factorise(self, log_kappa: Array, conductances: Array, surfaces: Array) -> Equations:
        """Factorise, given each boundary's conductance and the numbers of any bottom and top.

        This, or else `predict`, raises `SolveError` if there is no solution.
        """
        ...


def state_by_state(predict: Callable[[Forcing], Prediction], forcing: Forcing) -> Prediction:
    """Predict for several steady states, with a solver that takes one at a time."""
    states = [predict(replace(forcing, rates=rates, has_states=False)) for rates in forcing.rates]

    def back(cotangent: Array) -> Gradient:
        # Each state has its own rates and its own adjoint solution. They share everything else.
        found = [state.pullback(row) for state, row in zip(states, cotangent, strict=True)]
        d_log_kappa, d_conductances, d_forcings, d_surfaces, adjoints, d_anisotropy, *_ = zip(
            *found, strict=True
        )
        total = partial(np.sum, axis=0)
        d_forcing = Forcing(
            recharge=total([each.recharge for each in d_forcings]),
            rates=np.array([each.rates for each in d_forcings]),
            values=total([each.values for each in d_forcings]),
            beds=total([each.beds for each in d_forcings]),
        )
        shared = total(d_log_kappa), total(d_conductances), d_forcing, total(d_surfaces)
        return Gradient(*shared, np.array(adjoints), total(d_anisotropy))

    return Prediction(np.array([state.values for state in states]), None, back)
