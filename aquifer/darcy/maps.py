"""The `Maps` of a Darcy model: what it can predict anywhere on its site, and how that is stored."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.base import Array, InputError, Remarks
from aquifer.darcy.flow import FlowSolver
from aquifer.darcy.quantities import SolvedFlows, solve_draws
from aquifer.darcy.scale import scale_remarks
from aquifer.darcy.transient.forecasts import (
    SolvedForecasts,
    checked_forecasts,
    forecast_table,
    forecast_values,
    map_states,
)
from aquifer.forward.functions import refuse_failures
from aquifer.forward.maps import MappedChance, Predicted
from aquifer.forward.observations import Observations
from aquifer.forward.request import Predictions
from aquifer.forward.thresholds import OF_A_MAP
from aquifer.priors.base import Distribution
from aquifer.priors.fields import Field
from aquifer.priors.unknowns import Block
from aquifer.site.crs import has_gis
from aquifer.site.dataset import site_dataset, text_array
from aquifer.site.grid import CAPTURE, PROBABILITY, Grid, lay_grid
from aquifer.site.points import Points
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.states import State
from aquifer.site.values import typical
from aquifer.site.wells import well_points
from stein_cf.base import listed

# Each summary of the predictions is stored as the map whose name ends in this way.
LOG_KAPPA_MAPS = {"mean": "estimate", "stderr": "stderr", "lower": "lower", "upper": "upper"}
HEAD_MAPS = LOG_KAPPA_MAPS | {"mc_mean": "mean", "sd": "sd", "truth": "true"}


@dataclass(frozen=True)
class SiteMaps:
    """These are the maps of one model. Calling `flow_solver` gives its solver for whole flows.

    `forecaster` gives the same model for other transient states. `doubts` gives its warnings for
    one theta.
    """

    site: Site
    field: Field
    observations: Observations
    states: Sequence[State]
    flow_solver: Callable[[], FlowSolver]
    derived: Callable[[Array], dict[str, Array]]
    forecaster: Callable[[Sequence[TransientState], Sequence[TransientState]], Any]
    doubts: Callable[[Array], list[str]]

    def checked(
        self, wanted: Predictions, prior: Distribution, blocks: Sequence[Block]
    ) -> Predictions:
        """Move points that are just outside onto the site, and try the user's functions once."""
        site, wanted = self.site, copy(wanted)
        wanted.points, moved = wanted.points.taken_in(site, "the predictions' points", "point")
        wanted.points = with_wells(wanted.points, site, [each.name for each in wanted.thresholds])
        wanted.paths, moved_too = wanted.paths.taken_in(site, "the paths' starts", "start")
        wanted.forecasts, of_forecasts = checked_forecasts(wanted.forecasts, site)
        wanted.notes = moved + moved_too + of_forecasts
        if site.crs and not has_gis("rasterio"):
            wanted.notes.append(
                "For GeoTIFFs of the maps, install aquifer-uq with the extra `gis`."
            )
        if wanted.paths:
            site.layer.check_pores()
        wells = zip(site.source_names[1:], site.wells, strict=True)
        pumped = [name for name, well in wells if typical(well.rate) < 0]
        for name in wanted.capture:
            if name not in pumped:
                raise InputError(
                    f"predictions.capture names {name!r}, which is no pumped well; there are "
                    f"{listed(pumped, 10) or 'none'}"
                )
        if wanted.functions:  # Drawing from the user's own prior can take seconds.
            theta = np.median(prior.draw(np.random.default_rng(0), 9), axis=0)
            refuse_failures(self.solve(theta[None], wanted, blocks, in_turn))
        return wanted

    def solve(
        self, draws: Array, wanted: Predictions, blocks: Sequence[Block], map_tasks: ParallelMap
    ) -> SolvedFlows:
        wells = self.observations.places[self.observations.rows("head")]
        solved = solve_draws(self.flow_solver(), draws, wanted, blocks, wells, map_tasks)
        forecasts = self._forecasts(draws, wanted, map_tasks) if wanted.forecasts else None
        return replace(solved, derived=self.derived(draws), forecasts=forecasts)

    def _forecasts(
        self, draws: Array, wanted: Predictions, map_tasks: ParallelMap
    ) -> SolvedForecasts:
        grid = lay_grid(self.site, wanted.grid)
        maps = map_states(wanted.forecasts, grid)
        model = self.forecaster(wanted.forecasts, maps)
        values = forecast_values(model, draws, map_tasks)
        doubts = list(dict.fromkeys(model.doubts_at(np.median(draws, axis=0))))
        return SolvedForecasts(
            forecast_table(wanted.forecasts, self.site), maps, grid, values, doubts
        )

    def remarks(self, draws: Array, is_synthetic: bool) -> Remarks:
        of_scale = scale_remarks(
            self.site, self.field, self.observations, self.states, draws, is_synthetic
        )
        return Remarks((*of_scale.warnings, *self.doubts(np.median(draws, axis=0))), of_scale.notes)

    def variance_kept(self, draws: Array | None = None) -> float | None:
        return self.field.variance_kept if draws is None else self.field.variance_kept_over(draws)

    def of_prior(self, draws: Array, grid: int | None) -> dict[str, xr.Dataset]:
        laid, solver = lay_grid(self.site, grid), self.flow_solver()
        log_kappa = self.field.at(laid.points)
        each = [
            {"log_kappa": log_kappa(theta), "head": solver.heads(solver(theta), laid.points)}
            for theta in draws
        ]
        maps = xr.concat([laid.dataset(maps) for maps in each], "draw")
        return {"maps": maps, "site": site_dataset(self.site)}

    def of_posterior(
        self,
        draws: Array,
        prior_draws: Array,
        truth: Array | None,
        predicted: Predicted | None,
        grid: int | None,
    ) -> dict[str, xr.Dataset]:
        laid, solver, field = lay_grid(self.site, grid), self.flow_solver(), self.field
        mean, sd = field.moments(laid.points, draws)
        maps = {
            "log_kappa_mean": mean,
            "log_kappa_sd": sd,
            "log_kappa_prior_sd": field.moments(laid.points, prior_draws)[1],
            "head": solver.heads(solver(draws.mean(axis=0)), laid.points),
        }
        if truth is not None:
            maps["log_kappa_true"] = field.at(laid.points)(truth)
        groups = {"site": site_dataset(self.site), "maps": laid.dataset(maps)}
        if predicted:
            groups["maps"] = _with_predictions(groups["maps"], laid, predicted)
        if predicted and (lines := predicted.paths) is not None:
            axes = ("path_draw", "start", "step")
            starts = {"start": text_array(predicted.names["travel_time"])}
            groups["paths"] = xr.Dataset(
                {"x": (axes, lines[..., 0]), "y": (axes, lines[..., 1])}, starts
            )
        return groups


def with_wells(points: Points, site: Site, mentioned: Sequence[str]) -> Points:
    """Add a point in the bore of each pumped well whose head or drawdown is `mentioned`."""
    wells = [
        well
        for well in site.wells
        if well.name not in points.names
        and {well.name, f"head {well.name}", f"drawdown {well.name}"} & set(mentioned)
    ]
    coordinates = np.vstack([points.coordinates, well_points(wells)])
    return Points(coordinates, (*points.names, *(str(well.name) for well in wells)))


def chance_maps(grid: Grid, chances: Sequence[MappedChance]) -> xr.Dataset:
    """Lay out the maps "probability_1", "probability_1_stderr" and so on."""
    maps = xr.Dataset()
    for number, chance in enumerate(chances, start=1):
        name, (_, quantity, side, level) = f"{PROBABILITY}{number}", chance.threshold
        event = f"the {quantity.removesuffix(OF_A_MAP)} is {side} {level:.10g}"
        maps = maps.assign(grid.dataset({name: chance.value, f"{name}_stderr": chance.stderr}))
        maps[name].attrs = {"long_name": f"probability that {event}", "units": "1"}
        maps[f"{name}_stderr"].attrs = {
            "long_name": f"error of the probability that {event}",
            "units": "1",
        }
    return maps


def _with_predictions(maps: xr.Dataset, grid: Grid, predicted: Predicted) -> xr.Dataset:
    """Add the maps that needed a solve at each draw: errors, intervals and capture zones."""
    log_kappa, head = predicted.columns["log_kappa map"], predicted.columns["head map"]
    further = {f"log_kappa_{name}": log_kappa[key] for key, name in LOG_KAPPA_MAPS.items()}
    further |= {f"head_{name}": head[key] for key, name in HEAD_MAPS.items() if key in head}
    maps = maps.assign(grid.dataset(further)).assign(chance_maps(grid, predicted.chances))
    return with_capture(maps, grid, predicted)


def with_capture(maps: xr.Dataset, grid: Grid, predicted: Predicted) -> xr.Dataset:
    """Add the map of each well's capture zone."""
    for well, chances in predicted.capture.items():
        name = CAPTURE + re.sub(r"\W", "_", well)
        while name in maps:
            name += "_"
        maps[name] = grid.dataset({name: chances})[name].assign_attrs(well=well)
    return maps
