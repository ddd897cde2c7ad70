"""This reads the dates of readings, and picks those that fall in a period."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np

from aquifer.base import Array, InputError

MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d))?(?:\.0|[ T].*)?")
YEAR_LAST = re.compile(
    r"(\d\d?|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+(\d{4}|\d\d)(?:[ T].*)?", re.I
)
SPREADSHEET_DAY = re.compile(r"[1-6]\d{4}(\.\d*)?")  # A spreadsheet counts days from 1899-12-30.
TIME_OF_DAY = re.compile(
    r"(?:^|[ T])(\d+):(\d\d)(?::(\d\d(?:[.,]\d*)?))? *([ap]m)? *(?:z|utc|([-+]\d\d):?(\d\d)?)?$",
    re.I,
)


def time_of_day(cell: str) -> float:
    """Return the time that ends a cell, such as "14:05:30", in days; or NaN if there is none."""
    if SPREADSHEET_DAY.fullmatch(cell):
        return float(cell) % 1
    if not (found := TIME_OF_DAY.search(cell)):
        return np.nan
    hours, minutes, seconds, half, zone_hours, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    if zone_hours:  # The clocks may change in the middle of a record.
        hour -= int(zone_hours)
    minute = int(minutes) - int(zone_minutes or 0) * (-1 if "-" in (zone_hours or "") else 1)
    return (hour + minute / 60 + float((seconds or "0").replace(",", ".")) / 3600) / 24


def read_dates(cells: Sequence[str], day_first: bool | None) -> tuple[Array, Array]:
    """Return each cell's day as a count from the year 1, or NaN, in two readings.

    The two differ only if nothing tells whether 03/04/2021 is in March or in April. Any other date
    in the column, such as 15/04/2021, does tell, and `day_first` is what to assume if none does.
    """
    distinct = dict.fromkeys(cells)
    either = [{cell: _day(cell, order) for cell in distinct} for order in (True, False)]
    failures = [sum(map(np.isnan, each.values())) for each in either]
    if failures[0] != failures[1]:
        day_first = failures[0] < failures[1]
    one, other = either if day_first is None else [either[not day_first]] * 2
    return np.array([one[cell] for cell in cells]), np.array([other[cell] for cell in cells])


def as_period(text: str) -> tuple[float, float]:
    """Return the first day of a period, and the day after its last.

    It is a year, a month or a day, as in "2021-03"; or two of those with a slash between them,
    either of which may be left out.
    """
    first, last = (re.split(r"\s*(?:/|\.\.|:| to )\s*", text.strip(), maxsplit=1) * 2)[:2]
    if years := re.fullmatch(r"(\d{4})-(\d{4})", text.strip()):
        first, last = years.groups()
    with suppress(ValueError, OverflowError):
        start, end = _span(first)[0] if first else -np.inf, _span(last)[1] if last else np.inf
        if start < end and (first or last):
            return start, end
    raise InputError(
        f'{text!r} is no period; give one such as "2021", "2021-03" or "2019-10-01/2021-03-31"'
    )


def date_text(day: float) -> str:
    return date.fromordinal(int(day)).isoformat()


def _span(text: str) -> tuple[int, int]:
    """Return the first day of a year, a month or a day, and the day after its last."""
    if not re.fullmatch(r"\d{4}(-\d\d?){0,2}", text):
        raise ValueError(text)
    year, *rest = map(int, text.split("-"))
    start = date(year, *[*rest, 1, 1][:2])
    if len(rest) == 2:
        return start.toordinal(), start.toordinal() + 1
    months = 12 * year + start.month - 1 + (1 if rest else 12)
    return start.toordinal(), date(months // 12, months % 12 + 1, 1).toordinal()


def _day(cell: str, day_first: bool) -> float:
    """Read one date. A year alone, or a month alone, stands for its middle."""
    with suppress(ValueError):
        if SPREADSHEET_DAY.fullmatch(cell):
            return (date(1899, 12, 30) + timedelta(float(cell))).toordinal()
        if found := YEAR_FIRST.fullmatch(cell):
            year, *rest = (int(part) for part in found.groups() if part)
            return date(year, *[*rest, *(7, 15)[len(rest) :]]).toordinal()
        if found := YEAR_LAST.fullmatch(cell):
            first, second, year = found[1], found[2], int(found[3])
            is_day_first = second.isalpha() or (day_first and not first.isalpha())
            day, month = (first, second) if is_day_first else (second, first)
            number = MONTH_NAMES.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
            if year < 100:  # This follows spreadsheets, which take 29 for 2029 and 30 for 1930.
                year += 2000 if year < 30 else 1900
            return date(year, number, int(day)).toordinal()
    return np.nan
