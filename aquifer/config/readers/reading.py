"""The readers of one experiment's files share a coordinate system, units, and an account of their
work.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aquifer._support.columns import is_in_degrees
from aquifer._support.units import (
    METRES,
    SECONDS,
    SMALL_UNITS,
    SQUARE_METRES,
    length_factor,
    length_unit,
    per_time,
)
from aquifer.base import Array, InputError
from aquifer.site import crs
from aquifer.site.site import site_units
from aquifer.storage.account import account_of, account_text
from stein_cf.io import Table

# A projection may misstate distances by this much. Web maps are off by 30% at latitude 40.
WORST_SCALE = 0.01


@dataclass
class Reading:
    """This brings every coordinate to the site's system, `working`, and lists what was done.

    Attributes
    ----------
    assumed, degrees
        The systems to assume for coordinates that state none, if they are lengths or degrees.
    extent
        The corners of the box round the outline, in the `assumed` system.
    accounts
        How each file was read, as `account_of` gives it.
    copies
        The text of each grid and each state's readings, for the result to keep.
    """

    units: dict[str, str] = field(default_factory=dict)
    working: str | None = None
    assumed: str | None = None
    degrees: str = crs.LONGITUDE_LATITUDE
    extent: Array | None = None
    accounts: list[dict[str, Any]] = field(default_factory=list)
    copies: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # The user stated this unit. A projection may set another later.
        self.stated_length = self.units.get("length")

    @property
    def known_units(self) -> dict[str, str]:
        """Return the units, with heads in the stated unit of length unless they have their own."""
        return ({"head": self.stated_length} if self.stated_length else {}) | self.units

    def choose_system(
        self, stated: str | None, outline: Array, own: str | None, place: str
    ) -> None:
        """Choose the working system, from the `stated` domain.crs and an outline in the system
        `own`.
        """
        own = None if own == crs.LOCAL else own
        stated = None if stated == crs.LOCAL else stated
        given = stated or own
        if given is None or not len(outline):
            return
        if crs.is_geographic(given) and given != crs.SOME_DEGREES:
            self.degrees = given
        own = self.degrees if own == crs.SOME_DEGREES else own or given
        self.working = self.assumed = given
        if crs.is_geographic(given):
            self.working = self.assumed = crs.suitable_projection(outline, own, place)
        elif (error := crs.scale_error(self._to(outline, own, place), given, place)) > WORST_SCALE:
            wrong = f"{crs.describe(given)} misstates distances here by {error:.0%}"
            if stated:
                self.warnings.append(
                    f"{wrong}. Give a domain.crs that suits the site, such as UTM."
                )
            else:
                self.working = crs.suitable_projection(outline, own, place)
                self.note(f"{wrong}, so the site is in another projection.")
        self.units = site_units(self.units, self.working)
        inside = crs.transform(outline, own, self.assumed, place)
        self.extent = np.array([inside.min(axis=0), inside.max(axis=0)])

    def located(self, points: Any, place: str, own: str | None = None) -> Array:
        """Bring (n, 2) points to the working system.

        They are in the system `own`, or state none.
        """
        points = np.reshape(points, (-1, 2)).astype(float)
        if not len(points) or own == crs.LOCAL:
            return points
        if self.working is None:
            if own and crs.is_geographic(own):
                raise InputError(
                    f"{place}: it has longitude and latitude, but the outline states no coordinate "
                    'system; set domain.crs to the outline\'s, such as "EPSG:32612", or give x '
                    "and y in the outline's own lengths"
                )
            return points
        in_degrees = own == crs.SOME_DEGREES or (own is None and self._are_degrees(points))
        source = self.degrees if in_degrees else own or self.assumed
        assert source
        if source != self.working:
            self.note(
                f"{place} was projected from {crs.describe(source)} to "
                f"{crs.describe(self.working)}."
            )
        return self._to(points, source, place)

    def table_points(self, table: Table, own: str | None) -> Array:
        """Return a table's x and y in the site's system and unit. None of them may be missing."""
        own = own or system_of(table)
        unit = crs.length_unit_of(own) if own else self.units.get("length")
        x, y = (self.lengths(table, k, unit or length_unit(table.titles["x"])) for k in ("x", "y"))
        return self.located(np.column_stack([x, y]), table.path.name, own)

    def lengths(self, table: Table, key: str, wanted: str | None) -> Array:
        """Return a column in the `wanted` unit, if both that and the column's own are known."""
        return table.columns[key] * self.length_factor(table.titles[key], table.path, wanted)

    def length_factor(self, title: str, file: Path, wanted: str | None) -> float:
        unit = length_unit(title)
        if not (unit and wanted) or unit == wanted:
            return 1.0
        self.note(f"{title!r} in {file.name} was converted to {wanted}.")
        return length_factor(unit, wanted)

    def per_time_factor(self, title: str, file: Path, power: int) -> float:
        """Return the factor from a column's unit to the site's length^`power` / time, or 1 if
        unknown.
        """
        amounts = SQUARE_METRES if power == 2 else METRES
        unit = per_time(title, "|".join(amounts))
        length, time = self.units.get("length"), self.units.get("time")
        if not unit:
            return 1.0
        if not (length and time):
            doubt = (
                f"{title!r} in {file.name} was taken as it stands. If the site has other "
                "units, state units.length and units.time, and it is converted."
            )
            if unit[0] in SMALL_UNITS:  # No site is measured in centimetres or the like.
                self.warnings.append(doubt)
            else:
                self.note(doubt)
            return 1.0
        factor = amounts[unit[0]] / METRES[length] ** power * SECONDS[time] / SECONDS[unit[1]]
        if not np.isclose(factor, 1):
            wanted = f"{length}2/{time}" if power == 2 else f"{length}/{time}"
            self.note(f"{title!r} in {file.name} was converted to {wanted}.")
        return factor

    def record(self, table: Table) -> None:
        """Record how a table was read, once its rows are settled."""
        account = account_of(table)
        if account not in self.accounts:
            self.accounts.append(account)
            self.note(account_text(account))
        self.warnings += [doubt for doubt in table.doubts if doubt not in self.warnings]

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def _to(self, points: Array, source: str, place: str) -> Array:
        assert self.working
        return crs.transform(points, source, self.working, place)

    def _are_degrees(self, points: Array) -> bool:
        """Tell whether points are in the range of degrees, and as lengths would be far from the
        site.
        """
        assert self.extent is not None
        margin = np.ptp(self.extent, axis=0).max()
        near = (points > self.extent[0] - margin) & (points < self.extent[1] + margin)
        return crs.could_be_degrees(points) and not near.all(axis=1).any()


def system_of(table: Table) -> str | None:
    """Return the mark for degrees if the titles of x and y say so, and otherwise None."""
    return crs.SOME_DEGREES if all(is_in_degrees(table.titles[key]) for key in ("x", "y")) else None
