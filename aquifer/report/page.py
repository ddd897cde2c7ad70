"""The report: one HTML page that needs no other file."""

import base64
import io
from os import PathLike
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from aquifer.experiments.files import check_writable, write_text
from aquifer.experiments.result import Result
from aquifer.report import figures
from aquifer.report.prior import marginals_figure, narrowing_figure
from aquifer.report.table import prior_notes, result_tables


def write_report(result: Result, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result's report as one self-contained HTML page.

    Raises `InputError` if the file exists, unless `overwrite` is true.
    """
    check_writable([Path(path)], overwrite=overwrite)
    environment = Environment(
        loader=PackageLoader("aquifer.report", "."), autoescape=True, undefined=StrictUndefined
    )
    truth = [row["truth"] for row in result.estimates.values() if "truth" in row]
    dimension = len(result.estimates)
    both = [
        np.reshape(result.data[f"{name}/theta"].data, (-1, dimension))
        for name in ("prior", "posterior")
    ]
    page = environment.get_template("report.html").render(
        summary=result.summary,
        shape=result.draws.shape,
        tables=result_tables(result)[::-1],
        truth_known=bool(truth),
        most_shown=figures.MOST_SHOWN,
        fields=_field_images(result),
        flow=_flow_image(result),
        notes=prior_notes(result),
        marginals=_embedded(marginals_figure(both[0], both[1])),
        narrowing=dimension > figures.MOST_SHOWN and _embedded(narrowing_figure(both[0], both[1])),
        traces=_embedded(figures.trace_figure(result.draws)),
        pairs=_embedded(figures.pair_figure(result.draws, truth or None)),
        experiment=result.data.attrs["experiment"],
    )
    write_text(Path(path), page)


def _field_images(result: Result) -> dict[str, str]:
    """One image for each map, so that they can wrap on a narrow screen."""
    maps = result.data["maps"].to_dataset()
    # The maps in each group share a colour scale. The prior's sd would drown the posterior's.
    groups = [
        ("viridis", {"log_kappa_true": "Truth", "log_kappa_mean": "Posterior mean"}),
        ("magma", {"log_kappa_prior_sd": "Prior sd"}),
        ("magma", {"log_kappa_sd": "Posterior sd"}),
    ]
    images = {}
    for colours, titles in groups:
        fields = {title: maps[name] for name, title in titles.items() if name in maps}
        for title, field in fields.items():
            figure, (ax,) = figures.map_figure()
            figures.draw_field(ax, field, title, like=list(fields.values()), colours=colours)
            images[title] = _embedded(figure)
    return images


def _flow_image(result: Result) -> str:
    data = result.data.to_dict()
    wells = np.column_stack([data["/constant_data"]["x"], data["/constant_data"]["y"]])
    figure, (ax,) = figures.map_figure()
    figures.draw_flow(ax, data["/maps"]["head"], wells, "Heads, flow lines and wells")
    return _embedded(figure)


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
