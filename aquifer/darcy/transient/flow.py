"""This takes theta to the readings of transient states on any site, with the gradient.

The change from the steady state is taken to be linear. For confined flow with plain rivers, it is.
Otherwise we hold the saturated thickness, and which drains and beds are wet, at their steady values
for that theta. `doubts` measures the error of doing so.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from autograd import make_vjp

from aquifer._support.adjoint import Prediction, add_at
from aquifer.base import Array, SolveError
from aquifer.darcy.flow import FlowSolver
from aquifer.darcy.transient.series import Series, steady_value, stimulus_of
from aquifer.darcy.transient.storativity import Storativity
from aquifer.flow.finite_volume.conditions.terms import Terms
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import Factorised
from aquifer.flow.finite_volume.solver import FiniteVolumeSolver
from aquifer.flow.finite_volume.storage import Storing
from aquifer.flow.finite_volume.water_table import WaterTable
from aquifer.flow.lanes import LANES
from aquifer.flow.transient.responses import Responses, forcing_of
from aquifer.priors.fields import Field
from aquifer.priors.unknowns import partly_known
from aquifer.site.schedules import TransientState

HIGHEST_NONLINEARITY = 0.05  # We warn if the linear flow errs by this share of the largest change.


class _Linearised(NamedTuple):
    """This holds log transmissivity, and how `wet` each piece of the boundaries is.

    ``back(d_theta, d_log_transmissivity, d_wet)`` adds what comes through them to a gradient.
    """

    log_transmissivity: Array
    wet: Array
    back: Callable[[Array, Array, Array], None]


class TransientFlow:
    """This predicts the `states`' changes from the steady flow, which the solver `flows` gives."""

    def __init__(
        self,
        flows: FlowSolver,
        states: Sequence[TransientState],
        storativity: Field | None,
        extra_shifts: int,
    ) -> None:
        site, scheme, blocks = flows.site, flows.scheme, flows.values.blocks
        self._flows, self._states = flows, states
        self._series = series = Series(site, states, blocks, extra_shifts)
        read = series.places, series.gauges
        self._responses = Responses(scheme, site, series.stimuli, series.shifts.p, *read)
        where = scheme.field_points, scheme.nodes.widest
        self._storativity = Storativity(site, storativity, blocks, *where)
        self._bore_sides = scheme.nodes.well_sides[series.bores]

    def predict(self, theta: Array) -> Prediction:
        """Return the readings' changes from the steady state, with the pullback to theta."""
        series, values, sides = self._series, self._flows.values, self._bore_sides
        linear, storativity = self._linearised(theta), self._storativity(theta)
        if not storativity.min() > 0:
            raise SolveError("the storativity is not positive")
        log_t, conductances = linear.log_transmissivity, values.conductances(theta)
        responses, _, solve_back = self._responses.solve(
            log_t, storativity, conductances, linear.wet, values.unknown_anisotropy(theta)
        )
        given = responses, series.numbers(theta), np.exp(log_t[sides]), storativity[sides]

        def pullback(cotangent: Array) -> Array:
            back, _ = make_vjp(lambda each: series.readings(*each))(given)
            d_responses, d_numbers, d_at_bores, d_bore_storativity = back(cotangent)
            gradient, d_theta = solve_back(d_responses), np.zeros(len(theta))
            series.numbers.add_gradient(d_theta, theta, d_numbers)
            values.add_for_medium(d_theta, theta, gradient)
            d_storativity = self._flows.scheme.storage.capacity.back(gradient.capacity)
            d_storativity[sides] += d_bore_storativity
            self._storativity.add_gradient(d_theta, theta, d_storativity)
            gradient.log_kappa[sides] += d_at_bores * given[2]
            linear.back(d_theta, gradient.log_kappa, gradient.wet)
            return d_theta

        return Prediction(series.readings(*given), None, pullback)

    def _linearised(self, theta: Array) -> _Linearised:
        flows, scheme = self._flows, self._flows.scheme
        conditions, cells = scheme.conditions, scheme.nodes.patches.sides[0]
        log_kappa, wet = flows.log_kappa(theta), np.ones(len(conditions.nodes))

        def field_back(d_theta: Array, d_log_kappa: Array, *_: Array) -> None:
            of_field = flows.log_kappa.back(theta, d_log_kappa)
            d_theta[: len(of_field)] += of_field

        if scheme.is_linear:
            return _Linearised(log_kappa, wet, field_back)
        forcing, bedded = flows.values.forcing(theta), conditions.bedded
        steady, steady_back = scheme.factorise(log_kappa, *flows.values.medium(theta)).solve(
            forcing
        )
        terms = conditions.terms(forcing)[1]
        wet[bedded], wet_slope = conditions.wetness(steady.heads, terms)
        thickness, rise = np.ones(len(steady.heads)), np.zeros(len(steady.heads))
        if len(steady.surfaces):
            table = WaterTable(scheme.levels @ steady.surfaces, scheme.drying_width)
            thickness, rise = table.derivatives(steady.heads, 1, 2)

        def back(d_theta: Array, d_log_t: Array, d_wet: Array) -> None:
            d_thickness = add_at(cells, d_log_t, len(thickness)) / thickness
            d_above_bed = d_wet[bedded] * wet_slope
            d_heads = d_thickness * rise + add_at(conditions.nodes[bedded], d_above_bed, len(rise))
            d_flow = NodalFlow(d_heads, *(0 * part for part in steady[1:]))
            if len(steady.surfaces):
                d_levels = d_thickness * table.in_levels(steady.heads, 1)
                d_flow = d_flow._replace(surfaces=np.tensordot(d_levels, scheme.levels))
            gradient = steady_back(d_flow)
            flows.values.add_gradient(d_theta, theta, gradient)
            d_terms = Terms(0 * terms.fixed_heads, 0 * terms.flux, 0 * terms.stage, -d_above_bed)
            flows.values.add_for_forcing(
                d_theta, theta, conditions.terms_back(0 * d_heads, d_terms)
            )
            field_back(d_theta, d_log_t + gradient.log_kappa)

        return _Linearised(log_kappa + np.log(thickness)[cells], wet, back)

    def doubts(self, theta: Array) -> list[str]:
        """Warn of each state whose changes are too large to be linear, for this theta."""
        if self._flows.scheme.is_linear:
            return []
        warnings = []
        for state in self._states:
            try:
                with np.errstate(all="ignore"):
                    error = max(self._nonlinearity(theta, state, pick) for pick in (min, max))
            except SolveError:
                error = np.inf
            if not error <= HIGHEST_NONLINEARITY:
                size = f"by about {error:.0%}" if error < 1 else "altogether"
                warnings.append(
                    f"The changes in {state} may be wrong {size}. They are linearised about the "
                    "steady flow, which does not hold if the saturated thickness varies much over "
                    "the cone of drawdown, or a drain or a river's bed dries or wets. Use only the "
                    "earlier times or the more distant wells; or a SteadyState, which is not "
                    "linearised."
                )
        return warnings

    def _nonlinearity(self, theta: Array, state: TransientState, pick: Callable) -> float:
        """Return the linear flow's error, as a share of the largest change that the state reads.

        We hold each schedule at the value that we `pick`, and take one implicit step over the whole
        time, with the full equations and with the linear ones. Such a step is a solve at the shift
        p = 1 / time.
        """
        flows, scheme, series = self._flows, self._flows.scheme, self._series
        site, values = flows.site, flows.values
        stimuli = [stimulus_of(site, name) for name in state.schedules]
        sizes = np.zeros(len(stimuli))
        for at, name in enumerate(state.schedules):
            named, factors = zip(*steady_value(site, stimuli[at]), strict=True)
            levels = partly_known(state.named_levels(name), values.blocks)(theta)
            sizes[at] = pick(0, *(levels - partly_known(named, values.blocks)(theta) @ factors))
        if not sizes.any():
            return 0.0
        p, storativity = 1 / state.lags[1], self._storativity(theta)
        linear, read = self._linearised(theta), (series.places, series.gauges)
        one_step = Responses(scheme, site, stimuli, np.full(LANES, p), *read)
        responses = one_step.solve(
            linear.log_transmissivity,
            storativity,
            values.conductances(theta),
            linear.wet,
            values.unknown_anisotropy(theta),
        ).values

        storing = Storing(scheme.storage.capacity(storativity), p)
        medium = (
            values.conductances(theta),
            values.surfaces(theta),
            values.unknown_anisotropy(theta),
        )
        equations = Factorised(scheme, flows.log_kappa(theta), *medium, storing)
        before, (change, recharge) = values.forcing(theta), forcing_of(site, stimuli, sizes)
        after = replace(
            before, rates=before.rates + change.rates, values=before.values + change.values
        )
        held = p * storing.capacity * flows(theta).heads
        reader = FiniteVolumeSolver(scheme, *read)
        full = reader.read(*equations.solve(after, held + recharge * scheme.storage.areas)).values
        full -= reader.read(*equations.solve(before, held)).values

        # Heads and discharges have different units, so each kind is judged by itself.
        columns, straight = series.read_in(state), sizes @ responses[:, 0]
        kinds = columns[columns < len(series.places)], columns[columns >= len(series.places)]
        return max(
            float(
                np.abs(full - straight)[own].max()
                / (np.abs(straight[own]).max() + 1e-9 * np.abs(sizes).max())
            )
            for own in kinds
            if len(own)
        )
