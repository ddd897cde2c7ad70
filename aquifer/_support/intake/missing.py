"""This is the one rule for which numbers are missing, in a table, a raster or an array.

A number is missing if it is masked, is not finite, or equals a mark that its file declares. Many
files use a mark such as -9999 and declare nothing. We take a number for such a mark if it has the
form of one, and also lies well outside the other numbers.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from aquifer.base import Array, InputError, Mask

# Nothing that we read is larger than this. MODFLOW's mark is 1e30, and netCDF's is 9.97e36.
LARGEST_REAL = 1e19
# These are the attributes in which netCDF, xarray and GDAL declare a mark.
DECLARING = ("_FillValue", "missing_value", "nodata", "nodatavals", "no_data", "NODATA_value")
SINGLE_PRECISION = 1e-6  # A mark that has been stored as a float32 changes by less than this share.
# A usual mark is taken for one unless the other numbers come near it. A rare one, such as -99,
# 7777, 1e10 or the largest integer of some type, could be a real value, and must be far from them.
USUAL_MARK = re.compile(r"(-999+|9999+)(\.9+|\.25)?|-1e\+0[5-9]|-?9\.99+e\+\d+")
RARE_MARK = re.compile(
    r"(-99|999|-?888|-?(\d)\2{3,})(\.9+)?|-10000+|-?1e\+[1-9]\d|-?(3276[78]|6553[56]|2\.14748e\+09)"
)
MOST_MARKS = 4  # One file may use a few, as for "not measured" and "dry".


def without_marks(given: Any, declared: Iterable[Any] = ()) -> tuple[Array, list[float]]:
    """Return the numbers, with NaN for each that is missing. Also return any undeclared marks.

    A masked array's mask and a DataArray's attributes are honoured, beside the `declared` marks.
    """
    values: Array = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    attributes = {**getattr(given, "encoding", {}), **getattr(given, "attrs", {})}
    for each in [*declared, *(attributes.get(name) for name in DECLARING)]:
        for mark in _as_numbers(each):
            values[_equals(values, mark)] = np.nan
    values[np.abs(values) > LARGEST_REAL] = np.nan
    marks = _undeclared_marks(values[~np.isnan(values)])
    for mark in marks:
        values[_equals(values, mark)] = np.nan
    return values, marks


def refuse_marks(place: str, given: Any) -> None:
    """Refuse a list that may have no gap, if one of its numbers is a mark for a missing one."""
    values = without_marks(given)[0].ravel()
    if np.isnan(values).any() and not np.isnan(values).all():
        at = int(np.argmax(np.isnan(values)))
        raise InputError(
            f"{place}[{at}] is {np.ravel(given)[at]:g}, which marks a missing value. Fill it in, "
            "or leave it out"
        )


def far_from_the_rest(levels: Array) -> list[float]:
    """Return the lowest or the highest level, if it is so far from the others that it may be a
    slip, or a mark of a form that we do not know.
    """
    distinct = np.unique(levels[np.isfinite(levels)])
    if len(distinct) < 4:
        return []
    return [
        float(end)
        for end, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1]))
        if np.abs(rest - end).min() > max(10 * np.ptp(rest), np.abs(rest).max() / 2)
    ]


def far_values(levels: Array, named: str) -> list[str]:
    """Return a warning for each level that is `far_from_the_rest`."""
    return [
        f"The value {value:g} of {named} is far from the rest. If it stands for a missing one, "
        "empty those cells, or declare it as the file's mark for no data."
        for value in far_from_the_rest(levels)
    ]


def marks_text(marks: Iterable[float]) -> str:
    return " and ".join(f"{mark:g}" for mark in marks)


def _undeclared_marks(values: Array) -> list[float]:
    """Return those of the lowest and highest values that are marks."""
    suspects: list[float] = []
    while len(values) and len(suspects) < MOST_MARKS:
        ends = [end for end in (values.min(), values.max()) if _form_of(end)]
        if not ends:
            break
        suspects.append(float(ends[0]))
        values = values[~_equals(values, ends[0])]
    if not len(values):
        return [mark for mark in suspects if _form_of(mark) == "usual"]
    lowest, highest = values.min(), values.max()
    spread, size = highest - lowest, max(abs(lowest), abs(highest))

    def is_apart(mark: float) -> bool:
        gap = max(lowest - mark, mark - highest)
        if _form_of(mark) == "usual":
            return gap > max(spread, 0.05 * abs(mark)) or (mark < 0 <= lowest)
        return gap > max(10 * spread, size)

    return list(filter(is_apart, suspects))


def _form_of(value: float) -> str:
    """Tell whether a number has the form of a "usual" mark, of a "rare" one, or of none."""
    text = f"{value:.6g}"
    if USUAL_MARK.fullmatch(text) or USUAL_MARK.fullmatch(f"{value:.7g}"):
        return "usual"
    return "rare" if RARE_MARK.fullmatch(text) else ""


def _equals(values: Array, mark: float) -> Mask:
    return np.abs(values - mark) <= SINGLE_PRECISION * abs(mark)


def _as_numbers(declared: Any) -> list[float]:
    """Return the finite numbers of an attribute, which may be a list, text or None."""
    try:
        numbers = np.ravel(np.array(declared, float))
    except (TypeError, ValueError):
        return []
    return numbers[np.isfinite(numbers)].tolist()
