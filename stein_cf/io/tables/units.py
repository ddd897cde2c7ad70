"""A table may state units in a row of their own, or in each cell, as in "18.4 m" or "30%".

This file recognises them, and moves those of the cells into the column's title. Whoever uses the
table converts them.
"""

import re

import numpy as np

from stein_cf.base import Array, InputError
from stein_cf.io.tables.header import LONGEST_TITLE
from stein_cf.io.tables.numbers import is_number

# A row that has no number is one of units if a cell looks like this. The last form is that of the
# row of column widths in the U.S. Geological Survey's RDB files.
UNIT = re.compile(
    r"[(\[].*[)\]]|%|\N{DEGREE SIGN}.*|\w+ ?/ ?\w+.*"
    r"|[a-z]+\d?( [a-z]+\^?-\d)+"  # This is a product of powers, such as "kg m-2 s-1".
    r"|(deg|degrees?|gp[md]|cfs|in|feet|met(re|er)s?)\b.*"
    r"|([kdcm]?m|ft|l)(a?m?sl|aod|ahd|bgl|btoc|\d|\N{SUPERSCRIPT THREE})?\b.*|\d+[snd]",
    re.IGNORECASE,
)
# This matches a cell such as "30%" or "18.4 m", if its second part is a `UNIT`.
WITH_A_UNIT = re.compile(r"([^a-z%]*\d(?:e[-+]?\d+)?)\s*(%|[a-z].{0,20})", re.IGNORECASE)


def without_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as "18.4 m" in two. Any other cell is returned whole, with no unit."""
    found = WITH_A_UNIT.fullmatch(cell) if len(cell) <= LONGEST_TITLE else None
    if found and UNIT.fullmatch(found[2]) and is_number(found[1]):
        return found[1], found[2]
    return cell, ""


def title_with_unit(
    title: str, name: str, units: dict[int, str], column: Array, place: str, lines: list[int]
) -> str:
    """Return a title with the unit that its column's cells state. They must all state the same.

    `units` has the unit of each row that states one. A row is at `place` and one of the `lines`. A
    cell such as "30%" is 30 under a title that says percent. Otherwise it becomes 0.3 in `column`.
    """
    first, unit = next(iter(units.items()))
    stated = "%|percent" if unit == "%" else rf"[(\[]{re.escape(unit)}[)\]]"
    is_in_title = re.search(stated, title, re.IGNORECASE)
    for row in np.flatnonzero(~np.isnan(column)).tolist():
        if (own := units.get(row, unit if is_in_title else "")) != unit:
            raise InputError(
                f"{place} {lines[row]}: {name} is {f'in {own}' if own else 'a plain number'}, "
                f"where {place.split()[-1]} {lines[first]} is in {unit}; write them all in one way"
            )
    if is_in_title:
        return title
    if unit == "%":
        column /= 100
        return f"{title} (fraction)"
    return f"{title} ({unit})"
