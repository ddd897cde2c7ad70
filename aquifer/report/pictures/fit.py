"""These pictures show how the model fits the data, and where its water goes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aquifer.base import Array, InputError
from aquifer.darcy.solution import Solution
from aquifer.inversion.prior_predictive import PriorDraws
from aquifer.report.flow_tables import flowing_terms, has_fit
from aquifer.report.pictures.drawing import with_unit
from aquifer.report.pictures.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    Size,
    check_name,
    given_or_new,
    legend_above,
)
from aquifer.report.table import has_site
from aquifer.storage.observations import stored_fits
from aquifer.storage.rasters import head_unit, site_attributes
from aquifer.storage.result import Result

MOST_BARS = 12
FIT_SIZE = (4.8, 3.9)
NO_PREDICTIONS = "this result has no predictions; run it with predictions.solves above 0"


def fit(result: Result, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each prediction, with its credible interval, against the value observed.

    Parameters
    ----------
    result
        A `Result`.
    quantity
        ``"head"`` or ``"drawdown"``, over all the steady states. By default, the first that it has.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.fit(result)
    """
    noun = quantity or fitted_quantities(result)[0]
    observed, found = fit_of(result, noun)
    ax = given_or_new(ax, FIT_SIZE)
    ax.axline((observed[0], observed[0]), slope=1, color="black", linewidth=0.8)
    label = f"{100 * result.summary['level']:g}% interval, without noise"
    ax.vlines(observed, found["lower"], found["upper"], color=SKY, label=label)
    ax.plot(observed, found["mean"], "o", color=BLUE, ms=3, label="mean")
    error = np.sqrt(np.mean((observed - found["mean"].values) ** 2))
    unit = head_unit(site_attributes(result.data)) or ""
    ax.text(0.97, 0.04, f"RMSE {error:.3g} {unit}".strip(), transform=ax.transAxes, ha="right")
    if unit:
        noun += f" ({unit})"
    title = (
        "Drawdowns, predicted against observed"
        if noun.startswith("drawdown")
        else "Predicted against observed"
    )
    ax.set(title=title, xlabel=f"observed {noun}", ylabel=f"predicted {noun}")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=6)
    ax.legend(frameon=False, fontsize=8, loc="upper left")
    return ax


def prior_heads(draws: PriorDraws, *, ax: Axes | None = None) -> Axes:
    """Draw what the prior predicts for each observation, beside its value.

    Parameters
    ----------
    draws
        From `Posterior.draw_prior`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.prior_heads(posterior.draw_prior(20))
    """
    ax = given_or_new(ax, (8.6, 3.2))
    wells = np.arange(1, len(draws.observed) + 1)
    low, middle, high = np.nanquantile(draws.heads, [0.025, 0.5, 0.975], axis=0)
    ax.bar(wells, high - low, bottom=low, color=GREY, label="prior's 95%")
    ax.plot(wells, middle, "_", color="black", label="median")
    ax.errorbar(wells, draws.observed, draws.noise, fmt="o", ms=3, color=RED, label="observed ± sd")
    ax.use_sticky_edges = False
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if draws.site is None:
        ax.set(xlabel="observation, in the order of the data", ylabel="value")
    else:
        ax.set(xlabel="well, in the order of the data", ylabel="water level")
    legend_above(ax)
    return ax


def balance(source: Result | Solution, *, ax: Axes | None = None) -> Axes:
    """Draw the largest terms of the water balance, with inflow to the right and outflow to the
    left.

    Parameters
    ----------
    source
        A `Result` or a `Solution`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.balance(result)
    """
    if isinstance(source, Result) and not has_site(source):
        raise InputError("this result's model is your own, so it has no water balance")
    terms = source.summary.get("balance") if isinstance(source, Result) else source.balance
    if not terms:
        raise InputError(NO_PREDICTIONS)
    shown = sorted(flowing_terms(terms), key=lambda term: term["inflow"] + term["outflow"])[
        -MOST_BARS:
    ]
    ax = given_or_new(ax, balance_size(len(shown)))
    rows = np.arange(len(shown))
    ax.barh(rows, [-term["outflow"] for term in shown], color=ORANGE, label="out of the aquifer")
    ax.barh(rows, [term["inflow"] for term in shown], color=BLUE, label="into it")
    ax.set_yticks(rows, [term["name"][:24] for term in shown], parse_math=False)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="x", nbins=6)
    site = source.data["site"].to_dataset() if isinstance(source, Result) else source.site
    ax.set(xlabel=with_unit("volume per unit time", "flow", site), ylabel="term")
    legend_above(ax)
    return ax


def residuals_in_order(result: Result, ax: Axes | None) -> Axes:
    """Draw the residuals in order, for data that have no place on a map."""
    observed, found = fit_of(result, fitted_quantities(result)[0])
    ax = given_or_new(ax, FIT_SIZE)
    index = np.arange(len(observed))
    noise = found["noise"].values
    edges = np.arange(len(observed) + 1) - 0.5
    ax.stairs(2 * noise, edges, baseline=-2 * noise, fill=True, color="0.9", label="± 2 noise sd")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.plot(index, observed - found["mean"].values, "o", color=BLUE, ms=3)
    ax.use_sticky_edges = False
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Residuals", xlabel="index in the data", ylabel="observed - predicted")
    ax.legend(frameon=False, fontsize=8, loc="upper left")
    return ax


def balance_size(terms: int) -> Size:
    return 6.4, 1.3 + 0.35 * min(terms, MOST_BARS)


def fitted_quantities(result: Result) -> list[str]:
    """Return which of "value", "head" and "drawdown" were observed."""
    if not has_fit(result):
        raise InputError(NO_PREDICTIONS)
    return list(dict.fromkeys(sorted(_fitted(result)["quantity"].values.tolist(), reverse=True)))


def fit_of(result: Result, quantity: str) -> tuple[Array, xr.Dataset]:
    """Return a quantity's observed values in every state, and the model's fit to them."""
    check_name(quantity, fitted_quantities(result), "observed quantity")
    rows = _fitted(result)
    rows = rows.isel(row=rows["quantity"].values == quantity)
    return rows["observed"].values, rows


def _fitted(result: Result) -> xr.Dataset:
    """Return the rows that share a unit and so a picture: water levels, or a model's own values."""
    parts = [
        xr.Dataset({key: ("row", each) for key, each in (fit | {"name": fit["label"]}).items()})
        for kind, fit in stored_fits(result.data).items()
        if kind in ("value", "head", "reading")
    ]
    return xr.concat(parts, "row")
