"""This finds a table's columns under whatever names people give them, in a file or a DataFrame."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from unicodedata import normalize

import numpy as np

from aquifer._support.intake.conversion import COORDINATE, Converter, Dimension
from aquifer._support.intake.missing import LARGEST_REAL, without_marks
from aquifer._support.intake.titles import bare_name, is_called, is_depth, is_time, parse_title
from aquifer.base import Array, InputError, Mask
from stein_cf.arguments import brief_repr
from stein_cf.io import column_name, summary_rows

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
    "ground": "ground groundlevel groundelevation surfaceelevation landsurface elevation altitude "
    "surface gse toc topofcasing casingelevation measuringpoint mpelevation referenceelevation z",
    "screen": "screendepth screen depthofscreen screentop screenbottom filterdepth welldepth "
    "totaldepth boredepth screenlevel",
    "date": "date datetime timestamp measurementdate readingdate obsdate sampledate year",
    "distance": "distance r dist radialdistance distancetowell distancefromwell",
    "value": "value observed observation measured data",
    "sd": "sd std stdev stddev standarddeviation sigma uncertainty",
    "log_sd": "logsd sdlog lnsd sdln sdlogkappa logkappasd sdlnt",
    "factor": "factor errorfactor",
    "rate": "rate q",
    "radius": "radius",
    "ring": "ring",
    "zone": "zone",
    "part": "reach segment part branch reachid segmentid partid reachno segmentno seg line lineid "
    "river rivername stream streamname tributary canal drain ditch fid feature id name",
    "name": "name well wellname wellid wellno wellnumber borehole piezometer station stationid "
    "site siteid siteno id label point",
}
# These titles stand for x and y if a file has no other columns that could be those.
IN_DEGREES = {
    "x": "longitude lon long lng longdd londd declongva decimallongitude",
    "y": "latitude lat latdd declatva decimallatitude",
}
TEXTS = ("name", "zone", "part", "date", "time", "screen", "ground")
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\xa0]")


@dataclass(frozen=True)
class HeaderNames:
    """This gives our own names to the cells of a header. It gives none if a required column is
    absent.

    `given` has the user's own title for any column, and the header must have it. `preferred` has
    such titles too, for a header that happens to have them. With `degrees`, longitude and latitude
    will do for x and y. `place` and `advice` are for messages.
    """

    place: str
    required: Sequence[str]
    optional: Sequence[str]
    given: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""
    degrees: bool = False
    preferred: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, cells: list[str]) -> list[str]:
        names = [""] * len(cells)
        if not all(self._matches(key, cells) for key in (*self.required, *self.given)):
            return names
        found = {key: self._matches(key, cells) for key in (*self.required, *self.optional)}
        taken = {found[key][0] for key in self.given}
        for key, places in found.items():
            places = [at for at in places if key in self.given or not (at in taken or names[at])]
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
        if title := self.given.get(key) or self.preferred.get(key):
            places = titled(title, cells)
            if places or key in self.given:
                return places
        if key == "time":
            return [at for at, cell in filled.items() if is_time(cell)]
        usual = _usual(NAMES.get(key, ""))
        places = [at for at, cell in filled.items() if is_called(cell, usual)]
        if key == "head":
            places = [at for at in places if not is_depth(cells[at])]
        if key == "depth":  # A title such as "Water level (m bgl)" also means a depth.
            heads = _usual(NAMES["head"])
            places += [at for at, c in filled.items() if is_called(c, heads) and is_depth(c)]
        if not places and self.degrees and key in IN_DEGREES:
            return [at for at, cell in filled.items() if is_called(cell, _usual(IN_DEGREES[key]))]
        places.sort(key=lambda at: usual.get(bare_name(cells[at]), 0))
        exact = [at for at in places if column_name(cells[at]) == key]
        return exact or [at for at in places if parse_title(cells[at]).is_understood] or places


def titled(wanted: str, cells: Sequence[str]) -> list[int]:
    """Return the positions of the cells that have the title which a user gave.

    The user may have left out its unit, or a shapefile may have cut it short.
    """
    tests = (
        lambda cell: cell.casefold().split() == wanted.casefold().split(),
        lambda cell: column_name(cell) == column_name(wanted),
        lambda cell: is_called(cell, [bare_name(wanted)]) and not parse_title(wanted).remark,
    )
    found = ([at for at, cell in enumerate(cells) if cell and test(cell)] for test in tests)
    return next(filter(None, found), [])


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


@dataclass(frozen=True)
class FrameColumns:
    """This holds a DataFrame's `columns` and `titles` by our names, and its `name` for messages."""

    name: str
    columns: dict[str, np.ndarray]
    titles: dict[str, str]

    def converted(self, key: str, dimension: Dimension, converter: Converter) -> Array:
        """Return a column in the converter's units."""
        return self.columns[key] * converter.factor(self.titles[key], dimension, self.name)

    def points(self, converter: Converter) -> Array:
        """Return x and y as rows, in the converter's unit of length."""
        return np.column_stack([self.converted(key, COORDINATE, converter) for key in "xy"])


def table_columns(
    name: str,
    table: Any,
    required: Sequence[str],
    optional: Sequence[str],
    given: Mapping[str, str] | None = None,
) -> FrameColumns:
    """Return those of the wanted columns that the table has: "name" as text, and the others as
    floats.

    Only an optional column may have missing values, which are NaN, or empty names. A row of totals
    is left out.
    """
    titles = _titles(table)
    keys = HeaderNames(name, required, optional, given or {})([str(title) for title in titles])
    if not any(keys):
        message = f"{name} needs the columns {', '.join(required)}; it has "
        message += ", ".join(map(repr, titles[:20]))
        if "head" in required and any(is_depth(str(title)) for title in titles):
            message += ". A depth is no head: subtract it from the elevation of its datum"
        raise InputError(message)
    found = {key: title for key, title in zip(keys, titles, strict=True) if key}
    columns = {
        key: np.array([plain_name(cell) for cell in table[title]], dtype=object)
        if key == "name"
        else _numbers(f"{name}, column {title!r}", table[title])
        for key, title in found.items()
    }
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{name}: the columns differ in length")
    numbers = {key: column for key, column in columns.items() if key != "name"}
    mark_missing(numbers)
    labels = columns.get("name", getattr(table, "index", None))
    is_data = ~summary_rows(np.column_stack(list(numbers.values())), labels)
    for key in required:
        if len(rows := np.flatnonzero(np.isnan(columns[key]) & is_data)):
            raise InputError(
                f"{name}, column {found[key]!r}, row {rows[0]}: the value is missing; fill or drop "
                "the row"
            )
    return FrameColumns(
        name,
        {key: column[is_data] for key, column in columns.items()},
        {key: str(title) for key, title in found.items()},
    )


def mark_missing(columns: Mapping[str, Array]) -> None:
    """Put NaN in place of each mark for a missing value.

    A mark in only one of x and y may be a true coordinate. So may any in a table of vertices alone.
    """
    for key, column in columns.items():
        missing: Mask = np.isnan(without_marks(column)[0])
        if key in ("x", "y") and {"x", "y"} <= columns.keys():
            has_values = bool(columns.keys() - {"x", "y", "ring"})
            in_both = (columns["x"] == columns["y"]) | np.isnan(columns["x"])
            missing &= (in_both & has_values) | (np.abs(column) > LARGEST_REAL)
        column[missing] = np.nan


def label_key(label: str) -> str:
    """Return what all spellings of one label share, such as a well's name or a quality flag.

    Case, spacing, the width of the letters, and a full stop at the end do not count.
    """
    return " ".join(normalize("NFKC", label).casefold().split()).rstrip(".")


def plain_name(cell: Any) -> str:
    return "" if _is_blank(cell) else UNPRINTABLE.sub(" ", str(cell)).strip()


def _titles(table: Any) -> list[Any]:
    return list(getattr(table, "columns", table))


def _numbers(place: str, column: Any) -> Array:
    numbers = []
    cells: Any = np.ma.asarray(column, dtype=object).filled(np.nan)
    for row, cell in enumerate(np.atleast_1d(cells)):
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
