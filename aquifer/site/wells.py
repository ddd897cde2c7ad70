"""A pumped well is a point source of water."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import as_list, as_number, as_positive, check_kind, check_label
from aquifer._support.intake.columns import FrameColumns, is_table, table_columns
from aquifer._support.intake.conversion import BORE_RADIUS, PUMPING_RATE, Converter
from aquifer.base import Array, InputError
from aquifer.site.domain import Domain
from aquifer.site.values import Value, as_value

MOST_WELLS = 200
BORE_VALUES = ("casing", "skin", "loss")
# These are shares of the site's size: a well's default radius, and the least room that the nodes
# need between a well and an edge or another well.
RADIUS = 1e-4
WELL_SEPARATION = 1e-5


@dataclass(frozen=True)
class Well:
    """A well adds or takes water at one point.

    Parameters
    ----------
    x, y
        Its place, inside the site.
    rate
        The water that it adds, so negative for pumping; or a prior on that.
    radius
        Within it, the head is that in the bore. By default 1e-4 sqrt(area of the site).
    name
        The well's name, for reports. By default ``"well_1"``, and so on.
    casing
        The radius of the pipe in which the water level moves. The well then stores water itself.
    skin
        The skin factor. It adds skin x rate / (2 pi transmissivity) to the head in the bore.
    loss
        Jacob's (1947) coefficient of the well's loss. It adds loss x rate x |rate| to that head.
        These last three may be priors. They count only for the changes in a `TransientState`.

    Examples
    --------
    >>> aq.Well(500, 300, rate=-900, name="town")
    Well(x=500.0, y=300.0, rate=-900.0, radius=None, name='town')
    >>> tested = aq.Well(500, 300, rate=0, radius=0.1, casing=0.1, skin=aq.Gaussian(0, 3))
    """

    x: float
    y: float
    rate: Value
    _: KW_ONLY
    radius: float | None = None
    name: str | None = None
    casing: Value = field(default=0.0, repr=False)
    skin: Value = field(default=0.0, repr=False)
    loss: Value = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", as_number("a well's x", self.x))
        object.__setattr__(self, "y", as_number("a well's y", self.y))
        object.__setattr__(self, "rate", as_value("a well's rate", self.rate))
        if self.radius is not None:
            as_positive("a well's radius", self.radius)
        if self.name is not None:
            check_label("a well's name", self.name)
        for key in BORE_VALUES:
            value = as_value(f"a well's {key}", getattr(self, key))
            if value != 0:
                as_value(f"a well's {key}", value, positive=key != "skin")
            object.__setattr__(self, key, value)

    @property
    def bore_values(self) -> list[tuple[str, Value]]:
        """Return the casing, the skin and the loss, with the names that they have as unknowns."""
        return [(f"{self.name}_{key}", getattr(self, key)) for key in BORE_VALUES]


def as_wells(given: Any, converter: Converter) -> list[Well]:
    """Take wells as a list, or as a table with columns x, y, rate, and any radius and name."""
    if is_table(given):
        table = table_columns("wells", given, ("x", "y", "rate"), ("radius", "name"))
        given = wells_of(table.points(converter), table, converter)
    wells = as_list("wells", given, MOST_WELLS)
    for well in wells:
        check_kind("each of the wells", well, Well, "a Well(x, y, rate)")
    return wells


def wells_of(points: Array, table: FrameColumns, converter: Converter) -> list[Well]:
    """Make a well at each point, from its row of the table.

    A radius may be NaN, and a name may be empty.
    """
    rates = table.converted("rate", PUMPING_RATE, converter)
    radii = np.full(len(rates), np.nan)
    if "radius" in table.columns:
        radii = table.converted("radius", BORE_RADIUS, converter)
    names = table.columns.get("name", [""] * len(rates))
    return [
        Well(x, y, rate, radius=None if np.isnan(radius) else float(radius), name=_label(name))
        for (x, y), rate, radius, name in zip(points, rates, radii, names, strict=True)
    ]


def well_points(wells: Sequence[Well]) -> Array:
    return np.reshape([(well.x, well.y) for well in wells], (-1, 2))


def check_wells(domain: Domain, wells: Sequence[Well], places: Sequence[str]) -> None:
    """Refuse a well that is outside, on an edge, or on another. The `places` are for messages."""
    points = well_points(wells)
    domain.check_inside(points, places, "well")
    to_edge = shapely.distance(domain.polygon.boundary, shapely.points(points))
    for number, (place, point) in enumerate(zip(places, points, strict=True)):
        if to_edge[number] < WELL_SEPARATION * domain.size:
            raise InputError(f"{place}: the well is on the edge of the domain; move it inside")
        if np.any(np.linalg.norm(points[:number] - point, axis=1) < WELL_SEPARATION * domain.size):
            raise InputError(f"{place}: there is already a well here; give one, with both rates")


def _label(name: str) -> str | None:
    return "".join(filter(str.isprintable, " ".join(name.split())))[:80] or None
