"""`safe_yield` finds the most that some wells may pump, at a stated risk of crossing any limit."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import stein_cf
from aquifer._support.arguments import as_array, as_list, as_number, check_distinct, check_kind
from aquifer._support.seeds import Stream, generator
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, InputError
from aquifer.darcy.changes import FALLS, Change, as_change
from aquifer.darcy.model import Darcy
from aquifer.decisions.answer import Answer
from aquifer.decisions.critical_rates import best_shares, critical_totals
from aquifer.decisions.finished import UNSOLVED, FinishedRun, reopen
from aquifer.decisions.scenario import Scenario, predict_scenario, predictor_under
from aquifer.estimation.events.crossing import exceeding
from aquifer.estimation.predictions import thin
from aquifer.estimation.thinned import Thinned
from aquifer.forward.named import find_quantity
from aquifer.forward.request import Predictions
from aquifer.forward.thresholds import Threshold, as_thresholds
from aquifer.site.values import typical
from aquifer.site.wells import Well
from aquifer.storage.result import Stored
from stein_cf.display import TextTable
from stein_cf.result import with_error

MOST_SHARING = 30  # The yield may be shared among this many wells.
MOST_ROUNDS = 6  # If the flow is not linear, we solve at the latest answer up to this many times.
CURVE_POINTS = 25
FEWEST_BEYOND = 10  # A quantile is rough unless this many draws lie beyond it.

Margins = Callable[[Array], Array]  # This takes each well's abstraction to (draws, limits) margins.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SafeYield(Answer):
    """This holds the most that may be pumped. `safe_yield` makes these.

    Attributes
    ----------
    total, stderr
        The water that the wells may take together, as a positive number; and its standard error.
    rates
        Each well's rate then. Pumping is negative, so `scenario` takes these as they are.
    risk
        The probability of crossing some limit at that total.
    curve
        A DataFrame of the "risk" and its "stderr" against the "total", for the same shares.
    scenario
        The `Scenario` at the safe yield. Its probabilities show which of the limits decides.
    maps, warnings
        That scenario's maps, and reasons to doubt the answer.

    Examples
    --------
    >>> well = aq.Well(500, 300, rate=-900, name="town")
    >>> found = aq.safe_yield(result, well, below={"town": 15.0}, risk=0.1)
    >>> found.rates["town"] == -found.total, list(found.curve)
    (True, ['total', 'risk', 'stderr'])
    """

    total: float
    stderr: float
    rates: dict[str, float]
    risk: float
    curve: pd.DataFrame
    scenario: Scenario

    def _frames(self) -> dict[str, pd.DataFrame]:
        rates = pd.DataFrame({"well": list(self.rates), "rate": list(self.rates.values())})
        return {"rates": rates, "risk": self.curve, **self.scenario._frames()}

    def _table(self) -> TextTable:
        rows = [[name, f"{abs(rate):.4g}"] for name, rate in self.rates.items()]
        rows = rows * (len(rows) > 1) + [["total", with_error(self.total, self.stderr)]]
        return TextTable(f"Safe yield, at a risk of {100 * self.risk:.3g}%", ["", "takes"], rows)


def safe_yield(
    result: Stored,
    wells: Any,
    *,
    below: Mapping[str, float] | None = None,
    above: Mapping[str, float] | None = None,
    risk: float = 0.1,
    shares: Any = None,
    recharge_factor: float = 1.0,
    predictions: Predictions | None = None,
    workers: int | None = None,
) -> SafeYield:
    """Find the largest steady pumping at which the probability of crossing any limit is `risk`.

    Parameters
    ----------
    result
        A `Result` of a Darcy model, or its folder.
    wells
        One well, or a list. Each is the name of one of the site's, or a new `Well`. The other wells
        keep their rates.
    below, above
        The limits, as thresholds are for `Predictions`: ``below={"farm": 15}`` means that the head
        at the farm must not fall below 15. By default they are the thresholds of `predictions`.
    risk
        The probability of crossing one or more of the limits that you will accept.
    shares
        Each well's share of the total. By default, the shares that make the total largest.
    recharge_factor
        A factor on the recharge, such as 0.8 for a drier climate.
    predictions
        The points and functions that the limits name. By default they are the run's own.
    workers
        The number of processes; by default, one for each core.

    Returns
    -------
    SafeYield

    Examples
    --------
    >>> wells = [aq.Well(300, 300, 0, name="west"), aq.Well(700, 300, 0, name="east")]
    >>> wanted = aq.Predictions({"farm": (500, 500)}, grid=12)
    >>> limits = {"farm": 17.5, "west": 14.0, "east": 14.0}
    >>> found = aq.safe_yield(result, wells, below=limits, predictions=wanted)
    >>> found.rates["west"] < found.rates["east"] < 0
    True
    """
    run = reopen(result)
    model, risk = run.model_for("a safe yield"), as_number("risk", risk, 1e-4, 0.99)
    wanted = copy(run.wanted if predictions is None else predictions)
    check_kind("predictions", wanted, Predictions, "a Predictions(points, functions)")
    if below is not None or above is not None:
        wanted.thresholds = as_thresholds(below, above)
    limits = [each for each in wanted.thresholds if not each.is_mapped]
    if not limits:
        raise InputError('a safe yield needs a limit at some place, such as below={"farm": 15.0}')
    wanted.rare_solves = 0  # A limit that is far from deciding needs no exact probability.
    new, names = _as_wells(wells)

    def change_for(taken: Array) -> Change:
        rates = dict(zip(names, (-taken).tolist(), strict=True))
        return as_change(model.site, new, rates, None, recharge_factor)

    at_rest = change_for(np.zeros(len(names)))
    shares = None if shares is None else _as_shares(shares, names)
    with run.posterior.on_cores(workers, __name__) as map_tasks:
        wanted = predictor_under(run, at_rest, wanted).wanted
        thinned = thin(run.posterior, wanted, run.chains, run.weights)
        margins = _Margins(run, model.on_site(at_rest.before), change_for, wanted, limits)
        draws = thinned.draws.reshape(-1, run.posterior.dimension)
        first_try = _first_try(model, draws[0])
        shares, critical = _search(
            partial(margins, draws, map_tasks), len(names), shares, risk, first_try
        )
        critical = critical.reshape(*thinned.draws.shape[:2], 1)
        total, stderr = _quantile(critical, thinned, risk)

        # A finer solver's critical totals at a few draws show the solver's error.
        shift = thinned.budget(critical).correction[0]
        if total > 0:
            few = np.argsort(np.abs(critical.ravel() - total))[:8]
            finer = replace(margins, model=margins.model.finer(model.resolution.resolved_nodes))
            totals = total * np.array([0, 1.0])
            own, fine = (
                critical_totals(
                    totals, np.array([m(draws[few], map_tasks, q * shares) for q in totals])
                )
                for m in (margins, finer)
            )
            of_solver = np.median(np.nan_to_num(fine - own, posinf=0, neginf=0))
            stderr = float(np.linalg.norm([stderr, of_solver, thinned.budget(critical).error()[0]]))
            total, critical = max(total + shift, 0), np.where(critical > 0, critical + shift, 0)
        rng = generator(1, Stream.DECISIONS)
        there = predict_scenario(run, change_for(total * shares), wanted, rng, map_tasks)
        curve = _curve(critical, thinned, total)

    crossed = float(np.mean(critical <= 0))
    return SafeYield(
        total=float(total),
        stderr=stderr,
        rates=dict(zip(names, (0 - total * shares).tolist(), strict=True)),
        risk=risk if total > 0 else max(crossed, risk),
        curve=curve,
        scenario=there,
        maps=there.maps,
        site=there.site,
        warnings=there.warnings + _warnings(total, crossed, risk, critical.size),
        _run=run.result,
    )


@dataclass(frozen=True)
class _Margins:
    """This gives the margins of the `limits`. Its `model` has every new well, at rest."""

    run: FinishedRun
    model: Darcy
    change_for: Callable[[Array], Change]
    wanted: Predictions
    limits: list[Threshold]

    def __call__(self, draws: Array, map_tasks: ParallelMap, taken: Array) -> Array:
        maps = replace(self.change_for(taken), before=self.model.site).maps_of(self.model)
        predictor = replace(self.run.posterior.predictor(self.wanted), maps=maps)
        known = predictor.known(draws[0])
        quantities = [find_quantity(each.name, known) for each in self.limits]
        if not any(each.kind in FALLS.values() for each in quantities):
            # A drawdown or a depletion compares the flows before and after the change. None of
            # these limits is on one, so we solve only for the flow after it.
            predictor = replace(predictor, maps=self.model.on_site(maps.site).maps)
        values = predictor.read(quantities, draws, map_tasks)
        if not np.isfinite(values).all():
            raise InputError(UNSOLVED)
        return -np.column_stack([t.excess(v) for t, v in zip(self.limits, values.T, strict=True)])


def _search(
    margins: Margins, count: int, shares: Array | None, risk: float, first_try: float
) -> tuple[Array, Array]:
    """Return the shares of the `count` wells, and each draw's critical total for them."""
    at_rest, is_open = margins(np.zeros(count)), shares is None and count > 1
    shares = np.full(count, 1 / count) if shares is None else shares
    if np.mean((at_rest < 0).any(axis=1)) >= risk:
        is_open = False

    def best_near(taken: Array, there: Array, step: float) -> Array:
        """Return the best shares for the flow that is linearised about this pumping."""
        uses = np.stack([there - margins(taken + step * unit) for unit in np.eye(count)], -1) / step
        return best_shares(there + uses @ taken, uses, risk)

    if is_open:
        shares = best_near(np.zeros(count), at_rest, first_try)
    solved = {0.0: at_rest, first_try: margins(first_try * shares)}

    def critical() -> Array:
        totals = np.array(sorted(solved))
        return critical_totals(totals, np.array([solved[total] for total in totals]))

    for _ in range(MOST_ROUNDS):
        before = critical()
        total = float(np.quantile(before, risk, method="inverted_cdf"))
        if total == np.inf:
            raise InputError(
                "pumping these wells brings none of the limits any nearer, so it has no safe "
                "yield. Check which limits are `below` and which are `above`"
            )
        if total == 0 or total in solved:
            break
        solved[total] = margins(total * shares)
        if abs(np.quantile(critical(), risk, method="inverted_cdf") / total - 1) < 1e-3:
            if not is_open or len(solved) == 3:
                break
            is_open = False
            shares = best_near(total * shares, solved[total], 0.05 * total)
            solved = {0.0: at_rest, 0.9 * total: margins(0.9 * total * shares)}
    if len(solved) > 3:  # The flow is not linear, so the curve of risk needs solves across it.
        for total in np.quantile(critical(), [0.02, 0.5, 0.9], method="inverted_cdf"):
            if 0 < total < np.inf:
                with suppress(InputError):
                    solved[total] = margins(total * shares)
    found = critical()
    return shares, np.minimum(found, 100 * max(solved))


def _first_try(model: Darcy, theta: Array) -> float:
    """Return a small rate, as a share of the water that the site moves, or that it could move."""
    site, flow = model.site, model.flow_solver(theta)
    through = model.flow_solver.scheme.inflows(flow).sum() + np.abs(flow.outflows).sum()
    kappa = np.exp(np.median(model.flow_solver.log_kappa(theta)))
    rates = [abs(typical(well.rate)) for well in site.wells]
    return float(0.02 * max(through, *rates, 1e-4 * kappa * site.size))


def _quantile(critical: Array, thinned: Thinned, risk: float) -> tuple[float, float]:
    draws, found = thinned.draws, None
    if thinned.scores.size:
        with suppress(InputError):  # There may be too few distinct draws for a fit.
            bounds = thinned.posterior.joint_prior.support
            found = stein_cf.quantile(critical[..., 0], draws, thinned.scores, risk, bounds=bounds)
    found = found or stein_cf.quantile(critical[..., 0], draws, 0 * draws, risk, method="mc")
    return (
        (float(found.value), float(found.stderr)) if np.mean(critical <= 0) < risk else (0.0, 0.0)
    )


def _curve(critical: Array, thinned: Thinned, total: float) -> pd.DataFrame:
    """Tabulate the risk, from no pumping, and closely over the range in which it rises."""
    lowest, median, highest = np.quantile(critical, [0.001, 0.5, 0.995])
    highest = min(highest, 4 * max(median, total)) or critical.max() or 1.0
    totals = np.unique([0, total, *np.linspace(lowest, highest, CURVE_POINTS)])
    found = exceeding(totals + 1e-12 * highest - critical, thinned, "zv")
    risks = np.sort(found.value)  # Sorting noisy estimates of a rising curve never harms them.
    return pd.DataFrame({"total": totals, "risk": risks, "stderr": found.stderr})


def _as_wells(given: Any) -> tuple[list[Well], list[str]]:
    """Return the new wells, and the names of all the wells that share the yield."""
    new, names = list[Well](), list[str]()
    for each in as_list("wells", given, MOST_SHARING):
        if not isinstance(each, str):
            check_kind("each of the wells", each, Well, "a well's name, or a new Well(x, y, rate)")
            new.append(replace(each, name=each.name or f"new_{len(new) + 1}", rate=0))
        names.append(each if isinstance(each, str) else str(new[-1].name))
    if not names:
        raise InputError("give at least one well to pump")
    check_distinct(names, "wells")
    return new, names


def _as_shares(given: Any, names: list[str]) -> Array:
    if isinstance(given, Mapping) and given.keys() == set(names):
        given = [given[name] for name in names]
    shares = as_array("shares", given)
    if shares.shape != (len(names),) or shares.min() < 0 or not shares.any():
        raise InputError(f"shares must hold a number from 0 up for each of the {len(names)} wells")
    return shares / shares.sum()


def _warnings(total: float, crossed: float, risk: float, draws: int) -> list[str]:
    if total == 0:
        return [
            "No rate is safe: even with these wells at rest, a limit is crossed with a "
            f"probability of {crossed:.0%}. Relax that limit, or let other wells share in the cut."
        ]
    if risk * draws < FEWEST_BEYOND:
        return [
            f"Fewer than {FEWEST_BEYOND} of the {draws} draws cross a limit at so low a risk, so "
            "the yield is rough, and may be too high. Raise predictions.solves; or check the rate "
            "by `scenario`, which can find a very small probability."
        ]
    return []
