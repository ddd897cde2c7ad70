"""The report: one HTML page that needs no other file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from aquifer._support.files import check_writable, write_text
from aquifer.comparison.compare import Comparison
from aquifer.report import prior_tables
from aquifer.report.comparison_page import comparison_page
from aquifer.report.flow_tables import (
    balance_table,
    flowing_terms,
    has_fit,
    prediction_table,
    residual_tables,
)
from aquifer.report.html import embed, render
from aquifer.report.pictures import draws, fit, left_out, maps, sheets
from aquifer.report.pictures.drawing import is_sloping, map_size
from aquifer.report.pictures.style import offscreen
from aquifer.report.study_page import study_page
from aquifer.report.table import (
    BUDGET_NOTE,
    detail_tables,
    further_table,
    further_warnings,
    gain_note,
    has_budget,
    has_scores,
    has_site,
    headline_unknowns,
    means_table,
    methods_note,
    prior_notes,
    target_note,
)
from aquifer.storage.layout import CAPTURE
from aquifer.storage.result import Result
from aquifer.studies.result import StudyResult
from stein_cf import Estimate

MOST_SHOWN = 6  # Unknowns in the traces and the pair plot; and capture zones.
# The maps in each group share a colour scale.
FIELDS = {"field_means": ("true", "mean"), "field_sds": ("prior_sd", "sd")}
DROWNED = 0.25  # A posterior sd under this share of the prior's shows no detail on their scale.
LARGE = 1.6  # A site's chief maps are this much wider than the others.


def write_report(
    result: Result | StudyResult | Comparison,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    estimates: Mapping[str, Estimate] | None = None,
) -> None:
    """Write the report of a run, a study or a comparison, as one self-contained HTML page.

    Parameters
    ----------
    result
        A `Result`, a `StudyResult` or a `Comparison`.
    path
        The file to write.
    overwrite
        Replace it if it exists. Otherwise that raises `InputError`.
    estimates
        For a run: further estimates from `Result.estimate`, each to be shown under its name.

    Examples
    --------
    >>> aq.write_report(result, "report.html", estimates={"zv": result.estimate(method="zv")})
    """
    check_writable([Path(path)], overwrite=overwrite)
    if isinstance(result, StudyResult):
        page = study_page(result)
    elif isinstance(result, Comparison):
        page = comparison_page(result)
    else:
        page = _run_page(result, estimates or {})
    write_text(Path(path), page)


def _run_page(result: Result, estimates: Mapping[str, Estimate]) -> str:
    terms = flowing_terms(result.summary.get("balance", []))
    return render(
        "report.html",
        title="Inversion report",
        has_site=has_site(result),
        is_field_site=has_site(result) and maps.field_name(result) != "log_kappa",
        kappa=has_site(result) and maps.field_name(result),
        has_scores=has_scores(result),
        checked="on mixing, on the solver" if has_site(result) else "on mixing",
        methods=methods_note(result),
        again=estimates and further_table(estimates),
        again_warnings=further_warnings(estimates),
        summary=result.summary,
        shape=result.draws.shape,
        means=means_table(result),
        gain=gain_note(result),
        details=detail_tables(result),
        budget_note=has_budget(result) and BUDGET_NOTE,
        remarks=[*target_note(result), *result.summary.get("notes", [])],
        predictions=prediction_table(result),
        residuals=residual_tables(result),
        balance=balance_table(terms),
        bars=terms and embed(fit.balance(result, ax=offscreen(fit.balance_size(len(terms))))),
        notes=[*prior_notes(result), *prior_tables.sensitivity_note(result)],
        sensitivity=prior_tables.sensitivity_table(result),
        assessment=prior_tables.assessment_notes(result),
        doubts=prior_tables.assessment_warnings(result),
        leaning=prior_tables.left_out_table(result),
        experiment=result.data.attrs["experiment"],
        **_map_images(result),
        **_theta_images(result),
    )


def _map_images(result: Result) -> dict[str, dict[str, str]]:
    """One image for each map, so that they can wrap on a narrow screen."""
    drawn: dict[str, list[Axes]] = {
        part: [] for part in (*FIELDS, "flow", "flow_sd", "destinations", "fit", "left_out")
    }
    size = fit.FIT_SIZE
    if has_site(result):
        grids = maps.maps_of(result)[0]
        field = maps.field_name(result)
        size = map_size(grids)
        large = size if field == "log_kappa" else (LARGE * size[0], LARGE * size[1])
        for part, group in FIELDS.items():
            like = [f"{field}_{name}" for name in group if f"log_kappa_{name}" in grids]
            own = size if len(like) > 1 else large
            drawn[part] = [maps.field(result, name, like=like, ax=offscreen(own)) for name in like]
        if grids["log_kappa_sd"].max() < DROWNED * grids["log_kappa_prior_sd"].max():
            drawn["field_sds"].append(ax := maps.field(result, f"{field}_sd", ax=offscreen(size)))
            ax.set_title("Posterior sd, on its own scale")
        at_rest = "reading" in result.data["observed_data"] and not is_sloping(grids["head"])
        if not at_rest:
            drawn["flow"].append(maps.flow(result, ax=offscreen(large)))
        if "head_sd" in grids and not at_rest:
            drawn["flow_sd"].append(maps.field(result, "head_sd", ax=offscreen(size)))
        if "paths" in result.data:
            drawn["destinations"].append(maps.paths(result, ax=offscreen(size)))
        for name in [str(each) for each in grids if str(each).startswith(CAPTURE)][:MOST_SHOWN]:
            drawn["destinations"].append(maps.field(result, name, ax=offscreen(size)))
    if has_fit(result):
        drawn["fit"].append(maps.residuals(result, ax=offscreen(size)))
        for quantity in fit.fitted_quantities(result):
            drawn["fit"].append(fit.fit(result, quantity, ax=offscreen(fit.FIT_SIZE)))
    if "loo" in result.data:
        if has_site(result):
            drawn["left_out"].append(left_out.leverage(result, ax=offscreen(size)))
        drawn["left_out"].append(left_out.left_out(result, ax=offscreen(fit.FIT_SIZE)))
    return {part: {ax.get_title(): embed(ax) for ax in axes} for part, axes in drawn.items()}


def _theta_images(result: Result) -> dict[str, Any]:
    names = list(result.estimates)
    shown = [names[at] for at in headline_unknowns(names, MOST_SHOWN)]
    many = len(names) > len(shown)
    return {
        "truth_known": "truth" in result.estimates[names[0]],
        "most_shown": MOST_SHOWN,
        "marginals": embed(sheets.marginals(result, shown)),
        "narrowing": many and embed(draws.narrowing(result, ax=offscreen(draws.STRIP))),
        "traces": embed(sheets.traces(result, shown)),
        "pairs": embed(sheets.pairs(result, shown)),
    }
