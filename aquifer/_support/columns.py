"""Finding columns under whatever names people give them, in a file or in a DataFrame."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aquifer.base import Array, InputError
from stein_cf.arguments import brief_repr
from stein_cf.io import column_name

# The first name of each is our own. Case, spaces, punctuation and units do not count.
NAMES = {
    "x": "x easting east eastings xcoord xcoordinate coordx utmx xutm utme utmeasting pointx",
    "y": "y northing north northings ycoord ycoordinate coordy utmy yutm utmn utmnorthing pointy",
    "head": "head waterlevel level heads hydraulichead piezometrichead observedhead measuredhead "
    "groundwaterlevel gwlevel gwl wl watertable watertableelevation waterlevelelevation "
    "groundwaterelevation h",
    "value": "value observed observation measured data",
    "sd": "sd std stdev stddev standarddeviation sigma uncertainty",
    "rate": "rate q",
    "radius": "radius",
    "ring": "ring",
    "name": "name well wellname wellid wellno wellnumber borehole piezometer station stationid "
    "site siteid siteno id label point",
}
UNIT = re.compile(r"_(m|ft|km|masl|mamsl)$")
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\xa0]")


@dataclass(frozen=True)
class Columns:
    """Gives the cells of a header our names, or none if it lacks a required column.

    `given` has the user's own name for any column. `place` and `advice` are for messages.
    """

    place: str
    required: Sequence[str]
    optional: Sequence[str]
    given: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""

    def __call__(self, cells: list[str]) -> list[str]:
        found = {key: self._matches(key, cells) for key in (*self.required, *self.optional)}
        names = [""] * len(cells)
        if not all(found[key] for key in (*self.required, *self.given)):
            return names
        taken = {found[key][0] for key in self.given}
        for key, places in found.items():
            places = [at for at in places if key in self.given or at not in taken]
            if len(places) > 1 and key != "name":
                rivals = " and ".join(repr(cells[at]) for at in places[:3])
                raise InputError(
                    f"{self.place}: more than one column could be {key}: {rivals}; "
                    f"keep one{self.advice}"
                )
            if places:
                names[places[0]] = key
        return names

    def _matches(self, key: str, cells: list[str]) -> list[int]:
        """The cells that could be this column; only those that match best, if some match better."""
        wanted = self.given.get(key, key)
        usual = [] if key in self.given else NAMES[key].split()
        plain = [re.sub(r"[\W_]", "", UNIT.sub("", column_name(cell))) for cell in cells]
        tiers = (
            [at for at, c in enumerate(cells) if key in self.given and _same(c, wanted)],
            [at for at, cell in enumerate(cells) if column_name(cell) == column_name(wanted)],
            [at for name in usual for at, cell in enumerate(plain) if cell == name],
        )
        return next(filter(None, tiers), [])


def is_table(given: Any) -> bool:
    """A DataFrame, or a dictionary of columns."""
    return hasattr(given, "columns") or isinstance(given, Mapping)


def has_columns(table: Any, *keys: str) -> bool:
    return any(Columns("the table", keys, ())([str(title) for title in _titles(table)]))


def table_columns(
    name: str, table: Any, required: Sequence[str], optional: Sequence[str]
) -> dict[str, np.ndarray]:
    """The columns that it has: "name" as text, and the others as floats.

    Only an optional column may have blanks, which are NaN, or empty names.
    """
    titles = _titles(table)
    keys = Columns(name, required, optional)([str(title) for title in titles])
    if not any(keys):
        found = ", ".join(map(repr, titles[:20]))
        raise InputError(f"{name} needs the columns {', '.join(required)}; it has {found}")
    columns: dict[str, np.ndarray] = {}
    for key, title in zip(keys, titles, strict=True):
        if key == "name":
            columns[key] = np.array([plain_name(cell) for cell in table[title]], dtype=object)
        elif key:
            columns[key] = _numbers(f"{name}, column {title!r}", table[title], key in required)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{name}: the columns differ in length")
    return columns


def plain_name(cell: Any) -> str:
    return "" if _is_blank(cell) else UNPRINTABLE.sub(" ", str(cell)).strip()


def _titles(table: Any) -> list[Any]:
    return list(getattr(table, "columns", table))


def _numbers(place: str, column: Any, whole: bool) -> Array:
    numbers = []
    for row, cell in enumerate(np.atleast_1d(np.asarray(column, dtype=object))):
        if _is_blank(cell) and whole:
            raise InputError(f"{place}, row {row}: the value is missing; fill or drop the row")
        try:
            numbers.append(np.nan if _is_blank(cell) else float(cell))
        except (TypeError, ValueError):
            raise InputError(f"{place}, row {row}: {brief_repr(cell)} is not a number") from None
        if np.isinf(numbers[-1]):
            raise InputError(f"{place}, row {row}: the value is infinite")
    return np.array(numbers)


def _is_blank(cell: Any) -> bool:
    """None, NaN, or pandas' own mark for a missing value."""
    return cell is None or str(cell) in ("", "nan", "<NA>")


def _same(left: str, right: str) -> bool:
    return left.casefold().split() == right.casefold().split()
