"""From the [predictions] settings to what a run is asked to predict."""

from pathlib import Path

import numpy as np

from aquifer._support.columns import check_inside, filled_names, read_columns, whole_columns
from aquifer._support.own import load_own
from aquifer.base import Array, InputError
from aquifer.config.schema.data import MOST_POINTS, NamedPoint, PredictionsSection
from aquifer.config.site import check_distinct
from aquifer.estimation.quantities import Request, solve_all
from aquifer.experiments.unknowns import Unknown
from aquifer.inversion.darcy import Model
from aquifer.site.grid import lay_grid
from aquifer.site.site import Site


def build_request(
    section: PredictionsSection, site: Site, unknowns: list[Unknown], first: int
) -> Request:
    """The unknowns start at entry `first` of theta."""
    points, names = named_points(section.points or [], site, "predictions.points", "point")
    functions = [load_own("predictions.functions", each) for each in section.functions or []]
    labels = [
        own.source.name if own.source else getattr(own.function, "__name__", "<lambda>")
        for own in functions
    ]
    labels = [f"function_{n}" if name == "<lambda>" else name for n, name in enumerate(labels, 1)]
    check_distinct(labels, "of predictions.functions")
    check_distinct(names, "of predictions.points")
    return Request(
        points=points,
        point_names=names,
        functions=dict(zip(labels, functions, strict=True)),
        unknowns={each.name: (at, each.logarithmic) for at, each in enumerate(unknowns, first)},
        grid=lay_grid(site, section.grid),
        level=section.level,
        solves=section.solves,
    )


def named_points(
    given: list | str, site: Site, key: str, noun: str
) -> tuple[Array, tuple[str, ...]]:
    """Points in the site, from a file or a list, each with its name or else a numbered one."""
    if isinstance(given, str):
        table = read_columns(Path(given), ("x", "y"), ("name",), MOST_POINTS)
        points = whole_columns(Path(given), table, ("x", "y"))
        names = table.texts.get("name", [""] * len(points))
        places = [f"{given}, line {line}" for line in table.lines]
    else:
        pairs = [(each.x, each.y) if isinstance(each, NamedPoint) else each for each in given]
        points, names = np.reshape(pairs, (-1, 2)), [getattr(each, "name", "") for each in given]
        places = [f"{key}.{number}" for number in range(1, len(given) + 1)]
    check_inside(site, points, places, noun)
    return points, filled_names(names, noun)


def try_functions(model: Model, request: Request, theta: Array) -> None:
    """Find a slip in the user's functions now, rather than after the sampling."""
    for why in solve_all(model, request, theta[None]).failures.values():
        raise InputError(f"predictions.functions: {why}")
