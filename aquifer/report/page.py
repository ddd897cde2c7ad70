"""The report: one HTML page that needs no other file."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from aquifer._support.files import check_writable, write_text
from aquifer.report.flow_tables import balance_table, flowing, prediction_table, residual_tables
from aquifer.report.html import embedded, rendered
from aquifer.report.pictures import draws, fit, maps, sheets
from aquifer.report.pictures.drawing import map_size
from aquifer.report.pictures.style import offscreen
from aquifer.report.study_page import study_page
from aquifer.report.table import (
    BUDGET_NOTE,
    further_table,
    further_warnings,
    has_budget,
    most_telling,
    prior_notes,
    result_tables,
    target_note,
)
from aquifer.storage.result import Result
from aquifer.studies.result import StudyResult
from stein_cf import Estimate

MOST_SHOWN = 6  # Unknowns in the traces and the pair plot.
# The maps in each group share a colour scale. The prior's sd would drown the posterior's.
FIELDS = [("log_kappa_true", "log_kappa_mean"), ("log_kappa_prior_sd",), ("log_kappa_sd",)]


def write_report(
    result: Result | StudyResult,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    estimates: Mapping[str, Estimate] | None = None,
) -> None:
    """Write the report of a run or of a study, as one self-contained HTML page.

    A run's may also show further `estimates` from `Result.estimate`, each under its name.
    Raises `InputError` if the file exists, unless `overwrite` is true.
    """
    check_writable([Path(path)], overwrite=overwrite)
    write_text(
        Path(path),
        study_page(result)
        if isinstance(result, StudyResult)
        else _run_page(result, estimates or {}),
    )


def _run_page(result: Result, estimates: Mapping[str, Estimate]) -> str:
    terms = flowing(result.summary.get("balance", []))
    return rendered(
        "report.html",
        title="Inversion report",
        again=estimates and further_table(estimates),
        again_warnings=further_warnings(estimates),
        summary=result.summary,
        shape=result.draws.shape,
        tables=result_tables(result)[::-1],
        budget_note=has_budget(result) and BUDGET_NOTE,
        remarks=[*target_note(result), *result.summary.get("notes", [])],
        predictions=prediction_table(result),
        residuals=residual_tables(result),
        balance=balance_table(terms),
        bars=terms and embedded(fit.balance(result, ax=offscreen(fit.balance_size(len(terms))))),
        notes=prior_notes(result),
        experiment=result.data.attrs["experiment"],
        **_map_images(result),
        **_theta_images(result),
    )


def _map_images(result: Result) -> dict[str, dict[str, str]]:
    """One image for each map, so that they can wrap on a narrow screen."""
    grids = maps.maps_of(result)[0]
    new = partial(offscreen, map_size(grids))
    present = [[name for name in group if name in grids] for group in FIELDS]
    drawn: dict[str, list[Axes]] = {
        "fields": [maps.field(result, n, like=like, ax=new()) for like in present for n in like],
        "flow": [maps.flow(result, ax=new())],
        "fit": [],
    }
    if "fit" in result.data:
        drawn["flow"].append(maps.field(result, "head_sd", ax=new()))
        drawn["fit"] = [
            maps.residuals(result, ax=new()),
            fit.fit(result, ax=offscreen(fit.FIT_SIZE)),
        ]
    return {part: {ax.get_title(): embedded(ax) for ax in axes} for part, axes in drawn.items()}


def _theta_images(result: Result) -> dict[str, Any]:
    names = list(result.estimates)
    shown = [names[at] for at in most_telling(names, MOST_SHOWN)]
    many = len(names) > len(shown)
    return {
        "truth_known": "truth" in result.estimates[names[0]],
        "most_shown": MOST_SHOWN,
        "marginals": embedded(sheets.marginals(result, shown)),
        "narrowing": many and embedded(draws.narrowing(result, ax=offscreen(draws.STRIP))),
        "traces": embedded(sheets.traces(result, shown)),
        "pairs": embedded(sheets.pairs(result, shown)),
    }
