"""These pictures show readings and forecasts against time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter

from aquifer.base import Array, InputError
from aquifer.report.pictures.fit import NO_PREDICTIONS
from aquifer.report.pictures.style import COLOURS, check_name, given_or_new, literal
from aquifer.storage.observations import stored_fits
from aquifer.storage.rasters import head_unit, site_attributes
from aquifer.storage.result import Result
from stein_cf.arguments import check_choice

SERIES_SIZE = (5.6, 4.2)
VIEWS = ("log-log", "semi-log", "linear", "residuals")
MOST_CURVES = 7  # A picture shows this many wells, each in its own colour.
SMOOTHING = 0.4  # A derivative is taken between readings at least this far to each side, in log t.

Columns = dict[str, np.ndarray]


def series(
    result: Result, state: str | None = None, view: str = "log-log", *, ax: Axes | None = None
) -> Axes:
    """Plot a transient state's readings against time, with the posterior's bands.

    Parameters
    ----------
    result
        A `Result` that has a transient state.
    state
        The state's name. By default, the first.
    view
        ``"log-log"`` and ``"semi-log"`` add the derivative with respect to log time, which is level
        in an aquifer with no edges, falls under leakage, and doubles at a barrier. ``"linear"``
        suits heads. ``"residuals"`` shows the readings minus the fit.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.series(timed, view="semi-log")
    """
    check_choice("view", view, VIEWS)
    if not (states := timed_readings(result)):
        has_times = "reading_time" in result.data["constant_data"]
        raise InputError(NO_PREDICTIONS if has_times else "this result has no readings in time")
    check_name(state := state or next(iter(states)), states, "transient state")
    rows, ax = states[state], given_or_new(ax, SERIES_SIZE)
    is_log = view in ("log-log", "semi-log") or (view == "residuals" and is_a_test(rows))
    rows = _only(rows, rows["time"] > 0) if is_log else rows
    for name, colour, own in _curves(rows):
        time, draw = own["time"], partial(ax.plot, color=colour, markersize=3)
        if view == "residuals":
            draw(time, own["observed"] - own["mean"], "o-", lw=0.6, label=name)
            continue
        draw(time, own["observed"], "o", label=name)
        _band(ax, own, colour)
        if is_log:
            draw(*log_derivative(time, own["observed"]), "x", alpha=0.6)
            draw(*log_derivative(time, own["mean"]), "--", lw=1)
    if view == "residuals":
        ax.axhline(0, color="black", linewidth=0.8)
    else:
        ax.plot([], [], color="0.4", label=f"fit, and its {100 * result.summary['level']:g}% band")
    if is_log:
        ax.set_xscale("log")
    if view in ("log-log", "semi-log"):
        ax.plot([], [], "x--", color="0.4", ms=3, lw=1, label="derivative in log time")
    if view == "log-log" and (highest := rows["observed"].max()) > 0:
        lowest = rows["observed"][rows["observed"] > 0].min()
        ax.set(
            yscale="log", ylim=(np.clip(lowest / 2, highest / 1000, highest / 30), 1.5 * highest)
        )
    for axis in (ax.xaxis, ax.yaxis):
        _label_plainly(axis)
    quantity = "observed - predicted" if view == "residuals" else rows["quantity"][0]
    return _finish(ax, result, f"{state}: {view}", quantity)


def forecast(
    result: Result, state: str | None = None, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a forecast against time, with its credible bands.

    Parameters
    ----------
    result
        A `Result` whose `Predictions` had forecasts.
    state
        The forecast's name. By default, the first.
    quantity
        ``"head"``, ``"drawdown"``, ``"discharge"`` or ``"depletion"``. By default, the first that
        it has.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.forecast(timed)
    """
    if not (known := forecast_curves(result)):
        raise InputError("this result has no forecast in time; give one in predictions.forecasts")
    check_name(state := state or known[0][0], [name for name, _ in known], "forecast")
    quantities = [what for name, what in known if name == state]
    check_name(quantity := quantity or quantities[0], quantities, "quantity")
    rows = {str(key): each.values for key, each in result.data["forecast"].to_dataset().items()}
    rows = _only(rows, (rows["state"] == state) & (rows["quantity"] == quantity))
    ax = given_or_new(ax, SERIES_SIZE)
    for name, colour, own in _curves(rows):
        _band(ax, own, colour, label=name, marker="o", ms=2)
        if len(own["time"]) == 1:
            ax.vlines(own["time"], own["lower"], own["upper"], color=colour)
    level = f"{100 * result.summary['level']:g}%"
    return _finish(ax, result, f"{state}: {quantity}, with {level} bands", quantity)


def timed_readings(result: Result) -> dict[str, Columns]:
    """Return the water levels of each transient state, with their fits."""
    if not (fit := stored_fits(result.data).get("reading")):
        return {}
    states = dict.fromkeys(fit["state"][np.isfinite(fit["time"])].tolist())
    return {state: _only(fit, fit["state"] == state) for state in states}


def is_a_test(rows: Columns) -> bool:
    """Tell whether these are drawdowns over so long a span that logarithmic axes suit them."""
    times = rows["time"][rows["time"] > 0]
    is_long = len(times) > 0 and times.max() > 3 * times.min()
    return bool(rows["quantity"][0] == "drawdown" and is_long and np.median(rows["observed"]) > 0)


def forecast_curves(result: Result) -> list[tuple[str, str]]:
    """Return each forecast's name with each quantity that it has."""
    if "forecast" not in result.data:
        return []
    columns = (
        result.data["forecast"].dataset[key].values.tolist() for key in ("state", "quantity")
    )
    return list(dict.fromkeys(zip(*columns, strict=True)))


def log_derivative(times: Array, values: Array) -> tuple[Array, Array]:
    """Return some of the times, and d value / d log t at those (Bourdet, Ayoub and Pirard, 1989).

    It is a weighted mean of the slopes to an earlier and a later reading. We stop at the peak,
    since a recovery would need a time of its own.
    """
    x = np.log(times)
    left = np.searchsorted(x, x - SMOOTHING, side="right") - 1
    right = np.searchsorted(x, x + SMOOTHING)
    end = np.argmax(values) if values[-1] < 0.8 * values.max() else len(x) - 1
    at = np.flatnonzero((left >= 0) & (right <= end))
    before, after = x[at] - x[left[at]], x[right[at]] - x[at]
    slopes = (values[at] - values[left[at]]) / before, (values[right[at]] - values[at]) / after
    return times[at], (slopes[0] * after + slopes[1] * before) / (before + after)


def _only(rows: Columns, kept: np.ndarray) -> Columns:
    return {key: column[kept] for key, column in rows.items()}


def _curves(rows: Columns) -> Iterator[tuple[str, str, Columns]]:
    """Yield each well's label, its colour, and its rows in order of time."""
    for name, colour in zip(
        dict.fromkeys(rows["name"].tolist()), COLOURS[:MOST_CURVES], strict=False
    ):
        own = _only(rows, rows["name"] == name)
        yield literal(name[:24]), colour, _only(own, np.argsort(own["time"]))


def _band(ax: Axes, own: Columns, colour: str, **line: Any) -> None:
    ax.fill_between(own["time"], own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
    ax.plot(own["time"], own["mean"], color=colour, lw=1.2, **line)


def _finish(ax: Axes, result: Result, title: str, quantity: str) -> Axes:
    site = site_attributes(result.data)
    time, unit = site.get("time_unit"), head_unit(site)
    if quantity in ("discharge", "depletion"):
        is_plain = time and unit and unit == site.get("length_unit")
        unit = f"{unit}\N{SUPERSCRIPT THREE}/{time}" if is_plain else None
    ax.set_title(literal(title))
    ax.set(xlabel=f"time ({time})" if time else "time", ylabel=quantity + f" ({unit})" * bool(unit))
    ax.grid(color="0.92", which="both")
    ax.set_axisbelow(True)
    ax.legend(frameon=False, fontsize=8)
    return ax


def _label_plainly(axis: Axis) -> None:
    """On a short logarithmic axis, label 1, 2 and 5 in each decade. The usual labels collide."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
