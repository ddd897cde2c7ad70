"""This reads a table's times, whether they are elapsed in some unit or are dates."""

import numpy as np

from aquifer._support.intake.titles import time_unit
from aquifer._support.intake.units import SECONDS, is_one
from aquifer.base import Array, InputError
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.surveys.dates import read_dates, time_of_day
from aquifer.config.readers.surveys.joining import place_of
from stein_cf.io import Table


def elapsed_times(table: Table, start: str | None, reading: Reading) -> tuple[Array, bool]:
    """Return each row's time in the site's unit, or NaN if it is blank; and whether it had a date.

    Dates are counted from the `start`, or else from the first of them.
    """
    cells, dates = table.texts.get("time"), table.texts.get("date")
    if cells is None and dates is None:
        raise InputError(
            f"{table.path}: no column is the time. Give one a title such as 'time (min)', or 'date'"
        )
    if cells and not any(":" in cell or cell[4:5] == "-" or "/" in cell for cell in cells):
        numbers = np.array([_number(cell) for cell in cells])
        _refuse_unread(table, cells, numbers, "a number")
        return numbers * _factor(table, reading), False
    cells = [
        " ".join(filter(None, each)) for each in zip(*filter(None, (dates, cells)), strict=True)
    ]
    days = _days(table, [*cells, start or ""])
    _refuse_unread(table, cells, days[:-1], "such as 2021-03-15 14:05:30")
    if start and np.isnan(days[-1]):
        raise InputError(f"the start is {start!r}; write it as the times in {table.path.name} are")
    if "time" not in reading.units:
        raise InputError(f"{table.path} has dates, so state the site's unit of time as units.time")
    # A stopwatch has no date, and starts at 0.
    is_stopwatch = np.nanmax(days) < 1000 and np.nanmin(days) < 1 / 24
    origin = days[-1] if start else 0 if is_stopwatch else np.nanmin(days)
    # We round to the millisecond, since a count of days has no more digits.
    seconds = np.round((days[:-1] - origin) * SECONDS["d"], 3)
    return seconds / SECONDS[reading.units["time"]], not is_stopwatch


def _days(table: Table, cells: list[str]) -> Array:
    """Return each moment in days. A time of day with no date is counted from 0."""
    days, otherwise = read_dates(
        [cell.split("T")[0] if cell[4:5] == "-" else cell for cell in cells], None
    )
    clock = np.array([time_of_day(cell) for cell in cells])
    if np.isnan(days).all():
        return clock
    # Both readings of 03/04/2021 may be possible. We take the one that makes the shorter record.
    spans = [np.nanmax(each) - np.nanmin(each) for each in (days, otherwise)]
    if spans[0] == spans[1] and not np.allclose(np.nan_to_num(np.diff(days - otherwise)), 0):
        raise InputError(
            f"{table.path}: in its dates the day may be first or second. Write them as 2021-03-15"
        )
    is_unread = np.isnan(clock) & np.array([":" in cell for cell in cells])
    return np.where(is_unread, np.nan, (days, otherwise)[np.argmin(spans)] + np.nan_to_num(clock))


def _factor(table: Table, reading: Reading) -> float:
    """Return the factor from the unit of the column of times to the site's."""
    title = table.titles["time"]
    unit, own = time_unit(title), reading.units.get("time")
    named = f"{title!r} in {table.path.name}"
    if unit is None:
        if own:
            reading.warn(
                f"{named} states no unit, so it was taken to be in {own}. Put the unit in its "
                "title, as in 'time (min)'. A wrong one scales the storativity."
            )
        return 1.0
    if own is None:
        raise InputError(f"{named} states a unit, and the site states none; set units.time")
    if is_one(factor := unit.size / SECONDS[own]):
        return 1.0
    reading.note(f"{named} was converted to {own}.")
    return factor


def _number(cell: str) -> float:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return np.nan
    return number if np.isfinite(number) else np.nan


def _refuse_unread(table: Table, cells: list[str], values: Array, wanted: str) -> None:
    if len(unread := np.flatnonzero(np.isnan(values) & np.array(list(map(bool, cells))))):
        cell = cells[unread[0]][:40]
        raise InputError(
            f"{place_of(table, unread[0])}: the time is {cell!r}, and must be {wanted}"
        )
