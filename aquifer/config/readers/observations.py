"""This reads a table of measured heads."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from aquifer._support.columns import bare_name, is_depth
from aquifer._support.units import SMALL_UNITS, in_brackets, length_unit
from aquifer.base import Array, Indices, InputError, Mask
from aquifer.config.readers.reading import Reading, system_of
from aquifer.config.readers.tables import read_columns
from aquifer.config.schema.data import ObservationsSection
from aquifer.site.crs import crs_name
from aquifer.site.domain import Domain
from aquifer.site.points import MOST_POINTS, Points, name_points
from aquifer.site.shapes.mending import MENDING_TOLERANCE
from stein_cf.base import listed
from stein_cf.io import Table

MOST_READINGS = 50_000  # A table may have this many rows if repeated readings are to be averaged.
# This is how text in another script looks when it is read as Latin.
GARBLED = re.compile("[\xa1-\xff]{4}|\N{REPLACEMENT CHARACTER}")
NO_DATA = (-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, 9999, 99999)
PLACEHOLDERS = (0, -1, -99, 999)  # These may be real heads, unless they are far from all the rest.
SUMMARIES = re.compile(r"(?i)mean|average|median|total|sum|min(imum)?|max(imum)?")
# We do not read these columns, though their user may think so. Each comes with advice.
UNREAD_ERRORS = {
    r"weights?|wt|wgt": "Give a column sd in its place: PEST's weight is 1 / sd",
    r"var|variance": "Give a column sd in its place, with its square root",
    r"err|error|se|stderr|accuracy|precision": "If it is the heads' sd, name it in "
    "observations.columns",
}
UNREAD_FLAGS = {
    r"use|used|(in|ex)cluded?|omit|ignore|active|valid|outlier": "Every row was used. To leave one "
    "out, start it with # and a space",
}


@dataclass(frozen=True)
class Survey:
    """This is a table of heads as it stands in its file, with the coordinate system of its x and y.

    Rows that lack a value are left out. Those that have a place, but no head, are `unmeasured`.
    """

    section: ObservationsSection
    table: Table
    crs: str | None
    unmeasured: Table
    warnings: list[str]

    @property
    def units(self) -> dict[str, str]:
        """Return the units of "length" and "head" that the table's titles state."""
        titles = self.table.titles
        levels = (
            length_unit(titles.get(key, "")) for key in ("head", "datum", "depth", "drawdown")
        )
        stated = {"length": length_unit(titles["x"]), "head": next(filter(None, levels), None)}
        return {quantity: unit for quantity, unit in stated.items() if unit}


@dataclass(frozen=True)
class MeasuredHeads:
    """This holds heads at `wells`, each with its own sd or NaN."""

    wells: Points
    heads: Array
    sd: Array


def read_survey(section: ObservationsSection, level: str = "head") -> Survey:
    """Read the columns x, y and `level`, or depth and datum in its place, and any name and sd."""
    assert section.file
    given = section.columns.model_dump(exclude_none=True) if section.columns else {}
    levels = ("depth", "datum") if given.keys() & {"depth", "datum"} else (level,)
    most = MOST_READINGS if section.repeats == "average" else MOST_POINTS
    table, crs = read_columns(
        section.file,
        ("x", "y", *levels),
        ("sd", "name"),
        most,
        given,
        section.sheet,
        section.encoding,
    )
    for key, column in table.columns.items():
        marks = is_no_data(column)
        if key in ("x", "y"):  # A mark such as 9999 in only one of them may be a true coordinate.
            marks &= table.columns["x"] == table.columns["y"]
        column[marks] = np.nan
    placed = ~np.isnan(table.columns["x"] + table.columns["y"])
    whole = placed & ~np.isnan(np.sum([table.columns[key] for key in levels], axis=0))
    needed = f"x, y or {' or '.join(levels)}"
    if not whole.any():
        raise InputError(
            f"{table.path}: no row has values for all of x, y and {' and '.join(levels)}"
        )
    warnings = []
    if not whole.all():
        lines = listed([str(line) for line in np.array(table.lines)[~whole]], 10)
        warnings.append(
            f"Skipped {np.sum(~whole)} of {len(whole)} rows of {table.path.name} for a missing "
            f"{needed} ({table.sheet.noun} {lines}). Fill them in to use them."
        )
    stated = crs_name(section.crs, "observations.crs") if section.crs else None
    return Survey(
        section=section,
        table=table.without(~whole, f"no {needed}"),
        crs=stated or crs or system_of(table),
        unmeasured=table.without(whole | ~placed, "measured"),
        warnings=warnings,
    )


def observations_of(survey: Survey, reading: Reading, site: Domain | None) -> MeasuredHeads:
    """Return a survey's wells and heads in the site's coordinates and units, moved onto
    the site.
    """
    table = survey.table
    reading.record(table)
    reading.warnings += survey.warnings
    if survey.crs and not reading.working and system_of(table):
        x, y = table.titles["x"], table.titles["y"]
        raise InputError(
            f"{table.path}: no columns are x and y. It has {x!r} and {y!r}, which are degrees, and "
            "the outline states no coordinate system to project them to. Set domain.crs to the "
            'outline\'s, such as "EPSG:32612", or give x and y in its own lengths'
        )
    points = reading.table_points(table, survey.crs)
    if site:
        points, notes = site.take_in(points, table.places, "well")
        reading.note(*notes)
        reading.warnings += _crowded(table, points, site, reading)
    units = survey.units | reading.known_units
    heads = _heads(table, units, reading)
    sd = _sds(table, units.get("head"), reading)
    names = np.array(table.texts.get("name", [""] * len(heads)), dtype=object)
    reading.warnings += _doubts(survey, heads, names)

    well = _well_numbers(points, names)
    counts = np.bincount(well)
    if counts.max() > 1 and survey.section.repeats is None:
        first = int(np.argmax(well == np.argmax(counts)))
        reading.warnings.append(
            f"{table.path.name} has {len(well)} rows but {len(counts)} wells: "
            f"{names[first] or 'the one'} ({table.sheet.noun} {table.lines[first]}) is read "
            f"{counts.max()} times. Repeated readings share their errors, but each row counts as "
            'an independent well, so the result is too sure. Set observations.repeats = "average", '
            'or "keep" if they are independent.'
        )
    if counts.max() > 1 and survey.section.repeats == "average":
        reading.note(f"The {len(well)} readings were averaged, for each of {len(counts)} wells.")
        firsts = np.unique(well, return_index=True)[1]
        points, names = points[firsts], names[firsts]
        heads, sd = _averages(heads, well), _averages(sd, well)
    if len(heads) > MOST_POINTS:
        raise InputError(f"{table.path}: {len(heads)} wells; the limit is {MOST_POINTS}")
    return MeasuredHeads(name_points(points, names, "well"), heads, sd)


def _heads(table: Table, units: dict[str, str], reading: Reading) -> Array:
    unit = units.get("head")
    across = units.get("length")
    if unit and across and unit != across and "head" not in reading.units:
        reading.warnings.append(
            f"The heads in {table.path.name} are in {unit}, and x and y in {across}. Boundary "
            f"heads must then be in {unit} too, and flows are in mixed units. Set units.head "
            f'to "{across}" to convert the heads, or to "{unit}" to keep them.'
        )
    if "drawdown" in table.columns:
        if (
            length_unit(table.titles["drawdown"]) in SMALL_UNITS
            and "head" not in reading.known_units
        ):
            raise InputError(
                f"{table.path}: {table.titles['drawdown']!r} states a unit, and the heads do not; "
                "set units.head"
            )
        return reading.lengths(table, "drawdown", unit)
    if "head" in table.columns:
        return reading.lengths(table, "head", unit)
    depths = reading.lengths(table, "depth", unit)
    if np.all(depths < 0):
        reading.warnings.append(
            f"Every {table.titles['depth']!r} in {table.path.name} is negative, which puts the "
            "water above its datum. Unless the wells are artesian, change their signs."
        )
    reading.note(f"Each head is {table.titles['datum']!r} less {table.titles['depth']!r}.")
    return reading.lengths(table, "datum", unit) - depths


def _sds(table: Table, unit: str | None, reading: Reading) -> Array:
    if "sd" not in table.columns:
        return np.full(len(table.lines), np.nan)
    title = table.titles["sd"]
    if np.any(table.columns["sd"] <= 0):
        row = np.argmax(table.columns["sd"] <= 0)
        raise InputError(
            f"{table.places[row]}: sd is {table.columns['sd'][row]:g}, and must be positive"
        )
    own = length_unit(title)
    if "%" in title and not own:
        raise InputError(f"{table.path}: {title!r} is no length; give the sd in the heads' unit")
    if own in SMALL_UNITS and not unit:
        raise InputError(
            f"{table.path}: {title!r} states a unit, and the heads do not; set units.head, or "
            "write the unit in their title"
        )
    if re.search(r"%|[2-9]|\N{SUPERSCRIPT TWO}|var|log|rel", in_brackets(title).casefold()):
        reading.warnings.append(
            f"{title!r} in {table.path.name} was taken as one standard deviation. If it is "
            "something else, convert it."
        )
    return reading.lengths(table, "sd", unit)


def _doubts(survey: Survey, heads: Array, names: np.ndarray) -> list[str]:
    table = survey.table
    file = table.path.name
    doubts = []
    if is_depth(table.titles.get("head", "")):
        doubts.append(
            f"{table.titles['head']!r} in {file} looks like a depth, but you named it as the head. "
            "If it is a depth, name it as observations.columns.depth, beside a datum."
        )
    suspects = UNREAD_FLAGS if "sd" in table.columns else UNREAD_ERRORS | UNREAD_FLAGS
    for pattern, advice in suspects.items():
        unread = [title for title in table.ignored if re.fullmatch(pattern, bare_name(title))]
        if unread:
            doubts.append(f"The column {unread[0]!r} of {file} is ignored. {advice}.")
    usual = heads[~np.isin(heads, PLACEHOLDERS)]
    if len(usual) > 2:
        far = np.abs(heads - np.median(usual)) > 3 * np.ptp(usual) + 0.01 * abs(np.median(usual))
        if far.any():
            doubts.append(
                f"The head of {heads[far][0]:g} in {file} ({table.sheet.noun} "
                f"{table.lines[np.argmax(far)]}) is far from the rest. If it stands for a missing "
                "one, empty the cell."
            )
    if summary := next(filter(SUMMARIES.fullmatch, names), None):
        doubts.append(f"The row {summary!r} of {file} was read as a well. Remove it if it is not.")
    if not survey.section.encoding and (garbled := next(filter(GARBLED.search, names), None)):
        doubts.append(
            f"The name {garbled!r} in {file} looks misread. If so, save the file as UTF-8, "
            'or give its code page in observations.encoding, such as "cp1251".'
        )
    return doubts


def _crowded(table: Table, points: Array, site: Domain, reading: Reading) -> list[str]:
    """Warn if wells in kilometres, on a site in metres, have all fallen into one corner of it."""
    unit = length_unit(table.titles["x"])
    if unit not in ("km", "mi") or reading.stated_length or reading.units.get("length") != unit:
        return []
    if np.ptp(points, axis=0).max() > 0.01 * site.size:
        return []
    return [
        f"x and y in {table.path.name} are in {unit}, and the wells cover only a speck of the "
        "domain. If the outline is in another unit, state that as units.length."
    ]


def _well_numbers(points: Array, names: np.ndarray) -> Indices:
    """Number the wells. Rows share one if they have one place, or one name and almost one place."""
    reach = MENDING_TOLERANCE * np.ptp(points, axis=0).max()
    rows = np.arange(len(points))

    def first_alike(keys: list) -> Indices:
        firsts: dict = {}
        return np.array([firsts.setdefault(key, row) for row, key in enumerate(keys)])

    by_place = first_alike(list(map(tuple, points)))
    by_name = first_alike(list(names))
    near = (names != "") & (np.linalg.norm(points - points[by_name], axis=1) <= reach)
    ends = np.r_[rows, rows], np.r_[by_place, np.where(near, by_name, rows)]
    links = coo_array((np.ones(2 * len(rows)), ends), shape=(len(rows),) * 2)
    return connected_components(links, directed=False)[1]


def _averages(values: Array, well: Indices) -> Array:
    """Average each well's known values.

    An sd is averaged too, since the error of a well does not shrink with repeated readings.
    """
    known = ~np.isnan(values)
    counts = np.bincount(well, known)
    return np.bincount(well, np.where(known, values, 0)) / np.where(counts, counts, np.nan)


def is_no_data(values: Array) -> Mask:
    """Tell whether each is what loggers and map programs write for a missing number."""
    return np.isin(values, NO_DATA) | (np.abs(values) > 1e29)
