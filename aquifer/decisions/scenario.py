"""`scenario` predicts what other pumping or recharge would do, from a finished run's draws.

The data tell of the aquifer, and a new well does not change the aquifer. So the posterior of theta
still holds, and we only have to solve again at its draws.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aquifer._support.arguments import check_kind
from aquifer._support.seeds import Stream, generator
from aquifer._support.workers import ParallelMap
from aquifer.base import InputError
from aquifer.darcy.changes import Change, as_change
from aquifer.darcy.maps import chance_maps, with_capture, with_wells
from aquifer.darcy.model import Darcy
from aquifer.decisions.answer import Answer, described, drawn_site
from aquifer.decisions.finished import UNSOLVED, FinishedRun, reopen
from aquifer.estimation.predictions import predict_at, thin
from aquifer.forward.maps import Predicted
from aquifer.forward.named import Predictor, find_quantity
from aquifer.forward.request import Predictions
from aquifer.site.grid import lay_grid
from aquifer.site.site import Site
from aquifer.site.values import is_prior
from aquifer.storage.exports import PREDICTION_COLUMNS
from aquifer.storage.result import Means, Stored
from aquifer.storage.summary import prediction_rows
from stein_cf.base import listed
from stein_cf.display import TextTable

# Each map of a quantity has the ending of its name, the column that it shows, and its title.
STATISTICS = (
    ("", "mean", "mean"),
    ("_sd", "sd", "sd"),
    ("_lower", "lower", "lower end of the interval"),
    ("_upper", "upper", "upper end of the interval"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scenario(Answer):
    """This holds what a run predicts under other pumping or recharge. `scenario` makes these.

    Attributes
    ----------
    predictions
        As a `Result` has them. A change adds the kinds "drawdown", which is the fall in each head,
        and "depletion", which is the fall in each boundary's discharge.
    maps
        "head" and "drawdown", each also with the endings "_sd", "_lower" and "_upper"; and
        "probability_1" and so on, for each threshold that is for a whole map.
    warnings
        Reasons to doubt the answer.

    Examples
    --------
    >>> pumped = aq.scenario(result, wells=[aq.Well(500, 300, rate=-900, name="town")])
    >>> round(sum(row["mean"] for row in pumped.predictions["depletion"].values()))
    900
    >>> pumped.save("pumped")
    """

    predictions: dict[str, Means]
    _change: Change | None
    _level: float

    def _frames(self) -> dict[str, pd.DataFrame]:
        rows = [
            [kind, name, *(row.get(column) for column in PREDICTION_COLUMNS)]
            for kind, found in self.predictions.items()
            for name, row in found.items()
        ]
        titles = ["quantity", "name", *PREDICTION_COLUMNS]
        return {"predictions": pd.DataFrame(rows, columns=titles, dtype=object)}

    def _table(self) -> TextTable:
        shown = ("probability", "drawdown", "head", "depletion", "function", "forecast")
        rows = {f"{k} {n}": row for k in shown for n, row in self.predictions.get(k, {}).items()}
        return Means(rows)._table("Scenario").shortened()


def scenario(
    result: Stored,
    *,
    wells: Any = (),
    rates: Mapping[str, float] | None = None,
    recharge: Any = None,
    recharge_factor: float = 1.0,
    predictions: Predictions | None = None,
    seed: int = 1,
    workers: int | None = None,
) -> Scenario:
    """Predict the steady flow under new wells, rates or recharge. Nothing is sampled again.

    With no change, it only makes further `predictions`, and any model will do.

    Parameters
    ----------
    result
        A `Result`, or its folder.
    wells
        New wells, as `Site` takes them.
    rates
        ``{name: rate}``, for those of the site's wells that change. Pumping is negative.
    recharge
        A new recharge, as a number or a `Property`.
    recharge_factor
        Or a factor on the site's own, which may be unknown. With 0.8, a fifth of it is lost.
    predictions
        A `Predictions`, such as points and thresholds. By default it is the run's own. Each well
        that changes is a point too. A threshold may be for "drawdown farm" or "drawdown map".
    seed
        The seed for the estimates of rare events.
    workers
        The number of processes; by default, one for each core.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> wanted = aq.Predictions({"farm": (700, 300)}, above={"drawdown farm": 0.1}, grid=12)
    >>> drought = aq.scenario(result, recharge_factor=0.8, predictions=wanted)
    >>> drought.predictions["probability"]["drawdown farm"]["mean"] < 0.5
    True
    """
    run = reopen(result)
    wanted = run.wanted if predictions is None else predictions
    check_kind("predictions", wanted, Predictions, "a Predictions(points, functions)")
    change = None
    is_given = [np.size(wells), rates, recharge is not None, recharge_factor != 1]
    if any(is_given):
        site = run.model_for("a change to the wells or the recharge").site
        change = as_change(site, wells, rates, recharge, recharge_factor)
    with run.posterior.on_cores(workers, __name__) as map_tasks:
        return predict_scenario(run, change, wanted, generator(seed, Stream.DECISIONS), map_tasks)


def predictor_under(run: FinishedRun, change: Change | None, wanted: Predictions) -> Predictor:
    """Check what is wanted against the changed site, and return the means to read it."""
    posterior, wanted = run.posterior, copy(wanted)
    wanted.solves = wanted.solves or Predictions().solves
    if not change:
        return posterior.predictor(posterior.checked_predictions(wanted))
    maps = change.maps_of(run.model_for("a change to the wells or the recharge"))
    wanted = maps.checked(wanted, posterior.joint_prior, posterior.blocks[1:])
    wanted.points = with_wells(wanted.points, change.after, list(change.rates))
    predictor = replace(posterior.predictor(wanted), maps=maps)
    if wanted.thresholds:
        known = predictor.known(run.result.draws[0, 0])
        for each in wanted.thresholds:
            find_quantity(each.name, known)
    return predictor


def predict_scenario(
    run: FinishedRun,
    change: Change | None,
    wanted: Predictions,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> Scenario:
    predictor = predictor_under(run, change, wanted)
    wanted, model = predictor.wanted, run.posterior.forward
    finer: Any = model.finer(model.resolution.resolved_nodes)
    of_finer = finer and (change.maps_of(finer) if change else finer.maps)
    thinned = thin(run.posterior, wanted, run.chains, run.weights)
    with np.errstate(over="ignore", invalid="ignore"):
        predicted = predict_at(thinned, predictor, of_finer, rng, map_tasks)
    if predicted is None:
        raise InputError(UNSOLVED)
    site = change.after if change else model.site if isinstance(model, Darcy) else None
    return Scenario(
        predictions={k: Means(v) for k, v in prediction_rows(predicted, wanted).items()},
        maps=_maps(site, wanted, predicted) if site else None,
        site=drawn_site(site, wanted.points) if site else None,
        warnings=[*run.warnings, *(_of_signs(change) if change else []), *predicted.warnings],
        _run=run.result,
        _change=change,
        _level=wanted.level,
    )


def _of_signs(change: Change) -> list[str]:
    """Warn of a positive rate at a well that does not inject today, since that is mostly a slip."""
    names = [
        str(well.name)
        for well in change.before.wells
        if change.rates.get(str(well.name), 0) > 0 and (is_prior(well.rate) or well.rate <= 0)
    ]
    text = f"A positive rate adds water, so {listed(names)} would inject. To pump, change the sign."
    return [text] if names else []


def _maps(site: Site, wanted: Predictions, predicted: Predicted) -> xr.Dataset:
    grid = lay_grid(site, wanted.grid)
    quantities = [each for each in ("drawdown", "head") if f"{each} map" in predicted.columns]
    values, meanings = {}, {}
    for quantity in quantities:
        for ending, column, title in STATISTICS:
            values[quantity + ending] = predicted.columns[f"{quantity} map"][column]
            meanings[quantity + ending] = f"{quantity}: {title}", site.head_unit
    maps = described(grid.dataset(values), meanings).assign(chance_maps(grid, predicted.chances))
    return with_capture(maps, grid, predicted).assign(predicted.groups.get("maps", {}))
