"""The Darcy model takes theta to heads, discharges and measured permeabilities, in three steps.

    theta  ->  log kappa and the site's numbers  ->  the solver's heads and discharges  ->  the data

The field and `SiteValues` make the first step, a `Solver` the second, and the `Readout` the third.
The gradient goes back through the same steps, in the opposite order. A `TransientFlow` adds the
changes in time to the readings that have them.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from aquifer._support.adjoint import Differentiable, Prediction, Pullback, with_adjoint
from aquifer._support.arguments import as_list, check_kind
from aquifer._support.solves.ledger import charge
from aquifer.base import Array, InputError
from aquifer.darcy import measurements
from aquifer.darcy.flow import FlowSolver
from aquifer.darcy.impossible import impossible_data
from aquifer.darcy.interweaving import CentredMove
from aquifer.darcy.maps import SiteMaps
from aquifer.darcy.measurements import Measurements, Readout
from aquifer.darcy.placement import NodePlacement
from aquifer.darcy.site_values import SiteValues, unknowns_of
from aquifer.darcy.solution import Solution, checked_solution
from aquifer.darcy.transient.flow import TransientFlow
from aquifer.darcy.transient.focus import focus_of
from aquifer.darcy.transient.reporting import aquifer_values, bore_warnings, read_places
from aquifer.flow.batch.frozen import freeze, unchanged
from aquifer.flow.batch.solver import BatchSolver
from aquifer.flow.choice import (
    CORRECTIONS,
    FINE_NODES,
    RESOLVED_NODES,
    Discretisation,
    build_solver,
    choose_solver,
    finite_volumes,
)
from aquifer.flow.finite_volume.solver import FiniteVolumeSolver
from aquifer.flow.lanes import LANES
from aquifer.flow.local_errors import Solutions
from aquifer.flow.nodes.placement import widest_spacing
from aquifer.flow.nodes.spacing import EVEN
from aquifer.flow.solver import Solver
from aquifer.forward.differences import Differences
from aquifer.forward.model import Model, Resolution, evaluate_rows, jacobian_of
from aquifer.forward.observations import Observations, join_tables
from aquifer.forward.theta import as_theta, coefficient_names
from aquifer.priors.base import Distribution
from aquifer.priors.fields import Field, check_site
from aquifer.priors.unknowns import lay_out
from aquifer.site.grid import lay_grid
from aquifer.site.points import MOST_POINTS, Points, as_points, even_wells
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.states import State, SteadyState, as_states
from aquifer.site.values import is_prior
from stein_cf.display import Displayed, TextTable


class Darcy(Displayed):
    """This forward model takes theta to the heads, by Darcy flow through a site.

    Theta holds the field's coefficients, and then each value of the field or the site that was
    given a prior. Calling the model gives the predictions, and autograd can differentiate them.

    Parameters
    ----------
    site
        The `Site`.
    field
        A `Field`, such as `KarhunenLoeve`; or a basis function, as `Field` takes it.
    points
        Where heads are observed: rows of (x, y); a table with columns x, y and optionally name; or
        ``{name: (x, y)}``. By default, an even grid of at least 18; or none, beside `states`.
    discharges
        The names of boundaries whose outflow is observed. Those predictions follow the heads.
    permeabilities
        Where kappa was measured, as by pumping tests, in any form that `points` takes. The next
        predictions are then log kappa there.
    states
        Each is a `SteadyState` or a `TransientState`, such as a pumping test. Their readings are
        the last predictions.
    storativity
        A `Field` that is added to the logarithm of the site's storativity. Its coefficients are
        further unknowns, with standard normal priors.
    nodes
        The solver's nodes. The default is 1225, and a run adds more if the noise calls for them.
        For the probabilistic solver the default is 441.
    solver
        ``"collocation"`` takes RBF-FD on the paper's kind of rectangle, and finite volumes on any
        other site. ``"finite-volume"`` takes those always. ``"probabilistic"`` is the paper's.
    corrections
        The defect corrections of finite volumes, up to 4. With 0 they take half the time, and are
        only of second order.

    Attributes
    ----------
    site, field, points, states
        These are as they were given, but `points` is an array.
    dimension, names
        The length of theta, and the name of each entry.
    method
        What was chosen: ``"rbf-fd"``, ``"finite-volume"`` or ``"probabilistic"``.

    Examples
    --------
    >>> field = aq.KarhunenLoeve(site, dimension=3, mean=np.log(500))
    >>> model = aq.Darcy(site, field, points=[(250, 300), (500, 300)], discharges=["east"])
    >>> model([0, 0, 0]).round(1)  # Two heads, and a discharge.
    array([  19.4,   18.5, 1800. ])
    """

    gradient_fault = ""
    differences: Differences | None = None
    _is_stand_in = False
    tests: Points | None = None  # These are the places where kappa was measured.
    states: tuple[State, ...] = ()
    storativity: Field | None = None

    def __init__(
        self,
        site: Site,
        field: Field | Callable[[Array], Array],
        points: Any = None,
        *,
        discharges: Sequence[str] = (),
        permeabilities: Any = None,
        states: Sequence[State] = (),
        storativity: Field | None = None,
        nodes: int | None = None,
        solver: str = "collocation",
        corrections: int = CORRECTIONS,
    ) -> None:
        check_site(site)
        self.site = site
        self.field = field if isinstance(field, Field) else Field(site, field)
        states, moved = as_states(states, site)
        if states:
            self.states = states
        if mapped := [state for state in self._transients if state.maps]:
            raise InputError(f"{mapped[0]} has maps, which are for a forecast in Predictions")
        if storativity is not None:
            check_kind("storativity", storativity, Field, "a Field; give the site any other kind")
            self.storativity = storativity
        has_readings = any(state.points for state in states) or bool(self._transients)
        if points is None:
            points = [] if has_readings else even_wells(site)
        wells = as_points("points", points, "well")
        if not (len(wells) or has_readings or len(discharges)):
            raise InputError("points is empty; give at least one (x, y)")
        self.wells, self._moved = wells.taken_in(site, "points", "well")
        self._moved += moved
        if permeabilities is not None and (
            tests := as_points("permeabilities", permeabilities, "test")
        ):
            self.tests, moved = tests.taken_in(site, "permeabilities", "test")
            self._moved += moved
        self.gauges = tuple(
            map(site.boundary_number, as_list("discharges", discharges, MOST_POINTS))
        )

        self.coefficients = self.field.dimension
        self._nodes_are_open = nodes is None and solver != "probabilistic"
        self.unknowns = unknowns_of(site, self.field, self.states, self.storativity)
        self._lay_out(solver, nodes, corrections, self._transients)
        self.field.check_resolved(site, self.discretisation.nodes)

    def _lay_out(
        self, solver: str, nodes: int | None, corrections: int, in_focus: Sequence[TransientState]
    ) -> None:
        """Lay out the observations and the site's numbers, and choose the solver."""
        site, measured = self.site, self._measurements()
        table = join_tables([each.table for each in measured])
        self._observations = replace(table, head_unit=site.head_unit)
        self._timed_rows = np.flatnonzero(np.isfinite(table.time))
        sums = [terms for each in measured for terms in each.terms]
        self._readout = Readout(sums)
        needs = {f"observed {term.source}" for terms in sums for term in terms}
        needs |= {"further states"} if self.states else set()
        needs |= {"sharp zones"} if self.field.sharp_zones else set()
        chosen = choose_solver(site, needs, solver, nodes, corrections)
        self.discretisation = replace(chosen, focus=focus_of(site, self.field, in_focus))
        self._values = SiteValues(site, lay_out(self.unknowns, self.coefficients), self._steady)

    @property
    def _steady(self) -> list[SteadyState]:
        return [state for state in self.states if isinstance(state, SteadyState)]

    @property
    def _transients(self) -> list[TransientState]:
        return [state for state in self.states if isinstance(state, TransientState)]

    def _measurements(self) -> list[Measurements]:
        """Return every kind of observation that the model predicts, in order."""
        return [
            measurements.heads(self.wells),
            measurements.discharges(self.site, self.gauges),
            *([measurements.permeabilities(self.tests)] if self.tests else []),
            *(
                measurements.readings(state, 1 + self._steady.index(state))
                if isinstance(state, SteadyState)
                else measurements.series(state, self.site)
                for state in self.states
            ),
        ]

    @property
    def points(self) -> Array:
        return self.wells.coordinates.copy()

    @property
    def dimension(self) -> int:
        return self.coefficients + len(self.unknowns)

    @property
    def names(self) -> list[str]:
        return coefficient_names(self.coefficients) + [each.label for each in self.unknowns]

    @property
    def method(self) -> str:
        return self.discretisation.method

    def __call__(self, theta: ArrayLike) -> Array:
        return with_adjoint(self.predict, self._as_theta(theta))

    def predict(self, theta: ArrayLike) -> tuple[Array, Pullback]:
        """Return the predictions, and their pullback.

        The predictions are the heads, and then any discharges, log kappa and readings.
        ``pullback(v)`` is the gradient of ``v @ predictions`` with respect to theta. It reuses the
        solve's factorisation. Raises `SolveError` if the flow equations cannot be solved.
        It warns if a transient state's changes are too large to be linearised.

        Examples
        --------
        >>> heads, pullback = model.predict([0, 0, 0])
        >>> pullback(np.ones_like(heads)).shape
        (3,)
        """
        values, _, pullback = self.evaluate(checked := self._as_theta(theta))
        for text in self.doubts_at(checked):
            warn(text, stacklevel=2)
        return values, pullback

    def jacobian(self, theta: ArrayLike) -> Array:
        """Return the (n, d) derivatives of the n predictions in the d unknowns.

        They are exact. That takes one solve, and an adjoint for each prediction.

        Examples
        --------
        >>> model.jacobian([0, 0, 0]).shape
        (2, 3)
        """
        return jacobian_of(self, self._as_theta(theta))

    def solve(self, theta: ArrayLike, *, grid: int | None = None) -> Solution:
        """Solve for the whole flow for one theta, and check it against a finer solve.

        Parameters
        ----------
        theta
            A value for each of the `names`.
        grid
            The number of points on the longer side of its maps. By default, about 2400 points lie
            in the domain.

        Examples
        --------
        >>> round(model.solve([0, 0, 0]).discharges["east"])
        1800
        """
        checked, points = self._as_theta(theta), lay_grid(self.site, grid)
        doubts = self.doubts_at(checked)
        return checked_solution(self, self.flow_solver, self.solver.nodes, checked, points, doubts)

    def _as_theta(self, given: ArrayLike) -> Array:
        advice = (
            ". A posterior's draw is longer if the noise is unknown, because it ends with the "
            "likelihood's own unknowns. The model takes only the first part: pass "
            f"theta[:{self.dimension}]"
        )
        return as_theta(given, self.names, if_longer=advice)

    # The rest of this class is the `Model` protocol, which the statistics uses.

    @property
    def observations(self) -> Observations:
        return self._observations

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Prediction:
        if theta.ndim > 1 and not isinstance(self.solver, BatchSolver):
            return evaluate_rows(self, theta)
        charge(not self._is_stand_in)
        if not self._transients:
            return self._steady_part(theta)
        rows, changes = self._timed_rows, self._transient_flow.predict(theta)
        is_needed = self._readout.needs_flow or len(self._readout.field_places)
        steady = self._steady_part(theta) if is_needed else None
        predicted = steady.values if steady else np.zeros(len(self.observations))
        predicted[rows] += changes.values

        def pullback(cotangent: Array) -> Array:
            return changes.pullback(cotangent[rows]) + (steady.pullback(cotangent) if steady else 0)

        return Prediction(predicted, None, pullback)

    def _steady_part(self, theta: Array) -> Prediction:
        readout = self._readout
        values, covariance, back = self._solve(theta)
        predicted = readout.from_solver(values)
        if len(readout.field_places):
            predicted = predicted + readout.of_field(self._tested_log_kappa(theta))
        if covariance is not None:
            covariance = readout.of_flow(readout.of_flow(covariance).T).T
        return Prediction(predicted, covariance, partial(self._pull_back, theta, back))

    def _solve(self, theta: Array) -> Prediction:
        """Return what the solver gives for every steady state that the data need."""
        numbers = self._values
        equations = self.solver.factorise(self._log_kappa(theta), *numbers.medium(theta))
        return equations.predict(numbers.forcing(theta, self._readout.states))

    def _pull_back(
        self, theta: Array, back: Pullback, d_predicted: Array, *d_covariance: Array
    ) -> Array:
        """Take a gradient in the predictions, and any in their covariance, to one in theta."""
        readout = self._readout
        of_solver = [readout.of_flow.back(readout.of_flow.back(d).T).T for d in d_covariance]
        gradient = back(readout.to_solver(d_predicted), *of_solver)
        of_field = self._log_kappa.back(theta, gradient.log_kappa)
        if len(readout.field_places):
            of_field = of_field + self._tested_log_kappa.back(
                theta, readout.of_field.back(d_predicted)
            )
        d_theta = np.zeros(theta.shape)
        d_theta[..., : of_field.shape[-1]] = of_field
        self._values.add_gradient(d_theta, theta, gradient, readout.states)
        return d_theta

    def build(self) -> None:
        _ = self._log_kappa, self._transients and self._transient_flow

    def checked_with(self, prior: Distribution) -> "Darcy":
        """Return the model, or a copy with no gradient if the user's field has none.

        A field that jumps is solved by finite volumes, since collocation takes its slopes.
        """
        field, fault = self.field.checked_with(prior)
        if not fault:
            return self
        own = self.discretisation
        if field.has_jumps and own.method == "rbf-fd":
            own = replace(own, method="finite-volume")
        if self.has_covariance:
            raise InputError(f"the probabilistic solver needs a smooth field. {fault}")
        other = self._unbuilt(own)
        other.field, other.gradient_fault, other._nodes_are_open = field, fault, False
        return other

    def use_differences(self, differences: Differences) -> None:
        self.differences = differences

    def doubt_data(self, observed: Array, sd: Array) -> list[str]:
        return impossible_data(self.site, self.states, self.observations, observed, sd)

    @property
    def has_covariance(self) -> bool:
        return self.method == "probabilistic"

    @cached_property
    def prediction_range(self) -> float:
        # By the maximum principle, fixed heads alone keep every head between theirs.
        site = self.site
        fixed = all(each.kind == "head" for each in site.boundaries)
        known = not any(is_prior(each.value) for each in site.stated_values())
        one_kind = len(self.observations.kinds) == 1
        if fixed and known and one_kind and not (site.recharge or site.wells or self.states):
            return site.head_range
        return np.inf

    @property
    def label(self) -> str:
        return f"Darcy flow; {self.method}, on about {self.nodes} nodes"

    @property
    def warnings(self) -> list[str]:
        of_bores = bore_warnings(self.site, self.observations)
        return [*self.site.warnings, *self.field.warnings, *of_bores]

    def doubts_at(self, theta: Array) -> list[str]:
        """Return the warnings that depend on theta."""
        return self._transient_flow.doubts(theta) if self._transients else []

    @property
    def notes(self) -> list[str]:
        of_cells = self.flow_solver.notes if self.method == "finite-volume" else []
        return [*self.site.notes, *self._moved, *of_cells]

    @property
    def nodes(self) -> int:
        return self.discretisation.nodes

    @property
    def resolution(self) -> Resolution:
        own = self.discretisation
        return Resolution(
            method=own.method,
            nodes=own.nodes,
            first_nodes=own.first_nodes,
            resolved_nodes=RESOLVED_NODES,
            data_nodes=FINE_NODES,
            most_nodes=own.most_nodes,
            stand_in_nodes=() if self.gradient_fault else own.stand_in_nodes,
            # Newton's method takes a few solves, and so do the shifts of each schedule.
            solve_cost=(1 if self.site.is_linear else 4) + 6 * len(self._transients),
            # Where an edge cuts a cell, the error falls only as the spacing does.
            order=0.5 if self.field.has_jumps else 1.0,
        )

    def on_nodes(self, nodes: int) -> "Darcy":
        return self._with(self.discretisation.on_nodes(nodes))

    def finer(self, fewest: int = 0) -> "Darcy":
        return self._with(self.discretisation.finer(fewest))

    @property
    def placement(self) -> NodePlacement | None:
        if not self._nodes_are_open:
            return None
        return NodePlacement(self.discretisation, self._with, self._solutions)

    def _solutions(self, theta: Array, weights: Array) -> Solutions:
        """Return the heads at the nodes, and the adjoint of ``weights @ predictions``."""
        adjoints = self._solve(theta).pullback(self._readout.to_solver(weights)).supply
        heads = [self.flow_solver(theta, int(n)).heads for n in np.ravel(self._readout.states)]
        log_kappa, scheme = self._log_kappa(theta), self.flow_solver.scheme
        return Solutions(scheme, log_kappa, np.array(heads), np.atleast_2d(adjoints))

    def rough(self, nodes: int) -> "Darcy":
        """Return the model on finite volumes with the two-point rule alone."""
        return self._with(
            Discretisation("finite-volume", nodes, 0, EVEN, self.discretisation.focus)
        )

    def stand_in(self, nodes: int, fit: Callable[[Model], Array]) -> "Darcy":
        """Return this model on the batch solver, which takes eight thetas at once.

        That solver is for linear flow. Any other is frozen as it is for a theta that fits the data.
        It knows nothing of time or of an unknown anisotropy, so with those the thetas take turns.
        """
        rough, numbers = copy(self.rough(nodes)), self._values
        if self._transients or self.site.learns_anisotropy:
            rough._is_stand_in = True
            return rough
        solver = cast(FiniteVolumeSolver, rough.solver)
        frozen = unchanged(solver.scheme)
        theta = np.zeros(self.dimension) if self.site.is_linear else fit(rough)
        forcing = numbers.forcing(theta)
        if not self.site.is_linear and np.isfinite(head := rough.flow_solver(theta).heads).all():
            given = numbers.conductances(theta), numbers.surfaces(theta)
            frozen = freeze(solver.scheme, head, forcing, *given)
        rough.solver, rough._is_stand_in = BatchSolver(solver, forcing, frozen), True
        return rough

    def quick_jacobian(self, theta: Array) -> tuple[Array, Array] | None:
        """On the batch solver, find the adjoints of eight predictions at a time."""
        if not isinstance(self.solver, BatchSolver):
            return None
        values, _, pullback = self.evaluate(np.tile(theta, (LANES, 1)))
        count = values.shape[1]
        rows = [pullback(np.eye(LANES, count, first)) for first in range(0, count, LANES)]
        return values[0], np.vstack(rows)[:count].T

    @property
    def maps(self) -> SiteMaps:
        given = self.site, self.field, self.observations, self.states
        return SiteMaps(*given, self._flow_solver, self._derived, self._forecaster, self.doubts_at)

    def _derived(self, thetas: Array) -> dict[str, Array]:
        if not self._transients:
            return {}
        places = read_places(self.site, self._transients)
        return aquifer_values(self.site, self.field, self._values, places, thetas)

    def _forecaster(
        self, states: Sequence[TransientState], maps: Sequence[TransientState]
    ) -> "Darcy":
        """Return the model that predicts these states and maps, and nothing else."""
        other, own = self._unbuilt(self.discretisation), self.discretisation
        other.wells, other.gauges, other.tests = as_points("points", [], "well"), (), None
        other.states = tuple(state for state in (*states, *maps) if state.times)
        other._lay_out("finite-volume", None, own.corrections, states)
        # Any nodes that the data called for are kept.
        focus = other.discretisation.focus
        other.discretisation = replace(own, method="finite-volume", focus=focus)
        return other

    def on_site(self, site: Site) -> "Darcy":
        """Return the model for this site under other pumping or recharge. Theta stays as it is."""
        other = self._unbuilt(replace(self.discretisation, method="finite-volume"))
        other.site, other._values = site, SiteValues(site, self._values.blocks, self._steady)
        if site.geometry == self.site.geometry:
            other.flow_solver = copy(self.flow_solver)
            other.flow_solver.site, other.flow_solver.values = site, other._values
        return other

    def free_move(self, prior: Distribution) -> CentredMove | None:
        hierarchy = getattr(self.field, "hierarchy", None)
        return CentredMove(hierarchy, prior) if hierarchy else None

    @cached_property
    def solver(self) -> Solver:
        readout, zones = self._readout, self.field.sharp_zones
        return build_solver(
            self.site, self.discretisation, readout.places, readout.boundaries, zones
        )

    @cached_property
    def flow_solver(self) -> FlowSolver:
        """Return the solver for whole flows, from which maps and predictions are read."""
        if self.method == "finite-volume":
            scheme = cast(FiniteVolumeSolver, self.solver).scheme
            return FlowSolver(self.site, self.field, self._values, scheme, self._log_kappa)
        scheme = finite_volumes(self.site, self.discretisation, self.field.sharp_zones)
        return FlowSolver(self.site, self.field, self._values, scheme)

    @cached_property
    def _transient_flow(self) -> TransientFlow:
        extra = self.discretisation.extra_shifts
        return TransientFlow(self.flow_solver, self._transients, self.storativity, extra)

    def _flow_solver(self) -> FlowSolver:
        """Return `flow_solver`, for a caller that should not have it built until it is needed."""
        return self.flow_solver

    @cached_property
    def _log_kappa(self) -> Differentiable:
        spacing = widest_spacing(self.discretisation.even_nodes) * self.site.size
        return self.field.on_nodes(self.solver.field_points, spacing)

    @cached_property
    def _tested_log_kappa(self) -> Differentiable:
        return self.field.at(self._readout.field_places)

    def _with(self, discretisation: Discretisation) -> "Darcy":
        """Return the same model with another discretisation, whose solver is not yet built."""
        if discretisation == self.discretisation:
            return self
        return self._unbuilt(discretisation)

    def _unbuilt(self, discretisation: Discretisation) -> "Darcy":
        other = copy(self)
        other.discretisation = discretisation
        for built in ("solver", "flow_solver", "_log_kappa", "_transient_flow"):
            vars(other).pop(built, None)
        return other

    def _table(self) -> TextTable:
        rows = [
            ["field", str(self.field)],
            ["further unknowns", str(len(self.unknowns))],
            ["observed heads", str(len(self.wells))],
            ["observed discharges", str(len(self.gauges))],
            *([["measured permeabilities", str(len(self.tests))]] if self.tests else []),
            *([["further states", str(len(self.states))]] if self.states else []),
            ["solver", f"{self.method}, on about {self.nodes} nodes"],
        ]
        return TextTable("Darcy model", [], rows)
