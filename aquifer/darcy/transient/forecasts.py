"""A forecast is a transient state with no data. It is predicted at each of the solved draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.arguments import check_distinct
from aquifer._support.lazy import xr
from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array, InputError
from aquifer.darcy import measurements
from aquifer.forward.maps import Predicted, Quantities
from aquifer.forward.model import Model, predict_or_nan
from aquifer.forward.observations import Observations, join_tables
from aquifer.site.dataset import text_array
from aquifer.site.grid import FORECAST, Grid
from aquifer.site.points import MOST_POINTS, name_points
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.states import as_states

STORED_SUMMARIES = ("mean", "stderr", "sd", "lower", "upper")


def checked_forecasts(states: Sequence[TransientState], site: Site) -> tuple[Any, list[str]]:
    """Return the forecasts with their points on the site, and notes on any that were moved."""
    checked, notes = as_states(states, site)
    names = _names(forecast_table(states, site)) if states else []
    check_distinct(names, "forecasts")
    if len(names) > MOST_POINTS:
        raise InputError(f"the forecasts have {len(names):,} values; the limit is {MOST_POINTS}")
    return checked, notes


def forecast_table(states: Sequence[TransientState], site: Site) -> Observations:
    return join_tables([measurements.series(state, site).table for state in states])


def _names(table: Observations) -> list[str]:
    columns = zip(table.state, table.quantity, table.name, table.time, strict=True)
    return [f"{state}: {what} at {name}, t = {time:.10g}" for state, what, name, time in columns]


def map_states(states: Sequence[TransientState], grid: Grid) -> list[TransientState]:
    """Return a state for each map, which reads every point of the grid at that map's time."""
    points = name_points(grid.points, None, "point")
    return [
        replace(state, points=points, times=[time], discharges=(), maps=())
        for state in states
        for time in state.maps
    ]


@dataclass(frozen=True)
class SolvedForecasts:
    """This holds the `values` of the forecasts' `table` and then of each of the `maps`, by draw."""

    table: Observations
    maps: list[TransientState]
    grid: Grid | None
    values: Array
    warnings: list[str]

    def quantities(self, among: Callable[[Any], SolvedForecasts]) -> Iterator[Quantities]:
        """Yield the quantities. ``among(solved)`` finds the forecasts in a model's solutions."""

        def read(solved: Any, columns: slice) -> Array:
            return among(solved).values[:, columns]

        start = len(self.table)
        if start:
            yield Quantities("forecast", _names(self.table), partial(read, columns=slice(start)))
        for number, state in enumerate(self.maps, start=1):
            columns = slice(start, start := start + len(state.points))
            yield Quantities(f"{FORECAST}{number} map", [], partial(read, columns=columns))

    def completed(self, predicted: Predicted) -> Predicted:
        """Add the groups that a result stores, and any warnings."""
        groups, columns, table = dict(predicted.groups), dict(predicted.columns), self.table
        if len(table):
            columns["forecast"] = found = {"time": table.time} | columns["forecast"]
            rows = {
                key: text_array(getattr(table, key).tolist())
                for key in ("state", "quantity", "name")
            }
            rows |= {key: found[key] for key in ("time", *STORED_SUMMARIES)}
            groups["forecast"] = xr.Dataset(
                {key: ("forecast_number", v) for key, v in rows.items()}
            )
        for number, state in enumerate(self.maps, start=1):
            assert self.grid
            name, found = f"{FORECAST}{number}", columns[f"{FORECAST}{number} map"]
            maps = self.grid.dataset({name: found["mean"], f"{name}_sd": found["sd"]})
            for each in maps.values():
                each.attrs = {
                    "state": state.name,
                    "quantity": state.quantity,
                    "time": state.times[0][0],
                }
            groups["maps"] = maps.assign(groups.get("maps", {}))
        warnings = [*predicted.warnings, *self.warnings]
        return replace(predicted, columns=columns, groups=groups, warnings=warnings)


def forecast_values(model: Model, draws: Array, map_tasks: ParallelMap) -> Array:
    """Return a model's predictions at each of the draws. A failed solve gives NaN."""
    model.build()
    distinct, copies = np.unique(draws, axis=0, return_inverse=True)
    values = in_batches(map_tasks, partial(predict_or_nan, model), distinct, len(distinct) // 8 + 1)
    return values[copies.ravel()]
