"""This reads a table of water levels against time, and sorts it into a record for each well."""

from dataclasses import dataclass

import numpy as np

from aquifer._support.intake.columns import label_key
from aquifer._support.intake.conversion import COORDINATE, ELEVATION, HEAD_DIFFERENCE
from aquifer.base import Array, InputError
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.series.reduction import Hydrograph
from aquifer.config.readers.series.times import elapsed_times
from aquifer.config.readers.surveys.joining import place_of
from aquifer.config.readers.tables import noted_numbers, read_columns
from aquifer.site.points import MOST_POINTS, Points, name_points
from stein_cf.io import Table

MOST_LOGGED = 1_000_000  # A table may have this many rows.


@dataclass(frozen=True)
class Hydrographs:
    """This holds the `wells`, and one of the `records` for each.

    The places are `by_distance` if the table gave only how far each is from the pumped well. The
    times are `dated` if they were counted from a date.
    """

    wells: Points
    records: list[Hydrograph]
    drawdown: bool
    by_distance: bool
    dated: bool


def read_records(
    file: str, pumped: Array | None, drawdown: bool | None, start: str | None, reading: Reading
) -> Hydrographs:
    """Read the columns time or date; drawdown or head; x and y, or distance; and any name and sd.

    A distance is laid off along x from the place of the one well that is `pumped`.
    """
    table, system, level = _read_table(file, drawdown, reading)
    if not len(table.columns[level]):
        raise InputError(f"{table.path}: it has titles, but no readings below them")
    times, dated = elapsed_times(table, start, reading)
    where = ("x", "y") if {"x", "y"} <= table.columns.keys() else ("distance",)
    if where[0] not in table.columns:
        raise InputError(
            f"{table.path}: no columns are x and y, or the distance from the pumped well. Add "
            "one, such as 'distance (m)', and give the pumped well itself a distance of 0"
        )
    is_whole = ~np.isnan(np.sum([times, *(table.columns[key] for key in (*where, level))], axis=0))
    needed = f"a time, a {level} or a place"
    if not is_whole.any():
        raise InputError(f"{table.path}: every row lacks {needed}")
    if not is_whole.all():
        reading.warn(
            f"Skipped {np.sum(~is_whole)} rows of {table.path.name} that lack {needed}, as at "
            f"{place_of(table, int(np.argmin(is_whole)))}. Fill them in to use them."
        )
    table, times = table.without(~is_whole, f"no {needed[2:]}"), times[is_whole]
    reading.record(table)
    if len(set(np.nan_to_num(noted_numbers(table, "rate"))) - {0}) > 1:
        reading.warn(
            f"The rate in {table.path.name} varies, but that column is not read. Check that the "
            "schedule lists each step of it."
        )

    values = reading.converted(table, level, HEAD_DIFFERENCE if level == "drawdown" else ELEVATION)
    sd = np.full(len(times), np.nan)
    if "sd" in table.columns:
        sd = reading.converted(table, "sd", HEAD_DIFFERENCE)
        if np.any(sd <= 0):
            raise InputError(f"{place_of(table, int(np.argmax(sd <= 0)))}: sd must be positive")
    places = (
        reading.table_points(table, system) if len(where) > 1 else _laid_off(table, pumped, reading)
    )
    wells, rows = _by_well(table, places, times)
    records = [Hydrograph(times[own], values[own], sd[own]) for own in rows]
    return Hydrographs(wells, records, level == "drawdown", len(where) == 1, dated)


def _read_table(
    file: str, drawdown: bool | None, reading: Reading
) -> tuple[Table, str | None, str]:
    """Read the table, with its drawdowns if it has those, and otherwise with its heads."""
    levels = {None: ("drawdown", "head"), True: ("drawdown",), False: ("head",)}[drawdown]
    optional, failures = ("x", "y", "distance", "sd", "name", "time", "date"), []
    for level in levels:
        try:
            table, system = read_columns(
                file, [level], optional, MOST_LOGGED, preferred=reading.place_titles, noted=["rate"]
            )
        except InputError as error:
            failures.append(error)
            continue
        return table, system, level
    raise failures[0]


def _laid_off(table: Table, pumped: Array | None, reading: Reading) -> Array:
    if pumped is None:
        raise InputError(
            f"{table.path} gives distances, but several wells or none are pumped. Give x and y"
        )
    distances = reading.converted(table, "distance", COORDINATE)
    if np.any(distances < 0):
        raise InputError(f"{place_of(table, int(np.argmin(distances)))}: the distance is negative")
    return pumped + distances[:, None] * [1, 0]


def _by_well(table: Table, places: Array, times: Array) -> tuple[Points, list[np.ndarray]]:
    """Return the wells, and the rows of each in order of time."""
    names = table.texts.get("name", [""] * len(places))
    rows: dict[object, list[int]] = {}
    keys = {name: label_key(name) for name in set(names)}
    # If every name is different, they only number the readings.
    by_name = len(keys) < max(len(names) / 2, 2)
    for row, (name, place) in enumerate(zip(names, places.tolist(), strict=True)):
        rows.setdefault((by_name and keys[name]) or tuple(place), []).append(row)
    if len(rows) > MOST_POINTS:
        raise InputError(f"{table.path}: it has {len(rows):,} wells; the limit is {MOST_POINTS}")
    ordered = [np.array(own)[np.argsort(times[own], kind="stable")] for own in rows.values()]
    extent = np.ptp(places, axis=0).max()
    for own in ordered:
        name = repr(names[own[0]]) if names[own[0]] else "one well"
        if np.ptp(places[own], axis=0).max() > 0.05 * extent:
            far = own[np.argmax(np.abs(places[own] - places[own[0]]).sum(axis=1))]
            raise InputError(
                f"{place_of(table, far)}: {name} is at another place in its other rows"
            )
        if len(repeats := np.flatnonzero(np.diff(times[own]) == 0)) > max(len(own) / 4, 1):
            raise InputError(
                f"{place_of(table, own[repeats[0] + 1])}: {name} has many readings at the same "
                "times. Give each test a file of its own, and each well a name"
            )
    centres = np.array([np.median(places[own], axis=0) for own in ordered])
    return name_points(centres, [names[own[0]] * by_name for own in ordered], "well"), ordered
