"""These figures have several panels, for the report and for the commands that write a picture."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from aquifer._support.files import atomic_write, write_text
from aquifer.darcy.solution import Solution
from aquifer.inversion.prior_predictive import PriorDraws
from aquifer.report.pictures import drawing, draws, fit, maps
from aquifer.storage.result import Result
from stein_cf.io import table_text

PRIOR_FILES, SOLUTION_FILES = ("prior.png",), ("heads.csv", "flow.png")


def traces(result: Result, names: list[str]) -> Figure:
    figure = Figure(figsize=(8.6, 0.6 + 1.4 * len(names)), layout="constrained")
    axes = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(axes, names, strict=True):
        draws.trace(result, name, ax=ax).label_outer()
    return figure


def marginals(result: Result, names: list[str]) -> Figure:
    rows = -(-len(names) // 3)
    columns = -(-len(names) // rows)
    figure = Figure(figsize=(max(2.9 * columns, 4), 0.4 + 2.3 * rows), layout="constrained")
    for number, name in enumerate(names, start=1):
        ax = draws.marginal(result, name, ax=figure.add_subplot(rows, columns, number))
        ax.legend().remove()
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def pairs(result: Result, names: list[str]) -> Figure:
    """Draw histograms on the diagonal, and a scatter plot of each pair below it."""
    side = min(2.2 + 1.5 * len(names), 9)
    figure = Figure(figsize=(side, side * 0.9), layout="constrained")
    axes = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.remove()
        elif column == row:
            draws.marginal(result, names[row], prior=False, ax=ax).label_outer()
        else:
            draws.pair(result, names[column], names[row], ax=ax).label_outer()
    return figure


def write_prior(drawn: PriorDraws, folder: Path) -> None:
    """Write a picture of any drawn fields, above the prior's predictions beside the data."""
    if drawn.maps is None:
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        fit.prior_heads(drawn, ax=figure.subplots())
    else:
        figure = Figure(figsize=(10, 9.6), layout="constrained")
        top, bottom = figure.subfigures(2, 1, height_ratios=(2, 1), squeeze=False)[:, 0]
        _draw_fields(top, drawn.maps, drawn.site)
        fit.prior_heads(drawn, ax=bottom.subplots())
    with atomic_write(folder / PRIOR_FILES[0]) as scratch:
        figure.savefig(scratch, dpi=130)


def _draw_fields(figure: SubFigure, drawn: xr.Dataset, site: xr.Dataset | None) -> None:
    axes = figure.subplots(2, 3, sharex=True, sharey=True, squeeze=False)
    fields = drawn["log_kappa"]
    for ax, field, head in zip(axes.flat, fields, drawn["head"], strict=False):
        filled = drawing.contours(ax, field, site, levels=drawing.levels(fields))
        lines = {"levels": drawing.levels(head)[::2], "colors": "white", "linewidths": 0.7}
        drawing.contours(ax, head, site, filled=False, linestyles="solid", **lines)
        drawing.outline(ax, site, is_bare=True)
        ax.label_outer()
    for ax in axes.flat[len(fields) :]:
        ax.set_axis_off()
    figure.colorbar(filled, ax=axes, label=r"$\log\kappa$", shrink=0.8)
    figure.suptitle("Fields drawn from the prior, with their head contours")


def write_solution(solution: Solution, folder: Path) -> None:
    """Write the heads, in a form that can be read back as observations, and a picture of
    the flow.
    """
    heads, picture = (folder / name for name in SOLUTION_FILES)
    write_text(heads, table_text(("x", "y", "head"), np.c_[solution.points, solution.heads]))
    width, height = drawing.map_size(solution.maps)
    figure = Figure(figsize=(2 * width, height), layout="constrained")
    maps.field(solution, maps.field_name(solution), ax=figure.add_subplot(1, 2, 1))
    maps.flow(solution, ax=figure.add_subplot(1, 2, 2))
    with atomic_write(picture) as scratch:
        figure.savefig(scratch, dpi=140, bbox_inches="tight")
