"""This finds a table's columns under whatever names people give them, in a file or a DataFrame."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np

from aquifer._support.units import SMALL_UNITS, length_factor, length_unit
from aquifer.base import Array, InputError
from stein_cf.arguments import brief_repr
from stein_cf.io import column_name

# These are the titles that each column may have. Case, spaces, punctuation and units do not count.
NAMES = {
    "x": "x easting east eastings xcoord xcoordinate coordx utmx xutm utme utmeasting pointx",
    "y": "y northing north northings ycoord ycoordinate coordy utmy yutm utmn utmnorthing pointy",
    "head": "head waterlevel level heads hydraulichead piezometrichead observedhead measuredhead "
    "groundwaterlevel gwlevel gwl wl watertable watertableelevation waterlevelelevation "
    "groundwaterelevation h",
    "drawdown": "drawdown dd ddn s",
    "depth": "depthtowater dtw depthtogroundwater waterdepth dip depth",
    "datum": "datum toc topofcasing casingelevation measuringpoint mpelevation referenceelevation "
    "groundlevel groundelevation surfaceelevation landsurface elevation",
    "value": "value observed observation measured data",
    "sd": "sd std stdev stddev standarddeviation sigma uncertainty",
    "kappa": "kappa transmissivity t trans permeability k",
    "conductivity": "conductivity hydraulicconductivity hk kh kappa permeability k",
    "log_kappa": "logkappa lnkappa lntransmissivity lnt lnk ln",
    "log10_kappa": "log10kappa log10transmissivity log10t log10k log10",
    "log_sd": "logsd sdlog lnsd sdln sdlogkappa logkappasd sdlnt",
    "factor": "factor errorfactor",
    "rate": "rate q",
    "radius": "radius",
    "ring": "ring",
    "zone": "zone",
    "name": "name well wellname wellid wellno wellnumber borehole piezometer station stationid "
    "site siteid siteno id label point",
}
# These titles stand for x and y if a file has no other columns that could be those.
IN_DEGREES = {
    "x": "longitude lon long lng longdd londd declongva decimallongitude",
    "y": "latitude lat latdd declatva decimallatitude",
}
TEXTS = ("name", "zone")
UNIT_IN_TITLE = re.compile(
    r"(_in)?[_,/ ]+([kcm]?m|ft|feet|met(re|er)s|m?(a?m?sl|aod|ahd|bgl|bgs|btoc)|deg|gpm|cfs"
    r"|((m|ft)[23\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}]|l)(_per_|[_/])?(s|h|d|day))"
    r"(_(a?m?sl|aod|ahd|bgl|bgs|btoc))?$"
)
# This matches a title that says "depth", or abbreviates "below ground level" or the like.
DOWNWARDS = re.compile(
    r"depth(?! averag)|drawdown|"
    r"below(?! (mean )?sea)|(?<![a-z])(dtw|dip|(m|ft)?b ?(g ?[ls]?|ls|to?c|mp|rp|d)"
    r"|u ?(gok|rok|pok|mp))(?![a-z])"
)
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\xa0]")


@dataclass(frozen=True)
class HeaderNames:
    """This gives our own names to the cells of a header. It gives none if a required column is
    absent.

    `given` has the user's own name for any column. With `degrees`, longitude and latitude will do
    for x and y. `place` and `advice` are for messages.
    """

    place: str
    required: Sequence[str]
    optional: Sequence[str]
    given: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""
    degrees: bool = False

    def __call__(self, cells: list[str]) -> list[str]:
        names = [""] * len(cells)
        if not all(self._matches(key, cells) for key in (*self.required, *self.given)):
            return names
        found = {key: self._matches(key, cells) for key in (*self.required, *self.optional)}
        taken = {found[key][0] for key in self.given}
        for key, places in found.items():
            places = [at for at in places if key in self.given or at not in taken]
            if len(places) > 1 and key not in TEXTS:
                rivals = " and ".join(repr(cells[at]) for at in places[:3])
                raise InputError(
                    f"{self.place}: more than one column could be {key}: {rivals}; "
                    f"keep one{self.advice}"
                )
            if places:
                names[places[0]] = key
        return names

    def missing(self, cells: list[str]) -> list[str]:
        keys = dict.fromkeys([*self.required, *self.given])
        return [key for key in keys if not self._matches(key, cells)]

    def _matches(self, key: str, cells: list[str]) -> list[int]:
        """Return the positions of the cells that match this column best."""
        filled = {at: cell for at, cell in enumerate(cells) if cell}
        if key in self.given:
            wanted = self.given[key]
            exact = [at for at, cell in filled.items() if _same(cell, wanted)]
            return exact or [
                at for at, c in filled.items() if column_name(c) == column_name(wanted)
            ]
        usual = _usual(NAMES[key])
        places = [at for at, cell in filled.items() if bare_name(cell) in usual]
        if key == "head":
            places = [at for at in places if not is_depth(cells[at])]
        if key == "depth":  # A title such as "Water level (m bgl)" also means a depth.
            heads = _usual(NAMES["head"])
            places += [at for at, c in filled.items() if bare_name(c) in heads and is_depth(c)]
        if not places and self.degrees and key in IN_DEGREES:
            return [at for at, cell in filled.items() if bare_name(cell) in _usual(IN_DEGREES[key])]
        places.sort(key=lambda at: usual.get(bare_name(cells[at]), 0))
        return [at for at in places if column_name(cells[at]) == key] or places


@lru_cache(maxsize=4096)
def bare_name(title: str) -> str:
    """Return a title without its unit, case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", UNIT_IN_TITLE.sub("", column_name(title)))


def is_depth(title: str) -> bool:
    """Tell whether the title says that its column is measured downwards."""
    return DOWNWARDS.search(" ".join(re.findall(r"[^\W_]+", title.casefold()))) is not None


def is_in_degrees(title: str) -> bool:
    named = any(bare_name(title) in _usual(names) for names in IN_DEGREES.values())
    return (
        named or re.search(r"\N{DEGREE SIGN}|(?<![a-z])deg(rees)?\b", title.casefold()) is not None
    )


@cache
def _usual(names: str) -> dict[str, int]:
    """Return each of these names with its rank."""
    return {name: rank for rank, name in enumerate(names.split())}


def is_table(given: Any) -> bool:
    """Tell whether this is a DataFrame or a dictionary of columns."""
    return hasattr(given, "columns") or isinstance(given, Mapping)


def has_columns(table: Any, *keys: str) -> bool:
    return any(HeaderNames("the table", keys, ())([str(title) for title in _titles(table)]))


def table_columns(
    name: str, table: Any, required: Sequence[str], optional: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return those of the wanted columns that the table has: "name" as text, and the others as
    floats.

    Only an optional column may have blanks, which are NaN, or empty names. If the titles state
    units, an sd is put in that of its head, and the other lengths in that of x.
    """
    titles = _titles(table)
    keys = HeaderNames(name, required, optional)([str(title) for title in titles])
    if not any(keys):
        message = f"{name} needs the columns {', '.join(required)}; it has "
        message += ", ".join(map(repr, titles[:20]))
        if "head" in required and any(is_depth(str(title)) for title in titles):
            message += ". A depth is no head: subtract it from the elevation of its datum"
        raise InputError(message)
    columns: dict[str, np.ndarray] = {}
    for key, title in zip(keys, titles, strict=True):
        if key == "name":
            columns[key] = np.array([plain_name(cell) for cell in table[title]], dtype=object)
        elif key:
            columns[key] = _numbers(f"{name}, column {title!r}", table[title], key in required)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{name}: the columns differ in length")
    units = {key: length_unit(str(title)) for key, title in zip(keys, titles, strict=True)}
    for key, leader in (("sd", "head"), ("sd", "value"), ("y", "x"), ("radius", "x")):
        if (unit := units.get(key)) and (wanted := units.get(leader)):
            columns[key] = columns[key] * length_factor(unit, wanted)
        elif unit in SMALL_UNITS and leader in columns:
            raise InputError(f"{name}: {key} is in {unit}; state the unit of {leader} in its title")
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
    """Tell whether a cell is None, NaN, or pandas' own mark for a missing value."""
    return cell is None or str(cell) in ("", "nan", "<NA>")


def _same(left: str, right: str) -> bool:
    return left.casefold().split() == right.casefold().split()
