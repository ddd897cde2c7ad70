"""Figures of the draws. No figure touches pyplot, so none needs a screen or disturbs the user's."""

from textwrap import wrap

import numpy as np
from matplotlib.figure import Figure

from aquifer.base import Array
from aquifer.report.table import is_coefficient

MOST_SHOWN = 6  # Coefficients in the traces and the pair plot.
MOST_POINTS = 4000  # In one scatter plot.
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")


def trace_figure(draws: Array, labels: list[str]) -> Figure:
    """Each coefficient against the draw number, a colour for each chain."""
    shown = len(labels)
    figure = Figure(figsize=(8.6, 0.6 + 1.4 * shown), layout="constrained")
    axes = figure.subplots(shown, 1, sharex=True, squeeze=False)[:, 0]
    steps = np.arange(0, draws.shape[1], -(-draws.shape[1] // MOST_POINTS))
    for index, ax in enumerate(axes):
        ax.set_prop_cycle(color=COLOURS)
        ax.plot(steps, draws[:, steps, index].T, linewidth=0.5, alpha=0.8)
        ax.set(ylabel=labels[index], xlim=(0, draws.shape[1]))
    axes[-1].set_xlabel("draw")
    return figure


def pair_figure(draws: Array, labels: list[str], truth: list[float] | None) -> Figure:
    """Histograms of the coefficients, and a scatter plot of each pair, with the truth marked."""
    shown = len(labels)
    points = draws.reshape(-1, draws.shape[-1])
    thinned = points[:: -(-len(points) // MOST_POINTS)]
    side = min(2.2 + 1.5 * shown, 9)
    figure = Figure(figsize=(side, side * 0.9), layout="constrained")
    axes = figure.subplots(shown, shown, sharex="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.remove()
        elif column == row:
            ax.hist(points[:, row], bins=40, density=True, color=COLOURS[0])
            ax.set(yticks=[], ylabel="density" if row == 0 else "")
            if truth:
                ax.axvline(truth[row], color=COLOURS[5])
        else:
            ax.scatter(thinned[:, column], thinned[:, row], s=4, c=COLOURS[0], alpha=0.3, lw=0)
            ax.set_ylabel(labels[row] if column == 0 else "")
            if truth:
                ax.plot(truth[column], truth[row], "X", color=COLOURS[5], mec="white", ms=9)
        if row == shown - 1:
            ax.set_xlabel(labels[column])
    return figure


def label_of(name: str) -> str:
    """An axis label for an entry of theta. A user's name is never read as mathematics."""
    if is_coefficient(name):
        return rf"$\theta_{{{name.removeprefix('theta_')}}}$"
    return "\n".join(wrap(name.replace("_", " "), 14)[:3]).replace("$", r"\$")
