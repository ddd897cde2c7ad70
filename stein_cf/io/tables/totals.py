"""This finds the rows of totals and averages that people add under a table."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from stein_cf.base import Array, Mask

SUMMARY_LABEL = re.compile(
    r"(?i)((grand|sub) ?)?(totals?|totaal|totale|sum|summe|som|somme|gesamt|mean|average|avg|median"
    r"|moyenne|mittel(wert)?|gemiddelde?|min(imum)?|max(imum)?|count|std|stdev)\W*"
)
MOST_SUMMARIES = 8  # Only this many of the last rows are looked at, and the first.


def summary_rows(values: Array, labels: Iterable[object] | None) -> Mask:
    """Tell which rows of an (n, k) table sum up the others. Each may have one of the `labels`.

    A row with a label such as "Total" does so if its first number is missing, or if most of its
    numbers are the sum, the mean or the like of the rest. Without such a label only the last row
    can. It must hold the sums of at least three rows, in three columns or with gaps in the others.
    """
    is_summary = np.zeros(len(values), bool)
    texts = [""] * len(values) if labels is None else list(labels)
    ends = {0, *range(len(values))[-MOST_SUMMARIES:]} if len(values) else set()
    labelled = [row for row in ends if SUMMARY_LABEL.fullmatch(str(texts[row]))]
    rest = np.delete(values, labelled, axis=0)
    statistics: list[Callable] = [np.sum, np.mean, np.median, np.min, np.max, len]
    for row in labelled if len(rest) else ():
        is_derived = any(np.mean(_holds(values[row], rest, each)) > 0.5 for each in statistics)
        is_summary[row] = np.isnan(values[row, 0]) or (is_derived and len(rest) > 1)
    if not labelled and len(values) > 3:
        sums, filled = _holds(values[-1], values[:-1], np.sum), ~np.isnan(values[-1])
        is_clear = sums.sum() > 2 or (sums.any() and not filled.all())
        # Numbers of both signs, or zeros, can add up to the last by chance or by symmetry.
        is_largest = np.abs(values[-1]) > 1.5 * np.fmax.reduce(np.abs(values[:-1]))
        is_summary[-1] = is_clear and np.array_equal(sums, filled) and is_largest.any()
    return is_summary


def _holds(row: Array, rest: Array, statistic: Callable) -> Mask:
    """Tell for each column whether the row has that statistic of the rest, to three digits."""
    known = [column[~np.isnan(column)] for column in rest.T]
    expected = np.array([statistic(each) if len(each) else np.nan for each in known])
    return np.isclose(row, expected, rtol=2e-3, atol=0)
