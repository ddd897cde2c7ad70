"""The report is one HTML page that needs no other file."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aquifer._support.files import check_writable, write_text
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.comparison.compare import Comparison
from aquifer.decisions.answer import Answer
from aquifer.report import prior_tables
from aquifer.report.answer_page import answer_page
from aquifer.report.brief import MOST_SENTENCES, is_field_site, run_brief
from aquifer.report.comparison_page import comparison_page
from aquifer.report.flow_tables import (
    balance_table,
    has_fit,
    lacks_scale,
    prediction_table,
    residual_tables,
    sound_balance,
)
from aquifer.report.headline import (
    aquifer_table,
    posterior_note,
    posterior_table,
    verdict,
)
from aquifer.report.html import embed, render
from aquifer.report.pictures import draws, fit, left_out, maps, series, sheets
from aquifer.report.pictures.drawing import LARGE, is_sloping, map_size
from aquifer.report.pictures.model_maps import model_map, model_maps
from aquifer.report.pictures.style import Size, offscreen
from aquifer.report.study_page import study_page
from aquifer.report.table import (
    BUDGET_NOTE,
    DRAWS_NOTE,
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
from aquifer.site.grid import CAPTURE, FORECAST, PROBABILITY
from aquifer.storage.observations import stored_observations
from aquifer.storage.result import Result, as_result, theta_rows
from aquifer.studies.result import StudyResult
from stein_cf import Estimate
from stein_cf.display import TextTable

# The traces show this many unknowns, and the page this many capture zones.
MOST_SHOWN = 6
MOST_PAIRED = 4  # The pair plot has a panel for each pair of this many.
MOST_TABULATED = 24  # The tables of errors show this many unknowns.
DROWNED = 0.25  # A posterior sd under this share of the prior's shows no detail on their scale.
GALLERIES = (
    "lead",
    "beside_lead",
    "field_maps",
    "destinations",
    "own_maps",
    "fit",
    "left_out",
    "series",
    "forecasts",
)

# A picture is the part of the page that it is for, and a function that draws it from the result.
Picture = tuple[str, Callable[[Result], Axes | Figure]]


def write_report(
    result: Result | StudyResult | Comparison | Answer,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    estimates: Mapping[str, Estimate] | None = None,
) -> None:
    """Write the report of a run, a study, a comparison or an answer, as one HTML page.

    Parameters
    ----------
    result
        A `Result`, a `StudyResult` or a `Comparison`; or what `scenario`, `safe_yield`,
        `data_worth` or `sobol` gave.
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
    elif isinstance(result, Answer):
        page = answer_page(result)
    else:
        page = _run_page(as_result(result), estimates or {})
    write_text(Path(path), page)


def write_run_report(result: Result, path: Path, map_tasks: ParallelMap) -> None:
    """Write a run's report, sharing the pictures over the cores. They ignore a user's own style."""
    write_text(path, _run_page(result, {}, map_tasks))


def _run_page(
    result: Result, estimates: Mapping[str, Estimate], map_tasks: ParallelMap = in_turn
) -> str:
    terms, names = sound_balance(result), list(theta_rows(result))
    asked = prediction_table(result, asked_only=True)

    def shortened(table: TextTable, count: int = MOST_TABULATED) -> TextTable:
        return replace(table, rows=[table.rows[at] for at in headline_unknowns(names, count)])

    return render(
        "report.html",
        title="Inversion report",
        brief=run_brief(result),
        verdict=verdict(result),
        has_site=has_site(result),
        is_field_site=is_field_site(result),
        at_rest=has_site(result) and _is_at_rest(result),
        kappa=has_site(result) and maps.field_name(result),
        has_scores=has_scores(result),
        headline=shortened(posterior_table(result), 8),
        asked=replace(asked, rows=asked.rows[:12]),
        more_asked=len(asked.rows) > MOST_SENTENCES,
        aquifer=aquifer_table(result),
        posterior=posterior_table(result),
        posterior_note=posterior_note(result),
        draws_note=DRAWS_NOTE,
        methods=methods_note(result),
        again=estimates and further_table(estimates),
        again_warnings=further_warnings(estimates),
        summary=result.summary,
        shape=result.draws.shape,
        means=shortened(means_table(result)),
        gain=gain_note(result),
        details=list(map(shortened, detail_tables(result))),
        budget_note=has_budget(result) and BUDGET_NOTE,
        remarks=[*target_note(result), *result.summary.get("notes", [])],
        predictions=prediction_table(result),
        residuals=residual_tables(result),
        balance=balance_table(terms),
        notes=[*prior_notes(result), *prior_tables.sensitivity_note(result)],
        sensitivity=prior_tables.sensitivity_table(result),
        assessment=prior_tables.assessment_notes(result),
        doubts=prior_tables.assessment_warnings(result),
        leaning=prior_tables.left_out_table(result),
        experiment=result.data.attrs["experiment"],
        truth_known="truth" in next(iter(theta_rows(result).values())),
        most_shown=MOST_SHOWN,
        **_images(result, len(terms), map_tasks),
    )


def _images(result: Result, terms: int, map_tasks: ParallelMap) -> dict[str, Any]:
    """Draw all the images. A gallery has one for each title, so that they wrap on a
    narrow screen.
    """
    pictures = [*_theta_pictures(result), *_map_pictures(result), *_time_pictures(result)]
    if terms:
        pictures.append(("bars", _on_axes(fit.balance, fit.balance_size(terms))))
    drawn = map_tasks(partial(_title_and_image, result), [draw for _, draw in pictures])
    images: dict[str, Any] = dict.fromkeys(("narrowing", "bars", "pairs"), "") | {
        part: {} for part in GALLERIES
    }
    for (part, _), (title, image) in zip(pictures, drawn, strict=True):
        images[part] = images[part] | {title: image} if part in GALLERIES else image
    return images


def _title_and_image(result: Result, draw: Callable[[Result], Axes | Figure]) -> tuple[str, str]:
    picture = draw(result)
    return picture.get_title() if isinstance(picture, Axes) else "", embed(picture)


def _on_axes(
    plot: Callable[..., Axes], size: Size, *arguments: Any, title: str = "", **options: Any
) -> Callable[[Result], Axes]:
    def draw(result: Result) -> Axes:
        ax = plot(result, *arguments, ax=offscreen(size), **options)
        if title:
            ax.set_title(title)
        return ax

    return draw


def _is_at_rest(result: Result) -> bool:
    return "reading" in result.data["observed_data"] and not is_sloping(
        result.data["maps"].to_dataset()["head"]
    )


def _site_pictures(result: Result) -> Iterator[Picture]:
    """Yield the maps of the field and the flow. Those of a real place lead the page."""
    grids, field = maps.maps_of(result)[0], maps.field_name(result)
    size, leads = map_size(grids), is_field_site(result)

    def mapped(name: str, **options: Any) -> Callable[[Result], Axes]:
        return _on_axes(maps.titled_field, size, name, **options)

    chances = [str(n) for n in grids if re.fullmatch(rf"{PROBABILITY}\d+", str(n))]
    yield from (("beside_lead", mapped(name)) for name in chances)
    if not _is_at_rest(result):
        large = map_size(grids, LARGE)
        yield (
            ("lead", _on_axes(maps.flow, large))
            if leads
            else ("field_maps", _on_axes(maps.flow, size))
        )
        if "head_sd" in grids:
            yield "beside_lead" if leads and not chances else "field_maps", mapped("head_sd")
    # The true and the mean field share a colour scale, and so do the two sds.
    means = [f"{field}_{name}" for name in ("true", "mean") if f"log_kappa_{name}" in grids]
    if lacks_scale(result):
        yield "beside_lead", _on_axes(maps.relative_field, size)
    else:
        for name in means[::-1]:
            yield (
                "field_maps" if leads and name != means[-1] else "beside_lead",
                mapped(name, like=means),
            )
        sds = [f"{field}_prior_sd", f"{field}_sd"]
        yield from (("field_maps", mapped(name, like=sds)) for name in sds)
        if grids["log_kappa_sd"].max() < DROWNED * grids["log_kappa_prior_sd"].max():
            yield "field_maps", mapped(sds[1], title="Posterior sd, on its own scale")
    if "paths" in result.data:
        yield "destinations", _on_axes(maps.paths, size)
    for name in [str(each) for each in grids if str(each).startswith(CAPTURE)][:MOST_SHOWN]:
        yield "destinations", _on_axes(maps.field, size, name)


def _map_pictures(result: Result) -> Iterator[Picture]:
    size = map_size(maps.maps_of(result)[0]) if has_site(result) else fit.FIT_SIZE
    if has_site(result):
        yield from _site_pictures(result)
    for name, found in model_maps(result).items():
        for statistic in ("mean", "sd")[: found["mean"].ndim]:
            yield "own_maps", _on_axes(model_map, size, name, statistic)
    # Readings in time have pictures of their own, since a map would put them on top of each other.
    if not np.isnan(stored_observations(result.data)["time"]).any():
        return
    if has_fit(result):
        yield "fit", _on_axes(maps.residuals, size)
        for quantity in fit.fitted_quantities(result):
            yield "fit", _on_axes(fit.fit, fit.FIT_SIZE, quantity)
    # These pictures are of water levels, or of a model's own values. A gauge alone has neither.
    if "loo" in result.data and result.data["observed_data"].keys() & {"head", "reading", "value"}:
        if has_site(result):
            yield "left_out", _on_axes(left_out.leverage, size)
        yield "left_out", _on_axes(left_out.left_out, fit.FIT_SIZE)


def _time_pictures(result: Result) -> Iterator[Picture]:
    size = series.SERIES_SIZE
    for state, rows in list(series.timed_readings(result).items())[:MOST_SHOWN]:
        for view in (
            *(("log-log", "semi-log") if series.is_a_test(rows) else ["linear"]),
            "residuals",
        ):
            leads = not has_site(result) and view in ("log-log", "linear")
            yield "beside_lead" if leads else "series", _on_axes(series.series, size, state, view)
    for state, quantity in series.forecast_curves(result)[: 2 * MOST_SHOWN]:
        yield "forecasts", _on_axes(series.forecast, size, state, quantity)
    if has_site(result):
        grids = maps.maps_of(result)[0]
        for name in [str(each) for each in grids if str(each).startswith(FORECAST)][
            : 2 * MOST_SHOWN
        ]:
            yield "forecasts", _on_axes(maps.field, map_size(grids), name)


def _theta_pictures(result: Result) -> Iterator[Picture]:
    names = list(theta_rows(result))
    shown = [names[at] for at in headline_unknowns(names, MOST_SHOWN)]
    yield "marginals", partial(sheets.marginals, names=shown)
    if not (is_field_site(result) and len(names) > len(shown)):
        paired = [names[at] for at in headline_unknowns(names, MOST_PAIRED)]
        yield "pairs", partial(sheets.pairs, names=paired)
    yield "traces", partial(sheets.traces, names=shown)
    if len(names) > len(shown):
        yield "narrowing", _on_axes(draws.narrowing, draws.STRIP_SIZE)
