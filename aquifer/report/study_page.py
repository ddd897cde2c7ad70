"""A study's report compares its cells."""

from aquifer.report import study_tables
from aquifer.report.comparison_page import comparison_parts, maps_side_by_side
from aquifer.report.html import embed, render
from aquifer.report.pictures import comparisons
from aquifer.report.pictures.comparisons import CURVE_SIZE, MOST_DRAWN, rows_size
from aquifer.report.pictures.style import offscreen
from aquifer.studies.result import StudyResult


def study_page(study: StudyResult) -> str:
    cells = study_tables.headline_rows(study).groupby("quantity", sort=False).size()
    return render(
        "study.html",
        title="Study report",
        summary=study.summary,
        checked="on mixing, on the solver" if study.maps else "on mixing",
        remarks=study_tables.study_notes(study),
        intervals={
            name: embed(comparisons.intervals(study, name, ax=offscreen(rows_size(count))))
            for name, count in cells.items()
        },
        maps=maps_side_by_side(study.maps, {}),
        comparisons=list(map(comparison_parts, study.comparisons)),
        curves=_error_images(study),
        means=study_tables.means_table(study),
        errors=study_tables.errors_table(study),
        rates=study_tables.rates_table(study),
        failures=study_tables.failures_table(study),
        most_drawn=MOST_DRAWN,
        most_rows=study_tables.MOST_PAGE_ROWS,
    )


def _error_images(study: StudyResult) -> dict[str, str]:
    if not len(cells := study.errors["cell"].unique()):
        return {}
    images = {"each cell": comparisons.errors(study, ax=offscreen(rows_size(len(cells) + 1)))}
    for cell in study.rates["cell"].unique()[:MOST_DRAWN]:
        images[f"against the draws, for {cell}"] = comparisons.convergence(
            study, cell, ax=offscreen(CURVE_SIZE)
        )
    return {title: embed(ax) for title, ax in images.items()}
