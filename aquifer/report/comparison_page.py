"""This makes the page that compares priors, parts of which a study's report shares."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from aquifer.comparison.compare import VALIDATIONS, Comparison
from aquifer.report import prior_tables
from aquifer.report.html import embed, render
from aquifer.report.pictures import comparisons, maps
from aquifer.report.pictures.comparisons import MOST_DRAWN, rows_size
from aquifer.report.pictures.drawing import map_size
from aquifer.report.pictures.style import offscreen, wrap_label

MOST_COMPARED_QUANTITIES = 6


def comparison_page(comparison: Comparison) -> str:
    counts = comparison.predictions.groupby("quantity", sort=False).size()[
        :MOST_COMPARED_QUANTITIES
    ]
    return render(
        "comparison.html",
        title="Priors compared",
        summary={"warnings": comparison.warnings},
        checked="on the evidence, on cross-validation",
        remarks=[],
        comparison=comparison_parts(comparison),
        intervals={
            name: embed(comparisons.intervals(comparison, str(name), ax=offscreen(rows_size(n))))
            for name, n in counts.items()
        },
        maps=maps_side_by_side(comparison.maps, comparison._sites),
    )


def comparison_parts(comparison: Comparison) -> dict[str, Any]:
    return {
        "verdict": comparison.verdict,
        "warnings": comparison.warnings,
        "table": comparison._table(),
        "scores": prior_tables.scores_table(comparison),
        "averaged": prior_tables.averaged_table(comparison),
        "validation": VALIDATIONS[comparison.validation],
    }


def maps_side_by_side(
    grids: Mapping[str, xr.Dataset], sites: Mapping[str, xr.Dataset]
) -> dict[str, str]:
    """Draw each run's mean and sd. The means share one colour scale, and the sds another."""
    images = {}
    for label, own in list(grids.items())[: MOST_DRAWN + 1]:
        site = sites.get(label, next(iter(sites.values()), None))
        field = "log_kappa" if site is None else maps.field_name_on(own, site)
        shown = [each.assign(maps.in_log10(each, site)) for each in grids.values()]
        for name in (f"{field}_mean", f"{field}_sd"):
            like = [each[name] for each in shown]
            ax = maps.field_on_site(own, site, name, like, offscreen(map_size(own)))
            title = ax.get_title()
            ax.set_title(f"{wrap_label(label, 40)}\n{title}", fontsize=10)
            images[f"{label}: {title}"] = embed(ax)
    return images
