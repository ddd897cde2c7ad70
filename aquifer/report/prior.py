"""Figures of a prior: by itself, and against the posterior."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aquifer.base import Array
from aquifer.experiments.files import replacing
from aquifer.experiments.preview import PriorDraws
from aquifer.report.figures import COLOURS
from aquifer.report.maps import contours, draw_outline, levels

PICTURE = "prior.png"
GREY = "#9aa3ab"


def write_prior(draws: PriorDraws, folder: Path) -> None:
    with replacing(folder / PICTURE) as scratch:
        prior_figure(draws).savefig(scratch, dpi=130)


def prior_figure(draws: PriorDraws) -> Figure:
    """Drawn fields with their head contours, above the drawn heads beside the data."""
    figure = Figure(figsize=(10, 9.6), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=(2, 1), squeeze=False)[:, 0]
    axes, maps = top.subplots(2, 3, sharex=True, sharey=True, squeeze=False), draws.maps
    fields = maps["log_kappa"]
    for ax, field, head in zip(axes.flat, fields, maps["head"], strict=False):
        filled = contours(ax, field, draws.site, levels=levels(fields))
        lines = {"levels": levels(head)[::2], "colors": "white", "linewidths": 0.7}
        contours(ax, head, draws.site, filled=False, linestyles="solid", **lines)
        draw_outline(ax, draws.site)
        ax.label_outer()
    for ax in axes.flat[len(fields) :]:
        ax.set_axis_off()
    top.colorbar(filled, ax=axes, label=r"$\log\kappa$", shrink=0.8)
    top.suptitle("Fields drawn from the prior, with their head contours")

    ax, wells = bottom.subplots(), np.arange(1, len(draws.observed) + 1)
    low, middle, high = np.nanquantile(draws.heads, [0.025, 0.5, 0.975], axis=0)
    ax.bar(wells, high - low, bottom=low, color=GREY, label="prior: central 95%")
    ax.plot(wells, middle, "_", color="black", label="prior: median")
    label = "observed ± 1 sd"
    ax.errorbar(wells, draws.observed, draws.noise, fmt="o", ms=3, color=COLOURS[5], label=label)
    ax.use_sticky_edges = False
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="well, in the order of the data", ylabel="head")
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure


def marginals_figure(prior: Array, posterior: Array, labels: list[str]) -> Figure:
    """The histograms of a few unknowns, from (n, labels) draws of each."""
    shown = len(labels)
    rows = -(-shown // 3)
    columns = -(-shown // rows)
    figure = Figure(figsize=(max(2.9 * columns, 4), 0.4 + 2.3 * rows), layout="constrained")
    for index in range(shown):
        ax = figure.add_subplot(rows, columns, index + 1)
        for draws, label, colour in ((prior, "prior", GREY), (posterior, "posterior", COLOURS[0])):
            span = tuple(np.quantile(draws[:, index], [0.001, 0.999]))
            values = draws[:, index]
            ax.hist(values, 30, range=span, density=True, color=colour, alpha=0.7, label=label)
        ax.set(xlabel=labels[index], yticks=[], ylabel="density")
        ax.locator_params(axis="x", nbins=4)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def narrowing_figure(prior: Array, posterior: Array) -> Figure:
    """How far the data have narrowed each coefficient."""
    figure = Figure(figsize=(8.6, 2.4), layout="constrained")
    ax = figure.subplots()
    ratio = posterior.std(axis=0) / prior.std(axis=0)
    ax.bar(np.arange(1, len(ratio) + 1), ratio, color=COLOURS[0])
    ax.axhline(1, color="black", linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="entry of theta", ylabel="posterior sd / prior sd")
    return figure
