"""What reading one experiment's files shares: a coordinate system, units, and the account."""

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

WORST_SCALE = 0.01  # The error in a projection's distances. Web maps' is 30% at 40 degrees.


@dataclass
class Reading:
    """Brings every coordinate to the site's system, `working`, and lists what was done.

    Attributes
    ----------
    assumed, degrees
        The systems of coordinates that state none: if they are lengths, and if they are degrees.
    extent
        Of the outline, in the first of those.
    accounts
        For each file, as `account_of` gives it.
    copies
        By name, the text of each grid and each state's readings, for the result to keep.
    """

    units: dict[str, str] = field(default_factory=dict)
    working: str | None = None
    assumed: str | None = None
    degrees: str = crs.DEGREES
    extent: Array | None = None
    accounts: list[dict[str, Any]] = field(default_factory=list)
    copies: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.stated_length = self.units.get("length")  # By the user, and not by a projection.

    @property
    def known_units(self) -> dict[str, str]:
        """Heads are in the unit of length that the user stated, unless they have their own."""
        return ({"head": self.stated_length} if self.stated_length else {}) | self.units

    def choose_system(
        self, stated: str | None, outline: Array, own: str | None, place: str
    ) -> None:
        """From domain.crs, and from an outline that is in the system `own`."""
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
        """(n, 2) points that are in the system `own`, or that state none."""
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
        """A table's x and y, in the site's system and unit. None of them may be missing."""
        own = own or system_of(table)
        unit = crs.length_unit_of(own) if own else self.units.get("length")
        x, y = (self.lengths(table, k, unit or length_unit(table.titles["x"])) for k in ("x", "y"))
        return self.located(np.column_stack([x, y]), table.path.name, own)

    def lengths(self, table: Table, key: str, wanted: str | None) -> Array:
        """A column, in the `wanted` unit if that and its own are known."""
        return table.columns[key] * self.length_factor(table.titles[key], table.path, wanted)

    def length_factor(self, title: str, file: Path, wanted: str | None) -> float:
        unit = length_unit(title)
        if not (unit and wanted) or unit == wanted:
            return 1.0
        self.note(f"{title!r} in {file.name} was converted to {wanted}.")
        return length_factor(unit, wanted)

    def per_time_factor(self, title: str, file: Path, power: int) -> float:
        """To the site's length^`power` / time, if those and the column's are known."""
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
            if unit[0] in SMALL_UNITS:  # No site is in those.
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
        """Once its rows are settled."""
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
        """They are within the range of degrees, and as lengths would be nowhere near the site."""
        assert self.extent is not None
        margin = np.ptp(self.extent, axis=0).max()
        near = (points > self.extent[0] - margin) & (points < self.extent[1] + margin)
        return crs.could_be_degrees(points) and not near.all(axis=1).any()


def system_of(table: Table) -> str | None:
    """Degrees, if the titles of x and y say so."""
    return crs.SOME_DEGREES if all(is_in_degrees(table.titles[key]) for key in ("x", "y")) else None
