"""Each kind of observation is a weighted sum of things that the Darcy model can read.

The model can read three things: the head at a place, the discharge through a boundary, and log
kappa at a place. The first two depend on the steady state. A drawdown, for example, is

    1 x (the head in the site's own state) - 1 x (the head in the pumping test).

A new kind of observation therefore needs only a function like those here, which gives its rows
of the table and the terms of each sum. `Readout` turns all the terms into two sparse matrices, so
the solvers, the gradient, the likelihood and the stored result need no change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear
from aquifer.base import Array, Indices
from aquifer.forward.observations import Kind, Observations, join_tables, observations_of_kind
from aquifer.site.points import Points
from aquifer.site.schedules import TransientState, log_clock
from aquifer.site.site import Site
from aquifer.site.states import SteadyState

MORE_NOISE = (
    "observations.noise or field.dimension; for a few outliers, use the student-t "
    "observations.likelihood, with fewer observations.degrees"
)
HEAD = Kind("head", "({x:.7g}, {y:.7g}), {name}", MORE_NOISE)
DISCHARGE = Kind("discharge", "the discharge of {name}", MORE_NOISE)
READING = Kind("reading", "({x:.7g}, {y:.7g}), {name} in state {state!r}", MORE_NOISE)
OUTFLOW = Kind("outflow", "the discharge of {name} in state {state!r}", MORE_NOISE)
LOG_KAPPA = Kind(
    "log_kappa",
    "the permeability at {name}",
    "the permeabilities' errors, since a test sees finer detail than the field has. To let them "
    "set the field's level, give field.mean a prior",
)


class Term(NamedTuple):
    """This is one term in the sum that makes an observation.

    Attributes
    ----------
    source
        What is read: "head", "discharge" or "log_kappa".
    where
        The place (x, y), or for a discharge the number of the boundary.
    state
        The number of the steady state. The site's own is 0.
    """

    source: str
    where: tuple[float, ...] | int
    weight: float = 1.0
    state: int = 0


@dataclass(frozen=True)
class Measurements:
    """This holds some rows of the `table` of observations, and the `terms` of each one's sum."""

    table: Observations
    terms: list[list[Term]]


def heads(wells: Points) -> Measurements:
    table = observations_of_kind(HEAD, wells.names, wells.coordinates)
    return Measurements(table, [[Term("head", tuple(place))] for place in wells.coordinates])


def discharges(site: Site, boundaries: Sequence[int]) -> Measurements:
    table = observations_of_kind(DISCHARGE, [site.boundary_names[n] for n in boundaries])
    return Measurements(table, [[Term("discharge", number)] for number in boundaries])


def permeabilities(tests: Points) -> Measurements:
    table = observations_of_kind(LOG_KAPPA, tests.names, tests.coordinates)
    return Measurements(table, [[Term("log_kappa", tuple(place))] for place in tests.coordinates])


def readings(state: SteadyState, number: int) -> Measurements:
    """Return the heads or the drawdowns that were read in the steady state of this number."""
    wells = state.points
    table = observations_of_kind(
        READING, wells.names, wells.coordinates, quantity=state.quantity, state=state.name
    )
    weights = {0: 1.0, number: -1.0} if state.drawdown else {number: 1.0}
    terms = [
        [Term("head", tuple(place), weight, read_in) for read_in, weight in weights.items()]
        for place in wells.coordinates
    ]
    return Measurements(table, terms)


def series(state: TransientState, site: Site) -> Measurements:
    """Return the readings of a transient state. Their terms are only for the steady part.

    A head or a discharge is its steady value, plus the change that `TransientFlow` gives.
    """
    wells, tables, terms = state.points, [], []
    places = [*wells.coordinates, *[None] * len(state.discharges)]
    shortest, changes = state.lags[0], state.changes
    for name, place, times in zip(
        (*wells.names, *state.discharges), places, state.times, strict=True
    ):
        if place is None:
            kind, term = OUTFLOW, Term("discharge", site.boundary_number(name))
            quantity, at = "depletion" if state.drawdown else "discharge", None
        else:
            kind, term = READING, Term("head", tuple(place))
            quantity, at = state.quantity, np.tile(place, (len(times), 1))
        when = {"times": times, "clock": log_clock(times, changes, shortest)}
        names = [name] * len(times)
        tables.append(
            observations_of_kind(kind, names, at, quantity=quantity, state=state.name, **when)
        )
        terms += [[] if state.drawdown else [term]] * len(times)
    return Measurements(join_tables(tables or [observations_of_kind(READING, [])]), terms)


class Readout:
    """This gathers what the solver and the field must give, and sums it into the observations.

    The solver gives a row for each steady state, which holds the heads at the `places` and then the
    discharges through the `boundaries`. With those rows laid end to end,

        predictions = of_flow(the solver's rows) + of_field(log kappa at the `field_places`).

    Attributes
    ----------
    states
        The numbers of the states to solve for; or just 0, if only the site's own is needed.
    """

    def __init__(self, sums: Sequence[Sequence[Term]]) -> None:
        terms = [(row, term) for row, own in enumerate(sums) for term in own]
        of_flow = [(row, term) for row, term in terms if term.source != "log_kappa"]
        of_field = [(row, term) for row, term in terms if term.source == "log_kappa"]
        states = sorted({term.state for _, term in of_flow}) or [0]
        self.needs_flow = bool(of_flow)
        self.states: int | Indices = 0 if states == [0] else np.array(states)

        # A place or a boundary is read once in each state, however many observations use it.
        places, boundaries, field_places = (
            list(dict.fromkeys(term.where for _, term in terms if term.source == source))
            for source in ("head", "discharge", "log_kappa")
        )
        self.places = np.array(places, float).reshape(-1, 2)
        self.boundaries = tuple(np.array(boundaries, int).tolist())
        self.field_places = np.array(field_places, float).reshape(-1, 2)

        column = {where: number for number, where in enumerate([*places, *boundaries])}
        entries = [
            (row, states.index(term.state) * len(column) + column[term.where], term.weight)
            for row, term in of_flow
        ]
        self.of_flow = _matrix(entries, (len(sums), len(states) * len(column)))
        column = {where: number for number, where in enumerate(field_places)}
        entries = [(row, column[term.where], term.weight) for row, term in of_field]
        self.of_field = _matrix(entries, (len(sums), len(column)))

    def from_solver(self, values: Array) -> Array:
        """Return the flow's part of the predictions, for one theta or with a row for each."""
        return self.of_flow(values if isinstance(self.states, int) else np.hstack(list(values)))

    def to_solver(self, cotangent: Array) -> Array:
        """Apply the transpose of `from_solver`."""
        flat = self.of_flow.back(cotangent)
        if isinstance(self.states, int):
            return flat
        return np.array(np.split(flat, len(self.states), axis=-1))


def _matrix(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> Linear:
    """Return the sparse matrix with these (row, column, value) entries."""
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    return Linear(sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape))
