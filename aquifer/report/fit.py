"""Figures of how the model fits the data, and of where its water goes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from aquifer.base import Array
from aquifer.report.figures import COLOURS

MOST_BARS = 12


def fit_figure(observed: Array, fit: xr.Dataset, level: float) -> Figure:
    """Each well's predicted head, with its credible interval, against the one observed."""
    figure = Figure(figsize=(4.8, 3.9), layout="constrained")
    ax = figure.subplots()
    ax.axline((observed[0], observed[0]), slope=1, color="black", linewidth=0.8)
    label = f"{100 * level:g}% interval, without noise"
    ax.vlines(observed, fit["lower"], fit["upper"], color=COLOURS[4], label=label)
    ax.plot(observed, fit["mean"], "o", color=COLOURS[0], ms=3, label="mean")
    ax.set(title="Predicted against observed", xlabel="observed head", ylabel="predicted head")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=6)
    ax.legend(frameon=False, fontsize=8, loc="upper left")
    return figure


def balance_figure(terms: list[dict[str, Any]]) -> Figure:
    """The largest terms of the water balance: inflow to the right, outflow to the left."""
    shown = sorted(terms, key=lambda term: term["inflow"] + term["outflow"])[-MOST_BARS:]
    figure = Figure(figsize=(6.4, 1.3 + 0.35 * len(shown)), layout="constrained")
    ax, rows = figure.subplots(), np.arange(len(shown))
    ax.barh(
        rows, [-term["outflow"] for term in shown], color=COLOURS[1], label="out of the aquifer"
    )
    ax.barh(rows, [term["inflow"] for term in shown], color=COLOURS[0], label="into it")
    ax.set_yticks(rows, [term["name"][:24] for term in shown], parse_math=False)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlabel("volume per unit time")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
