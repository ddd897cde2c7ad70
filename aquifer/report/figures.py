"""The figures. None touches pyplot, so none needs a screen or disturbs the user's own."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aquifer.base import Array

MOST_SHOWN = 6  # Coefficients in the traces and the pair plot.
MOST_POINTS = 4000  # In one scatter plot.
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")


def map_figure(panels: int = 1) -> tuple[Figure, list[Axes]]:
    """A row of axes, each the right size for a map with its colour bar."""
    figure = Figure(figsize=(4.3 * panels, 3.6), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def draw_field(
    ax: Axes,
    field: xr.DataArray,
    title: str,
    *,
    like: list[xr.DataArray] | None = None,
    colours: str = "viridis",
) -> None:
    """Map log kappa or its sd, on a colour scale that also spans the fields in `like`."""
    values = np.array([field, *(like or [])])
    levels = MaxNLocator(24).tick_values(values.min(), values.max())
    filled = ax.contourf(field["x"], field["y"], field, levels=levels, cmap=colours)
    _finish_map(ax, filled, title, r"$\log\kappa$")


def draw_flow(ax: Axes, head: xr.DataArray, wells: Array, title: str) -> None:
    """Map the heads, with flow lines and the observation wells."""
    x, y = head["x"].values, head["y"].values
    filled = ax.contourf(x, y, head, levels=20, cmap="cividis")
    # The flux is -kappa grad w, and a positive factor does not bend its lines.
    along_y, along_x = np.gradient(head.values, y, x, edge_order=2)
    ax.streamplot(x, y, -along_x, -along_y, color="white", density=0.8, linewidth=0.7)
    ax.scatter(wells[:, 0], wells[:, 1], s=18, c=COLOURS[5], edgecolors="black", lw=0.6, zorder=3)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    _finish_map(ax, filled, title, "head")


def trace_figure(draws: Array) -> Figure:
    """Each coefficient against the draw number, a colour for each chain."""
    shown = min(draws.shape[-1], MOST_SHOWN)
    figure = Figure(figsize=(8.6, 0.6 + 1.4 * shown), layout="constrained")
    axes = figure.subplots(shown, 1, sharex=True, squeeze=False)[:, 0]
    steps = np.arange(0, draws.shape[1], -(-draws.shape[1] // MOST_POINTS))
    for index, ax in enumerate(axes):
        ax.set_prop_cycle(color=COLOURS)
        ax.plot(steps, draws[:, steps, index].T, linewidth=0.5, alpha=0.8)
        ax.set(ylabel=coefficient_label(index), xlim=(0, draws.shape[1]))
    axes[-1].set_xlabel("draw")
    return figure


def pair_figure(draws: Array, truth: list[float] | None) -> Figure:
    """Histograms of the coefficients, and a scatter plot of each pair, with the truth marked."""
    shown = min(draws.shape[-1], MOST_SHOWN)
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
            ax.set_ylabel(coefficient_label(row) if column == 0 else "")
            if truth:
                ax.plot(truth[column], truth[row], "X", color=COLOURS[5], mec="white", ms=9)
        if row == shown - 1:
            ax.set_xlabel(coefficient_label(column))
    return figure


def solution_figure(maps: xr.Dataset, wells: Array) -> Figure:
    """A field beside the flow through it."""
    figure, (left, right) = map_figure(2)
    draw_field(left, maps["log_kappa"], "Log-permeability")
    draw_flow(right, maps["head"], wells, "Heads, flow lines and wells")
    return figure


def _finish_map(ax: Axes, filled: ScalarMappable, title: str, label: str) -> None:
    ax.set(title=title, xlabel="x", ylabel="y", aspect="equal")
    ax.figure.colorbar(filled, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)


def coefficient_label(index: int) -> str:
    return rf"$\theta_{{{index + 1}}}$"
