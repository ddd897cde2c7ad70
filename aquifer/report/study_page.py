"""The report of a study, which compares its cells."""

from itertools import cycle
from textwrap import fill, shorten

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aquifer.report import maps, study_tables
from aquifer.report.figures import COLOURS, label_of
from aquifer.report.html import embedded, rendered
from aquifer.studies.analysis import RESOLVED
from aquifer.studies.design import DRAWS
from aquifer.studies.result import StudyResult

MOST_DRAWN = 12
MARKERS = "os^Dv<>"


def study_page(study: StudyResult) -> str:
    posteriors, errors = study_tables.posteriors(study), study_tables.pooled(study.errors)
    posteriors, errors = (
        f[f["cell"].isin(f["cell"].unique()[:MOST_DRAWN])] for f in (posteriors, errors)
    )
    if DRAWS in errors and errors[DRAWS].nunique() > 1:
        curves = {
            str(cell): convergence_figure(rows) for cell, rows in errors.groupby("cell", sort=False)
        }
    else:
        curves = {"each cell": errors_figure(errors)} if len(errors) else {}
    return rendered(
        "study.html",
        title="Study report",
        summary=study.summary,
        remarks=study_tables.study_notes(study),
        intervals={
            name: embedded(intervals_figure(rows))
            for name, rows in posteriors.groupby("quantity", sort=False)
        },
        maps=_map_images(study),
        curves={name: embedded(figure) for name, figure in curves.items()},
        means=study_tables.means_table(study),
        errors=study_tables.errors_table(study),
        rates=study_tables.rates_table(study),
        failures=study_tables.failures_table(study),
        most_drawn=MOST_DRAWN,
        most_rows=study_tables.MOST_ROWS,
    )


def intervals_figure(rows: pd.DataFrame) -> Figure:
    """One quantity's mean and credible interval, in each cell."""
    figure = _figure(len(rows))
    ax, places = figure.subplots(), np.arange(len(rows))
    ax.hlines(places, rows["lower"], rows["upper"], color=COLOURS[0], linewidth=2)
    ax.plot(rows["mean"], places, "o", color=COLOURS[0])
    ax.vlines(rows["truth"], places - 0.5, places + 0.5, color=COLOURS[5], linestyle="--")
    ax.set_yticks(places, map(_label, rows["cell"]), fontsize=9)
    ax.set(
        xlabel=label_of(rows["quantity"].iloc[0]).replace("\n", " "), ylim=(len(rows) - 0.5, -0.5)
    )
    return figure


def convergence_figure(rows: pd.DataFrame) -> Figure:
    """One cell's RMSE against the draws, for each estimator."""
    figure = Figure(figsize=(5.2, 3.8), layout="constrained")
    ax = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    styles = zip(rows.groupby("estimator", sort=False), cycle(COLOURS), cycle(MARKERS))
    for (_, each), colour, marker in styles:
        each = each.sort_values("draws")
        ax.errorbar(each["draws"], each["rmse"], each["rmse_error"], color=colour, marker=marker)
    ax.legend(ax.containers, map(_label, rows["estimator"].unique()), fontsize=9)
    if (blurred := RESOLVED * rows["reference_error"].max()) > (limits := ax.get_ylim())[0]:
        ax.axhspan(limits[0], blurred, color="0.9", zorder=0)
    sizes = np.unique(rows["draws"].round().astype(int))
    ax.set_xticks(sizes := sizes[:: -(-len(sizes) // 6)], map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.set(xlabel="draws, in all chains", ylabel="RMSE", ylim=limits)
    ax.set_title(_label(rows["cell"].iloc[0], 50), fontsize=10)
    return figure


def errors_figure(rows: pd.DataFrame) -> Figure:
    """The RMSE in each cell, for each estimator."""
    cells = list(rows["cell"].unique())
    figure = _figure(len(cells) + 1)
    ax = figure.subplots(subplot_kw={"xscale": "log"})
    styles = zip(rows.groupby("estimator", sort=False), cycle(COLOURS), cycle(MARKERS))
    for (_, each), colour, marker in styles:
        places = each["cell"].map(cells.index).to_numpy()
        ax.errorbar(each["rmse"], places, xerr=each["rmse_error"], color=colour, fmt=marker)
    left = ax.get_xlim()[0]
    blurred = RESOLVED * rows.groupby("cell", sort=False)["reference_error"].max()
    ax.barh(range(len(cells)), np.maximum(blurred - left, 0), left=left, color="0.9", zorder=0)
    labels = list(map(_label, rows["estimator"].unique()))
    handles: list = ax.containers[:-1]
    figure.legend(handles, labels, loc="outside upper center", ncols=3, fontsize=9)
    ax.set_yticks(range(len(cells)), map(_label, cells), fontsize=9)
    ax.set(xlabel="RMSE", xlim=(left, None), ylim=(len(cells) - 0.5, -0.5))
    return figure


def _map_images(study: StudyResult) -> dict[str, str]:
    images = {}
    for cell, grids in study.maps.items():
        for part, colours in {"mean": "viridis", "sd": "magma"}.items():
            figure, (ax,) = maps.map_figure(grids)
            like = [each[f"log_kappa_{part}"] for each in study.maps.values()]
            title = f"{_label(cell, 40)}\nposterior {part}"
            maps.draw_field(ax, grids[f"log_kappa_{part}"], title, None, like=like, colours=colours)
            images[f"{cell}, posterior {part}"] = embedded(figure)
    return images


def _figure(rows: int) -> Figure:
    return Figure(figsize=(5.2, 0.9 + 0.45 * rows), layout="constrained")


def _label(text: object, width: int = 30) -> str:
    """A user's text is never read as mathematics."""
    return fill(shorten(str(text), 300), width, max_lines=3, placeholder="…").replace("$", r"\$")
