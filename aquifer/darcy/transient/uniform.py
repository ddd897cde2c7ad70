"""This is the model of a classical pumping test: a uniform aquifer with no outline.

It is Darcy's transient model, with closed forms in place of the finite volumes. That makes it some
tens of times quicker, and lets the distance to a boundary be an unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from aquifer._support.adjoint import Prediction
from aquifer._support.lazy import xr
from aquifer._support.solves.ledger import charge
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, InputError, Remarks, SolveError
from aquifer.darcy.impossible import impossible_data
from aquifer.darcy.transient.forecasts import (
    SolvedForecasts,
    checked_forecasts,
    forecast_table,
    forecast_values,
)
from aquifer.darcy.transient.series import Series
from aquifer.flow.lanes import LANES
from aquifer.flow.transient.uniform import uniform_responses
from aquifer.forward.differences import Differences
from aquifer.forward.maps import Predicted, Quantities
from aquifer.forward.model import Model, Resolution
from aquifer.forward.observations import Observations
from aquifer.forward.request import Predictions
from aquifer.priors.base import Distribution
from aquifer.priors.unknowns import Block, find_unknowns, lay_out, partly_known
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.states import as_states
from aquifer.site.values import Value, is_prior

IMAGE_SIGNS = {None: 0, "no-flow": 1, "river": -1}
# These values stand for an aquifer that has no leakage, no boundary and no anisotropy.
PLAIN_AQUIFER = {
    "resistance": np.inf,
    "boundary_distance": 0.0,
    "boundary_direction": 90.0,
    "anisotropy_ratio": 1.0,
    "anisotropy_direction": 0.0,
}
UNTESTED = (
    "These intervals hold only if the aquifer has no leakage and no boundary. Either can pass for "
    "a drift in the noise, and so go unnoticed. To test for them, use `aquifer init` with --leaky "
    "or --boundary, run that, and then use `aquifer compare`."
)


class UniformAquifer:
    """This `Model` has one coefficient, which is the logarithm of the transmissivity.

    The `site` only holds the wells, the storativity and any anisotropy, and its outline counts for
    nothing. The `values` are any of those in `PLAIN_AQUIFER`. A `boundary` is "no-flow" or "river",
    and its distance is from the first well.
    """

    coefficients = 1
    gradient_fault = ""
    has_covariance = False
    prediction_range = np.inf
    differences: Differences | None = None
    placement = None
    resolution = Resolution("closed-form")
    label = "a uniform aquifer, in closed form"

    def __init__(
        self, site: Site, states: Any, values: Mapping[str, Value], boundary: str | None
    ) -> None:
        self.site, self.values, self.boundary = site, values, boundary
        self.states = _only_wells(as_states(states, site)[0], site)
        self._table = replace(forecast_table(self.states, site), head_unit=site.head_unit)
        self.warnings: list[str] = []
        self.notes = [] if boundary or "resistance" in values else [UNTESTED]
        stated = {each.name: each.value for each in site.stated_values()}
        of_site = {k: v for k, v in stated.items() if k == "storativity" or k in PLAIN_AQUIFER}
        self._named = PLAIN_AQUIFER | of_site | dict(values)
        levels = [
            each for s in self.states for name in s.schedules for each in s.named_levels(name)
        ]
        self.unknowns = find_unknowns([*(self._named | stated).items(), *levels])
        self._blocks = lay_out(self.unknowns, 1)
        self._priors = {name: value for name, value in self._named.items() if is_prior(value)}
        self._numbers = partly_known(list(self._priors.items()), self._blocks)
        # Closed forms are cheap, so we take enough shifts to leave no error in time worth counting.
        self._series = Series(site, self.states, self._blocks, 2 * LANES)

    @property
    def dimension(self) -> int:
        return 1 + len(self.unknowns)

    @property
    def observations(self) -> Observations:
        return self._table

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Prediction:
        charge(1)
        given = theta[0], self._numbers(theta), self._series.numbers(theta)
        # Tracing slows the formulae several times over, so it is done only when needed.
        back, values = (
            make_vjp(self._readings)(given) if for_gradient else (None, self._readings(given))
        )
        if not np.isfinite(values).all():
            raise SolveError("the drawdowns are not finite")

        def pullback(cotangent: Array) -> Array:
            d_theta = np.zeros(len(theta))
            d_theta[0], d_numbers, d_of_series = (back or make_vjp(self._readings)(given)[0])(
                cotangent
            )
            self._numbers.add_gradient(d_theta, theta, d_numbers)
            self._series.numbers.add_gradient(d_theta, theta, d_of_series)
            return d_theta

        return Prediction(values, None, pullback)

    def _readings(self, given: tuple[Any, Array, Array]) -> Array:
        series, origin = self._series, self.site.well_points[0]
        aquifer: dict[str, Any] = self._named | dict(zip(self._priors, given[1], strict=True))
        aquifer["transmissivity"] = anp.exp(given[0])
        pumped = [each.number for each in series.stimuli]
        responses = uniform_responses(
            self.site.well_points[pumped] - origin,
            np.array([self.site.wells[n].radius for n in pumped]),
            series.places - origin,
            series.shifts.p,
            aquifer,
            IMAGE_SIGNS[self.boundary],
        )
        return series.readings(
            responses, given[2], aquifer["transmissivity"], aquifer["storativity"]
        )

    def doubt_data(self, observed: Array, sd: Array) -> list[str]:
        return impossible_data(self.site, self.states, self.observations, observed, sd)

    @property
    def maps(self) -> UniformMaps:
        return UniformMaps(self)

    # This model needs no set-up and no checks, and has none of the other capabilities.

    def build(self) -> None:
        pass

    def checked_with(self, prior: Distribution) -> UniformAquifer:
        return self

    def use_differences(self, differences: Differences) -> None:
        pass

    def finer(self, fewest: int = 0) -> None:
        return None

    def on_nodes(self, nodes: int) -> UniformAquifer:
        return self

    def stand_in(self, nodes: int, fit: Callable[[Model], Array]) -> UniformAquifer:
        return self

    def quick_jacobian(self, theta: Array) -> None:
        return None

    def free_move(self, prior: Distribution) -> None:
        return None


def _only_wells(states: Sequence[Any], site: Site) -> list[TransientState]:
    """Refuse whatever needs a site with edges, or a steady flow."""
    for state in states:
        of_wells = set(state.schedules) <= set(site.source_names[1:])
        if state.discharges or state.maps or not (of_wells and state.drawdown):
            raise InputError(
                f"a uniform aquifer gives only the drawdowns that wells make, and {state} asks for "
                "more. Give drawdowns; or for heads, rivers and maps, describe a site in place of "
                "[uniform]"
            )
    return list(states)


@dataclass(frozen=True)
class UniformMaps:
    """These `Maps` have no map. They give the aquifer's values, and any forecasts."""

    model: UniformAquifer

    def derived(self, thetas: Array) -> dict[str, Array]:
        logs = {b.name: b.value_in(thetas)[:, 0] for b in self.model._blocks if b.logarithmic}
        return {"transmissivity": np.exp(thetas[:, 0])} | logs

    def checked(
        self, wanted: Predictions, prior: Distribution, blocks: Sequence[Block]
    ) -> Predictions:
        if wanted.points or wanted.functions or wanted.paths or wanted.capture:
            raise InputError(
                "a uniform aquifer has no steady flow to predict. For drawdowns at other places or "
                "times, use predictions.forecasts"
            )
        _only_wells(checked_forecasts(wanted.forecasts, self.model.site)[0], self.model.site)
        return wanted

    def solve(
        self, draws: Array, wanted: Predictions, blocks: Sequence[Block], map_tasks: ParallelMap
    ) -> SolvedUniform:
        own, forecasts = self.model, None
        if wanted.forecasts:
            model = UniformAquifer(own.site, wanted.forecasts, own.values, own.boundary)
            values = forecast_values(model, draws, map_tasks)
            forecasts = SolvedForecasts(model.observations, [], None, values, [])
        return SolvedUniform(self.derived(draws), forecasts)

    def remarks(self, draws: Array, is_synthetic: bool) -> Remarks:
        return Remarks()

    def variance_kept(self, draws: Array | None = None) -> None:
        return None

    def of_prior(self, draws: Array, grid: int | None) -> dict[str, xr.Dataset]:
        return {}

    def of_posterior(self, *draws_and_predictions: Any) -> dict[str, xr.Dataset]:
        units = {f"{quantity}_unit": unit for quantity, unit in self.model.site.units.items()}
        return {"units": xr.Dataset(attrs=units)}


@dataclass(frozen=True)
class SolvedUniform:
    """This holds the aquifer's `values` and any `forecasts`, at several draws."""

    values: dict[str, Array]
    forecasts: Any

    @property
    def failed(self) -> bool:
        return bool(self.forecasts) and not np.isfinite(self.forecasts.values).all()

    def quantities(self, others: Sequence[Any]) -> Iterator[Quantities]:
        yield Quantities("unknown", list(self.values), lambda s: np.transpose([*s.values.values()]))
        if self.forecasts:
            yield from self.forecasts.quantities(lambda solved: solved.forecasts)

    def completed(self, predicted: Predicted, *others: Any) -> Predicted:
        return self.forecasts.completed(predicted) if self.forecasts else predicted
