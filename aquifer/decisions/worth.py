"""`data_worth` says where a new measurement would narrow a prediction most.

The reading is not known until it is made, and nor is the posterior that would follow it. So the
answer is an average over all the readings that today's posterior expects.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aquifer._support.arguments import as_count, as_list, as_number
from aquifer._support.seeds import Stream, generator
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, InputError
from aquifer.darcy.changes import as_change
from aquifer.darcy.model import Darcy
from aquifer.decisions.answer import Answer, described, drawn_site
from aquifer.decisions.explained import VarianceLeft, variance_left
from aquifer.decisions.finished import UNSOLVED, FinishedRun, check_varies, find_prediction, reopen
from aquifer.forward.maps import Maps
from aquifer.forward.named import THETA, Quantity
from aquifer.site.grid import lay_grid
from aquifer.site.points import Points, as_points, name_points
from aquifer.site.schedules import TransientState
from aquifer.site.states import as_states
from aquifer.site.values import typical
from aquifer.storage.observations import stored_observations
from aquifer.storage.result import Result, Stored, theta_rows
from stein_cf.arguments import check_choice
from stein_cf.display import TextTable

MEASURES = ("head", "log_kappa", "drawdown")
MOST_BEST, MOST_TIMES = 20, 10
MOST_HELD = 30_000_000  # The readings at all the draws and places may hold this many values.
SHORTLIST = 12  # At each step of the search, this many places get the whole regression.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DataWorth(Answer):
    """This holds what new measurements would do for a prediction. `data_worth` makes these.

    Attributes
    ----------
    sd_before
        The prediction's posterior sd today.
    candidates
        The places, as rows of (x, y).
    sd_after, stderr
        For each candidate, the root of the variance that we expect to be left; and its error.
    linear_sd_after
        The same, as if the posterior were Gaussian. It is a check, and is never the smaller.
    ranking
        A DataFrame of the candidates, the best first, with the "narrowing" as a share of the sd.
    best
        A DataFrame of the best few together. Each "sd_after" is for that place and those above it.
    dropped
        A DataFrame of today's wells, each with the "sd_without" it. The least missed comes first.
    maps, warnings
        "narrowing" and "sd_after", if the candidates were left to the grid; and reasons for doubt.

    Examples
    --------
    >>> worth = aq.data_worth(result, "discharge east", [(750, 300), (10, 300)], sd=0.01)
    >>> bool(worth.sd_after[0] < worth.sd_after[1] <= worth.sd_before)
    True
    """

    sd_before: float
    candidates: Array
    sd_after: Array
    stderr: Array
    linear_sd_after: Array
    ranking: pd.DataFrame
    best: pd.DataFrame
    dropped: pd.DataFrame
    _quantity: Quantity
    _measure: str
    _noise: float

    def _frames(self) -> dict[str, pd.DataFrame]:
        return {"ranking": self.ranking, "best": self.best, "dropped": self.dropped}

    def _table(self) -> TextTable:
        rows = [
            [
                row.name,
                f"{row.x:.7g}",
                f"{row.y:.7g}",
                f"{row.sd_after:.3g}",
                f"{row.narrowing:.0%}",
            ]
            for row in self.best.itertuples()
        ]
        caption = (
            f"The best places together, for {self._quantity}, whose sd is {self.sd_before:.3g}"
        )
        return TextTable(caption, ["", "x", "y", "sd after", "narrowing"], rows)


def data_worth(
    result: Stored,
    prediction: str | Callable[..., Any],
    candidates: Any = None,
    sd: float | None = None,
    *,
    measure: str = "head",
    wells: Any = (),
    rates: Mapping[str, float] | None = None,
    times: Any = None,
    best: int = 3,
    solves: int = 4000,
    seed: int = 1,
    workers: int | None = None,
) -> DataWorth:
    """Find how far a new measurement at each place is expected to narrow a prediction.

    Parameters
    ----------
    result
        A `Result` of a Darcy model, or its folder.
    prediction
        Its name, as for a threshold in `Predictions`; or a function of the `Flow`.
    candidates
        The places that could be measured, as `Darcy` takes points. By default, the maps' grid.
    sd
        The noise of the new measurement. For a water level it is by default that of the others.
    measure
        ``"head"``; ``"log_kappa"``, as from a slug test; or the ``"drawdown"`` in a pumping test.
    wells, rates
        What that test pumps, as for `scenario`. The candidates are the places for its piezometer.
    times
        When the drawdown is read, after the pump starts. By default, once it is steady.
    best
        How many places to choose together.
    solves
        The most draws to solve at.
    seed
        The seed for the simulated noise.
    workers
        The number of processes; by default, one for each core.

    Returns
    -------
    DataWorth

    Examples
    --------
    >>> worth = aq.data_worth(result, lambda flow: flow.head((800, 300)), sd=0.01)
    >>> bool(worth.ranking["x"][0] > 600)
    True
    """
    run = reopen(result)
    model, posterior = run.model_for("the worth of a new measurement"), run.posterior
    check_choice("measure", measure, MEASURES)
    best = as_count("best", best, 1, MOST_BEST)
    predictor, quantity = find_prediction(posterior, run.wanted, prediction)
    grid = lay_grid(model.site, run.wanted.grid)
    places, notes = name_points(grid.points, None, "place"), list[str]()
    if candidates is not None:
        given = as_points("candidates", candidates, "place")
        places, notes = given.taken_in(model.site, "candidates", "place")
        if not places:
            raise InputError("candidates is empty; give some places, or leave it out for a map")
    is_test = measure == "drawdown"
    if not is_test and (np.size(wells) or rates or times is not None):
        raise InputError('wells, rates and times describe a test, and go with measure="drawdown"')
    times = None if times is None else as_list("times", times, MOST_TIMES)
    readings = len(places) * len(times or [0])
    by_chain = run.some_draws(min(as_count("solves", solves, 20, 10**5), MOST_HELD // readings))
    draws, noise = by_chain.reshape(-1, posterior.dimension), _noise(run, by_chain, measure, sd)

    # One solve at each draw gives the prediction, today's heads, and any new heads or log kappa.
    wanted, own = copy(predictor.wanted), predictor.wanted.points
    labels = (*own.names, *(f"\n{number}" for number in range(len(places))))
    wanted.points = Points(np.vstack([own.coordinates, places.coordinates]), labels)
    observed = len(model.observations.rows("head"))
    parts = [
        quantity,
        *[Quantity("head fit")] * bool(observed),
        *[Quantity(measure)] * (not is_test),
    ]
    with posterior.on_cores(workers, __name__) as map_tasks:
        if is_test:
            h = _drawdowns(run, model, places, wells, rates, times, draws, map_tasks)
        values = replace(predictor, wanted=wanted).read(parts, draws, map_tasks)
        check_varies(values[:, 0], quantity)
        f, fitted = values[:, 0].reshape(by_chain.shape[:2]), values[:, 1 : 1 + observed]
        h = (h if is_test else values[:, -len(places) :]).reshape(*f.shape, len(places), -1)

        def worth_of(some: Array) -> VarianceLeft:
            return variance_left(f, some, noise, generator(seed, Stream.DECISIONS))

        left = worth_of(h)
        together = _best_together(f, h, noise, left.share, min(best, len(places)), worth_of)

    before = _stated_sd(run.result, quantity) or float(f.std())
    table = _table_of(places, before, left)
    maps = None
    if candidates is None:
        maps = grid.dataset({key: table[key].to_numpy() for key in ("narrowing", "sd_after")})
        titles = {"narrowing": "expected narrowing", "sd_after": "expected sd"}
        maps = described(maps, {k: (f"{v} of {quantity}", None) for k, v in titles.items()})
    chosen = Points(places.coordinates[list(together)], tuple(places.names[at] for at in together))
    jointly = VarianceLeft(*map(np.concatenate, zip(*together.values(), strict=True)))
    return DataWorth(
        sd_before=before,
        candidates=places.coordinates,
        sd_after=table["sd_after"].to_numpy(copy=True),
        stderr=table["stderr"].to_numpy(copy=True),
        linear_sd_after=table["linear_sd_after"].to_numpy(copy=True),
        ranking=table.sort_values("sd_after", kind="stable", ignore_index=True),
        best=_table_of(chosen, before, jointly),
        dropped=_dropped(run.result, f.ravel(), fitted, before),
        maps=maps,
        site=drawn_site(model.site, own),
        warnings=[*run.warnings, *notes, *_warnings(left)],
        _run=run.result,
        _quantity=quantity,
        _measure=measure,
        _noise=float(np.sqrt(np.mean(np.square(noise)))),
    )


def _noise(run: FinishedRun, draws: Array, measure: str, sd: float | None) -> Array | float:
    """Return the stated sd, or else the median sd of such observations, at each draw."""
    if sd is not None:
        return as_number("sd", sd, 0)
    table = run.posterior.observations
    if not len(rows := table.rows("log_kappa") if measure == "log_kappa" else table.water_levels):
        raise InputError(
            f"the run has no measured {measure} to take the noise from, so give its sd"
        )
    return np.median(run.posterior.joint_likelihood.scales(draws)[..., rows], axis=-1)


def _drawdowns(
    run: FinishedRun,
    model: Darcy,
    places: Points,
    wells: Any,
    rates: Mapping[str, float] | None,
    times: list[float] | None,
    draws: Array,
    map_tasks: ParallelMap,
) -> Array:
    """Return a test's drawdowns at the places, with a row for each draw."""
    change = as_change(model.site, wells, rates)
    usual = {str(well.name): typical(well.rate) for well in change.before.wells}
    if all(rate == usual[name] for name, rate in change.rates.items()):
        raise InputError("a pumping test must change some rate; give new wells, or rates")
    wanted = copy(run.wanted)
    wanted.points = name_points(places.coordinates, None, "place")
    maps: Maps
    if times is None:
        maps, kind = change.maps_of(model), "drawdown"
    else:
        schedules = {name: [(0, rate)] for name, rate in change.rates.items()}
        test = TransientState("test", schedules, wanted.points, times, drawdown=True)
        as_states([replace(test, points=places.coordinates[:1], times=times)], change.before)
        maps, kind, wanted.forecasts = model.on_site(change.before).maps, "forecast", (test,)
    predictor = replace(run.posterior.predictor(wanted), maps=maps)
    values = predictor.read([Quantity(kind)], draws, map_tasks)
    if not np.isfinite(values).all():
        raise InputError(UNSOLVED)
    return values


def _best_together(
    f: Array,
    h: Array,
    noise: Array | float,
    alone: Array,
    count: int,
    worth_of: Callable[[Array], VarianceLeft],
) -> dict[int, VarianceLeft]:
    """Choose places one by one, each to be the best beside those before it.

    Near a chosen place, a second reading would mostly repeat the first. So we take out of every
    candidate what the chosen ones explain, by Kalman's update, and shortlist by what is left.
    """
    variance = np.mean(np.square(noise))
    rest_of_f = f.ravel() - f.mean()
    rest = (h - h.mean(axis=(0, 1))).reshape(f.size, -1)
    floor = variance + 1e-10 * rest.var(axis=0).max() + 1e-300
    chosen = {int(np.argmin(alone)): worth_of(h[:, :, [np.argmin(alone)]])}
    while len(chosen) < count:
        for column in h.shape[-1] * list(chosen)[-1] + np.arange(h.shape[-1]):
            # This square-root form updates the draws' departures, and needs no simulated noise.
            own = rest[:, column].copy()
            total = own.var() + floor
            factor = 1 / (f.size * total * (1 + np.sqrt(floor / total)))
            rest_of_f = rest_of_f - factor * (own @ rest_of_f) * own
            rest -= np.outer(own, factor * (own @ rest))
        gains = ((rest_of_f @ rest) ** 2 / (rest.var(axis=0) + floor)).reshape(len(alone), -1)
        orders = np.argsort(-gains.max(axis=1)), np.argsort(alone)
        tried = [[at for at in order.tolist() if at not in chosen][:SHORTLIST] for order in orders]
        shortlist = list(dict.fromkeys(tried[0] + tried[1]))
        sets = h[:, :, [[*chosen, at] for at in shortlist]]
        found = worth_of(sets.reshape(*sets.shape[:3], -1))
        winner = int(np.argmin(found.share))
        chosen[shortlist[winner]] = VarianceLeft(*(each[[winner]] for each in found))
    return chosen


def _stated_sd(result: Result, quantity: Quantity) -> float | None:
    """Return the sd that the run gave, if it did, since control functionals made that better."""
    if quantity.kind == "function":  # This may be another function of the same name.
        return None
    rows = theta_rows(result) if quantity.kind == THETA else result.predictions.get(quantity.kind)
    return rows[quantity.name]["sd"] if rows and quantity.name in rows else None


def _table_of(places: Points, before: float, left: VarianceLeft) -> pd.DataFrame:
    ratio = np.sqrt(left.share)
    return pd.DataFrame(
        {
            "name": places.names,
            "x": places.coordinates[:, 0],
            "y": places.coordinates[:, 1],
            "sd_after": before * ratio,
            "stderr": before * (np.sqrt(left.share + left.stderr) - ratio),
            "narrowing": 1 - ratio,
            "linear_sd_after": before * np.sqrt(left.line),
        }
    )


def _dropped(result: Result, f: Array, fitted: Array, before: float) -> pd.DataFrame:
    """Return the sd of f without each observed head, whose (draws, wells) values are `fitted`.

    A datum acts on f only through its own head h. Without it, the variance of h grows from v to
    v / (1 - leverage), as leave-one-out has found. If f has the slope b in h, the variance of f
    grows by b^2 times as much.
    """
    if "loo" not in result.data or not fitted.size:
        return pd.DataFrame(columns=["name", "x", "y", "sd_without", "widening"])
    data = stored_observations(result.data)
    rows = data["kind"] == "head"
    leverage = np.minimum(np.asarray(result.data["loo/leverage"])[rows], 1 - 1e-9)
    centred = fitted - fitted.mean(axis=0)
    squares = ((f - f.mean()) @ centred / len(f)) ** 2 / (f.var() * centred.var(axis=0) + 1e-300)
    # A squared correlation from n draws is about 1 / n too large.
    ratio = np.sqrt(1 + np.maximum(squares - 1 / len(f), 0) * leverage / (1 - leverage))
    table = pd.DataFrame({key: data[key][rows] for key in ("name", "x", "y")})
    table = table.assign(sd_without=before * ratio, widening=ratio - 1)
    return table.sort_values("widening", kind="stable", ignore_index=True)


def _warnings(left: VarianceLeft) -> list[str]:
    at = np.argmin(left.share)
    if 1 - left.share[at] > 3 * left.stderr[at] or left.stderr[at] < 0.005:
        return []
    return [
        "Even the best place's worth is within the error of these draws, so the ranking may be "
        "chance. Make more draws, or try another kind of measurement."
    ]
