"""`Points` are named places on a site, where heads are observed or predicted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import as_array
from aquifer._support.intake.columns import has_columns, is_table, plain_name, table_columns
from aquifer._support.intake.conversion import Converter
from aquifer._support.intake.units import METRES
from aquifer.base import Array, InputError
from aquifer.site.domain import Domain

MOST_POINTS = 2000


@dataclass(frozen=True)
class Points:
    """This holds (n, 2) `coordinates`, and a name for each.

    If they came from a table whose titles state a `unit`, they are in that until a site takes them.
    """

    coordinates: Array
    names: tuple[str, ...]
    unit: str | None = None

    def __len__(self) -> int:
        return len(self.names)

    def records(self) -> list[dict[str, Any]]:
        """Return each point as a dictionary, in the form that an experiment file lists it."""
        pairs = zip(self.coordinates.tolist(), self.names, strict=True)
        return [{"x": x, "y": y, "name": name} for (x, y), name in pairs]

    def taken_in(self, domain: Domain, argument: str, noun: str) -> tuple["Points", list[str]]:
        """Return the points as `Domain.take_in` moves them, with its note."""
        places = [f"{argument}[{row}]" for row in range(len(self))]
        wanted = domain.units.get("length")
        factor = METRES[self.unit] / METRES[wanted] if self.unit and wanted else 1
        coordinates, notes = domain.take_in(factor * self.coordinates, places, noun)
        return Points(coordinates, self.names), notes


def name_points(coordinates: Array, names: Any, noun: str) -> Points:
    """Name the points. Each blank gets a name such as "well_3", as do all if `names` is None."""
    return Points(
        coordinates, filled_names([""] * len(coordinates) if names is None else names, noun)
    )


def filled_names(names: Sequence[str | None], noun: str) -> tuple[str, ...]:
    return tuple(name or f"{noun}_{number}" for number, name in enumerate(names, start=1))


def as_points(argument: str, given: Any, noun: str) -> Points:
    """Take points as rows of (x, y), as a table with columns x, y and any name, or as {name: (x,
    y)}.
    """
    if isinstance(given, Points):
        return given
    names: Any = None
    converter = Converter()
    if isinstance(given, Mapping) and not has_columns(given, "x", "y"):
        names = [plain_name(name) for name in given]
        given = list(given.values())
    elif is_table(given):
        table = table_columns(argument, given, ("x", "y"), ("name",))
        names, given = table.columns.get("name"), table.points(converter)
    elif isinstance(given, shapely.Point | shapely.MultiPoint):
        given = shapely.get_coordinates(given)
    coordinates = as_array(argument, given)
    if coordinates.size and (coordinates.ndim > 2 or coordinates.shape[-1:] != (2,)):
        raise InputError(f"{argument} must be rows of (x, y), not of shape {coordinates.shape}")
    if coordinates.size > 2 * MOST_POINTS:
        raise InputError(f"{argument} has {len(coordinates):,} rows; the limit is {MOST_POINTS}")
    points = name_points(coordinates.reshape(-1, 2), names, noun)
    return replace(points, unit=converter.units.get("length"))


def even_wells(domain: Domain) -> Points:
    """Return the points of a 6 by 6 grid that are inside the domain, or of a finer one until 18
    are.
    """
    lower, upper = domain.extent
    side = 6
    while True:
        unit = (np.indices((side, side)).reshape(2, -1).T + 1) / (side + 1)
        points = lower + unit * (upper - lower)
        inside = domain.contains(points)
        if inside.sum() >= 18:
            return name_points(points[inside], None, "well")
        side += 1 + side // 10
