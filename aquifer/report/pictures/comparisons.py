"""These pictures compare the cells of a study, or runs with different priors."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from aquifer.base import InputError
from aquifer.comparison.compare import Comparison
from aquifer.report.pictures.style import (
    BLUE,
    COLOURS,
    RED,
    Size,
    check_name,
    given_or_new,
    label_of,
    legend_above,
    wrap_label,
)
from aquifer.report.study_tables import best_rows, pooled_rows
from aquifer.studies.analysis import RESOLVED
from aquifer.studies.result import StudyResult

MOST_DRAWN = 12  # One picture shows at most this many cells.
CURVE_SIZE = (5.2, 3.8)


def intervals(
    study: StudyResult | Comparison, quantity: str = "theta_1", *, ax: Axes | None = None
) -> Axes:
    """Draw a quantity's posterior mean and credible interval in each cell, with any truth dashed.

    Parameters
    ----------
    study
        A `StudyResult`; or a `Comparison`, for each prior and their average.
    quantity
        An unknown or a prediction, as the study's table or the comparison's predictions name it.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.intervals(study, "theta_1")
    """
    if isinstance(study, Comparison):
        rows = study.predictions.assign(cell=study.predictions["prior"], truth=np.nan)
    else:
        rows = best_rows(study)
    check_name(quantity, rows["quantity"].unique(), "quantity")
    rows = rows[rows["quantity"] == quantity][:MOST_DRAWN]
    ax = given_or_new(ax, rows_size(len(rows)))
    places = np.arange(len(rows))
    ax.hlines(places, rows["lower"], rows["upper"], color=BLUE, linewidth=2)
    ax.plot(rows["mean"], places, "o", color=BLUE)
    ax.vlines(rows["truth"], places - 0.5, places + 0.5, color=RED, linestyle="--")
    ax.set_xlabel(label_of(quantity).replace("\n", " "))
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False)
    return _by_cell(ax, list(rows["cell"]), "prior" if isinstance(study, Comparison) else "cell")


def convergence(study: StudyResult, cell: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the unknowns' RMSE against the number of draws, in one cell of a study.

    In the grey band, the reference's own error blurs it.

    Parameters
    ----------
    study
        A `StudyResult`.
    cell
        The cell, as the table of errors names it. By default, the first.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.convergence(study)
    """
    rows = _errors(study)
    check_name(cell := cell or rows["cell"].iloc[0], rows["cell"].unique(), "cell")
    rows = rows[rows["cell"] == cell].sort_values("draws", kind="stable")
    ax = given_or_new(ax, CURVE_SIZE)
    ax.set(xscale="log", yscale="log")
    lines = {
        name: ax.errorbar(each["draws"], each["rmse"], each["rmse_error"], **style)
        for name, each, style in _by_estimator(rows)
    }
    ax.legend(lines.values(), lines, fontsize=9)
    # Added as a bare artist, the band has no say in the limits of the axes.
    band = Rectangle((0, 1e-99), 1, RESOLVED * rows["reference_error"].max(), color="0.9", zorder=0)
    band.set_transform(ax.get_yaxis_transform())
    ax.add_artist(band)
    sizes = np.unique(rows["draws"].round().astype(int))
    ax.set_xticks(sizes := sizes[:: -(-len(sizes) // 6)], map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.set(xlabel="draws, in all chains", ylabel="RMSE")
    ax.set_title(wrap_label(cell, 50), fontsize=10)
    return ax


def errors(study: StudyResult, *, ax: Axes | None = None) -> Axes:
    """Draw the unknowns' RMSE in each cell. In the grey band, the reference's own error blurs it.

    Parameters
    ----------
    study
        A `StudyResult`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.errors(study)
    """
    rows = _errors(study)
    cells = list(rows["cell"].unique()[:MOST_DRAWN])
    rows = rows[rows["cell"].isin(cells)].sort_values("draws", kind="stable")
    rows = rows.drop_duplicates(["cell", "estimator"], keep="last").sort_index()
    ax = given_or_new(ax, rows_size(len(cells) + 1))
    lines = {}
    ax.set(xscale="log")
    for name, each, style in _by_estimator(rows):
        places = each["cell"].map(cells.index).to_numpy()
        lines[name] = ax.errorbar(each["rmse"], places, xerr=each["rmse_error"], ls="", **style)
    left, right = ax.get_xlim()
    blurred = RESOLVED * rows.groupby("cell", sort=False)["reference_error"].max()
    ax.barh(range(len(cells)), np.maximum(blurred - left, 0), left=left, color="0.9", zorder=0)
    legend_above(ax, lines.values(), lines)
    ax.set(xlabel="RMSE", xlim=(left, right))
    return _by_cell(ax, cells)


def rows_size(rows: int) -> Size:
    return 5.2, 0.9 + 0.45 * min(rows, MOST_DRAWN + 1)


def _errors(study: StudyResult) -> pd.DataFrame:
    if not len(rows := pooled_rows(study.errors)):
        raise InputError(
            "this study has no errors to draw; give it replicates, or a study.reference"
        )
    return rows


def _by_estimator(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    groups = rows.groupby("estimator", sort=False)
    for (name, each), colour, marker in zip(groups, cycle(COLOURS), cycle("os^Dv<>")):
        yield wrap_label(name), each, {"color": colour, "marker": marker}


def _by_cell(ax: Axes, cells: list[str], noun: str = "cell") -> Axes:
    ax.set_yticks(range(len(cells)), map(wrap_label, cells), fontsize=9)
    ax.set(ylabel=noun, ylim=(len(cells) - 0.5, -0.5))
    return ax
