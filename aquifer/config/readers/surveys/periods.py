"""A steady model shows one state of the aquifer, so its readings should be from one period."""

import numpy as np

from aquifer.base import InputError, Remarks
from aquifer.config.readers.surveys.dates import as_period, date_text, read_dates
from aquifer.config.readers.surveys.joining import place_of
from stein_cf.io import Table

# It is worth a warning if the middles of two wells' records are more than this many years apart.
MOST_YEARS_APART = 5


def in_period(table: Table, period: str | None, day_first: bool | None) -> tuple[Table, Remarks]:
    """Keep the readings of a period. With no period, keep them all, and say what they span."""
    cells = table.texts.get("date", [])
    days, otherwise = read_dates(cells, day_first)
    if period is None:
        return table, _of_the_span(table, days)
    if not any(cells):
        raise InputError(
            f"{table.path}: observations.period needs a column of dates; name it, as in "
            'observations.columns = { date = "..." }'
        )
    if len(unread := np.flatnonzero(np.isnan(days) & np.array(cells, bool))):
        raise InputError(
            f"{place_of(table, unread[0])}: the date is {cells[unread[0]][:40]!r}; write it as "
            "2021-03-15"
        )
    start, end = as_period(period)
    is_in, is_in_otherwise = ((start <= each) & (each < end) for each in (days, otherwise))
    if len(unsure := np.flatnonzero(is_in != is_in_otherwise)):
        raise InputError(
            f"{place_of(table, unsure[0])}: in {cells[unsure[0]]!r} the day may be first or "
            "second, and the period needs to know. Write the dates as 2021-03-15"
        )
    if not is_in.any():
        raise InputError(
            f"{table.path}: no reading is in the period {period}. They are from "
            f"{date_text(np.nanmin(days))} to {date_text(np.nanmax(days))}"
        )
    table = table.without(~is_in, "outside the period")
    return table, Remarks(notes=_of_the_span(table, days[is_in]).notes)


def _of_the_span(table: Table, days: np.ndarray) -> Remarks:
    is_dated = np.isfinite(days)
    if not is_dated.any() or not np.ptp(days[is_dated]):
        return Remarks()
    days = days[is_dated]
    span = f"from {date_text(days.min())} to {date_text(days.max())}"
    wells = np.array(table.texts.get("name") or table.columns["x"])[is_dated]
    well = np.unique(wells, return_inverse=True)[1]
    middles = np.bincount(well, days) / np.bincount(well)
    notes = (f"The readings of {table.path.name} are {span}.",)
    if np.ptp(middles) <= 365 * MOST_YEARS_APART:
        return Remarks(notes=notes)
    warning = (
        f"The wells of {table.path.name} were read in different years, {span}, so a rise or a fall "
        "over time will look like a slope. Pick one period, as by aquifer init --period "
        f"{date_text(np.median(days))[:4]}, or by observations.period."
    )
    return Remarks((warning,), notes)
