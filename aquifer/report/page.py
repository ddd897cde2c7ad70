"""The report: one HTML page that needs no other file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aquifer.experiments.files import check_writable, write_text
from aquifer.experiments.result import Result
from aquifer.report import figures, maps
from aquifer.report.fit import balance_figure, fit_figure
from aquifer.report.flow_tables import balance_table, flowing, prediction_table, residual_tables
from aquifer.report.html import embedded, rendered
from aquifer.report.prior import marginals_figure, narrowing_figure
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
from aquifer.studies.result import StudyResult
from stein_cf import Estimate

# The maps in each group share a colour scale. The prior's sd would drown the posterior's.
FIELD_MAPS = [
    ("viridis", {"log_kappa_true": "Truth", "log_kappa_mean": "Posterior mean"}),
    ("magma", {"log_kappa_prior_sd": "Prior sd"}),
    ("magma", {"log_kappa_sd": "Posterior sd"}),
]
HEAD_MAPS = [("magma", {"head_sd": "Posterior sd of the head"})]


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
    groups = {name: node.to_dataset() for name, node in result.data.children.items()}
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
        bars=terms and embedded(balance_figure(terms)),
        fields=_map_images(groups, FIELD_MAPS, r"$\log\kappa$"),
        flow=_flow_images(groups),
        fit=_fit_images(groups, result.summary["level"]) if "fit" in groups else {},
        notes=prior_notes(result),
        experiment=result.data.attrs["experiment"],
        **_theta_images(result),
    )


def _theta_images(result: Result) -> dict[str, Any]:
    names, rows = list(result.estimates), list(result.estimates.values())
    shown = most_telling(names, figures.MOST_SHOWN)
    labels = [figures.label_of(names[at]) for at in shown]
    truth = [rows[at]["truth"] for at in shown if "truth" in rows[at]]
    prior, posterior = (
        np.reshape(result.data[f"{name}/theta"].data, (-1, len(names)))
        for name in ("prior", "posterior")
    )
    return {
        "truth_known": bool(truth),
        "most_shown": figures.MOST_SHOWN,
        "marginals": embedded(marginals_figure(prior[:, shown], posterior[:, shown], labels)),
        "narrowing": len(names) > len(shown) and embedded(narrowing_figure(prior, posterior)),
        "traces": embedded(figures.trace_figure(result.draws[..., shown], labels)),
        "pairs": embedded(figures.pair_figure(result.draws[..., shown], labels, truth or None)),
    }


def _map_images(groups: dict[str, xr.Dataset], wanted: list, label: str) -> dict[str, str]:
    """One image for each map, so that they can wrap on a narrow screen."""
    grids, images = groups["maps"], {}
    for colours, titles in wanted:
        fields = {title: grids[name] for name, title in titles.items() if name in grids}
        for title, field in fields.items():
            figure, (ax,) = maps.map_figure(grids)
            like, site = list(fields.values()), groups.get("site")
            maps.draw_field(ax, field, title, site, like=like, colours=colours, label=label)
            images[title] = embedded(figure)
    return images


def _flow_images(groups: dict[str, xr.Dataset]) -> dict[str, str]:
    grids, wells = groups["maps"], groups["constant_data"]
    figure, (ax,) = maps.map_figure(grids)
    head = grids.get("head_estimate", grids["head"])
    maps.draw_flow(ax, head, np.column_stack([wells["x"], wells["y"]]), groups.get("site"))
    return {ax.get_title(): embedded(figure), **_map_images(groups, HEAD_MAPS, "head")}


def _fit_images(groups: dict[str, xr.Dataset], level: float) -> dict[str, str]:
    wells, observed = groups["constant_data"], groups["observed_data"]["head"].values
    figure, (ax,) = maps.map_figure(groups["maps"])
    points, residuals = (
        np.column_stack([wells["x"], wells["y"]]),
        observed - groups["fit"]["mean"].values,
    )
    maps.draw_residuals(ax, points, residuals, wells["name"].values.tolist(), groups["site"])
    return {
        "Residuals on the map": embedded(figure),
        "Predicted against observed heads": embedded(fit_figure(observed, groups["fit"], level)),
    }
