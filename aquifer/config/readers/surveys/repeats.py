"""This tells which rows of a table are of one well, and averages them.

Many readings of one well share its error, since the model misses them all alike. So every table of
measurements passes through `merge_repeats`, whether it has heads, drawdowns or permeabilities.
"""

from dataclasses import dataclass

import numpy as np

from aquifer._support.intake.columns import label_key
from aquifer._support.intake.units import METRES
from aquifer.base import Array, Indices
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.surveys.joining import place_of
from stein_cf.io import Table

# Rows that have one name are one well if they lie within this share of the wells' extent, or within
# this many metres, of their middle.
SCATTER_SHARE, SCATTER_METRES = 0.05, 10.0
# Up to this many names at one place are a nest of screens, if their values differ by more than this
# share of the range of all the wells'. More names than that only number the readings.
MOST_SCREENS, NEST_DIFFERENCE = 5, 0.05


@dataclass(frozen=True)
class WellRows:
    """This holds each well's place, name, value and sd, and its first row in the table."""

    points: Array
    names: list[str]
    values: Array
    sd: Array
    rows: Indices

    def without(self, dropped: np.ndarray) -> "WellRows":
        kept = np.flatnonzero(~dropped)
        names = [self.names[at] for at in kept]
        return WellRows(self.points[kept], names, self.values[kept], self.sd[kept], self.rows[kept])


def merge_repeats(
    table: Table, points: Array, values: Array, sd: Array, repeats: str | None, reading: Reading
) -> WellRows:
    """Average the rows of each well, or keep them all, or with no `repeats` warn of them."""
    names = table.texts.get("name", [""] * len(points))
    rows = WellRows(points, names, values, sd, np.arange(len(points)))
    if repeats == "keep" or not len(points):
        return rows
    well, centres, names = _well_numbers(table, rows, reading)
    counts = np.bincount(well)
    firsts = np.unique(well, return_index=True)[1]
    if counts.max() == 1:
        return WellRows(points, names, values, sd, rows.rows)
    if repeats is None:
        first = firsts[np.argmax(counts)]
        reading.warn(
            f"{table.path.name} has {len(well)} rows but {len(counts)} wells: "
            f"{names[first] or 'the one'} ({table.sheet.noun} {table.lines[first]}) is read "
            f"{counts.max()} times. Repeated readings share their errors, but each row counts as "
            'an independent well, so the result is too sure. Set observations.repeats = "average", '
            'or "keep" if they are independent.'
        )
        return rows
    reading.note(
        f"The {len(well)} readings of {table.path.name} were averaged, for each of {len(counts)} "
        "wells."
    )
    own_names = [names[first] for first in firsts]
    return WellRows(
        centres[firsts], own_names, _averages(values, well), _averages(sd, well), firsts
    )


def _well_numbers(
    table: Table, rows: WellRows, reading: Reading
) -> tuple[Indices, Array, list[str]]:
    """Number the wells in their order. Also return each row's well's place, and its name.

    Rows are of one well if they have one name and almost one place. So are rows at exactly one
    place, unless they are the screens of a nest.
    """
    points = _at_their_middles(table, rows, reading)
    screens = table.texts.get("screen", [""] * len(points))
    place = _numbered(list(map(tuple, points.tolist())))
    screen = _numbered(list(zip(place.tolist(), map(label_key, rows.names), screens, strict=True)))
    firsts = np.unique(screen, return_index=True)[1]
    means = _averages(rows.values, screen)
    least = NEST_DIFFERENCE * np.ptp(np.nan_to_num(means))
    names, is_nest = np.array(rows.names, object), np.zeros(place.max() + 1, bool)
    for number in np.flatnonzero(np.bincount(place[firsts]) > 1):
        own = np.flatnonzero(place[firsts] == number)
        labels = [rows.names[first] for first in firsts[own]]
        are_names = len(own) <= MOST_SCREENS and all(n and not n.isdigit() for n in labels)
        depths = {screens[first] for first in firsts[own]} - {""}
        # An agency's names are those of wells, and never of readings.
        is_nest[number] = (
            len(depths) > 1 or "flag" in table.texts or (are_names and np.ptp(means[own]) > least)
        )
        if is_nest[number] and len(set(labels)) < len(labels):
            for each in own:
                names[screen == each] = (
                    f"{rows.names[firsts[each]]} at {screens[firsts[each]]}".strip()
                )
    well = _numbered(np.where(is_nest[place], -1 - screen, place).tolist())
    return well, points, names.tolist()


def _at_their_middles(table: Table, rows: WellRows, reading: Reading) -> Array:
    """Move the rows of each name to their median place, if they are close enough to be one well."""
    points = rows.points.copy()
    reach = SCATTER_SHARE * np.ptp(points, axis=0).max()
    if unit := reading.units.get("length"):
        reach = max(reach, SCATTER_METRES / METRES[unit])
    name = _numbered(list(map(label_key, rows.names)))
    groups = np.split(np.argsort(name, kind="stable"), np.cumsum(np.bincount(name))[:-1])
    for own in (each for each in groups if len(each) > 1 and rows.names[each[0]]):
        middle = np.median(points[own], axis=0)
        distances = np.linalg.norm(points[own] - middle, axis=1)
        if np.mean(distances <= reach) > 0.5:
            points[own[distances <= reach]] = middle
        # A name with more places than the table has names is probably a farm's or a field's, and
        # not a well's. So its scattered rows bring no warning.
        if distances.max() > reach and len(groups) > len(np.unique(points[own], axis=0)):
            reading.warn(
                f"{place_of(table, own[np.argmax(distances)])}: {rows.names[own[0]]!r} lies far "
                "from the other rows of that name, so it was taken for another well. Check its x "
                "and y, or rename it."
            )
    return points


def _numbered(keys: list) -> Indices:
    """Give each distinct key a number, in the order in which they first appear."""
    numbers: dict = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _averages(values: Array, well: Indices) -> Array:
    """Average each well's known values.

    An sd is averaged too, since the error of a well does not shrink with repeated readings.
    """
    known = ~np.isnan(values)
    counts = np.bincount(well, known)
    return np.bincount(well, np.where(known, values, 0)) / np.where(counts, counts, np.nan)
