"""A logger reads far more often than the water level changes, so we average its readings in bins.

The bins are of equal width in the logarithm of the time since the last change. A drawdown is nearly
straight on that scale. So a bin's mean is the drawdown at its mean log time, to about 1e-4 of the
largest drawdown, and the scatter of n readings still falls by sqrt(n).
"""

from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from aquifer.site.schedules import since_last_change

BINS_A_DECADE = 12
MOST_UNREDUCED = 100  # A series with no more readings than this is kept as it is.
MOST_BINS = 400  # If a long schedule makes more bins than this, evenly spaced ones are kept.


class Hydrograph(NamedTuple):
    """This is one well's readings, in order of time. An `sd` is NaN if it is not known."""

    times: Array
    values: Array
    sd: Array


def reduced(record: Hydrograph, changes: Array, scatter: float | None) -> Hydrograph:
    """Return the means of the bins, for a schedule that `changes` at these times.

    A reading with no sd of its own has the sd `scatter`, or else that of the readings in its bin.
    """
    if len(record.times) <= MOST_UNREDUCED:
        return record
    step, lags = since_last_change(record.times, changes)
    logs = np.log10(np.abs(lags), out=np.full(len(lags), -99.0), where=lags != 0)
    keys = np.column_stack([step, np.floor(BINS_A_DECADE * logs)])
    bins = np.r_[0, np.cumsum(np.diff(keys, axis=0).any(axis=1))]
    counts, first = np.bincount(bins), np.unique(bins, return_index=True)[1]

    def mean(values: Array) -> Array:
        return np.bincount(bins, values) / counts

    # Second differences take out the trend, and those of white noise have 6 times its variance.
    bends = np.diff(record.values, 2)[(bins[2:] == bins[:-2]) & (counts[bins[2:]] > 5)]
    scatter = scatter or (float(np.sqrt(np.mean(bends**2) / 6)) if bends.any() else np.nan)
    sd = np.sqrt(mean(np.where(np.isnan(record.sd), scatter, record.sd) ** 2) / counts)
    times = record.times[first] - lags[first] + np.sign(lags[first]) * 10 ** mean(logs)
    kept = np.unique(np.linspace(0, len(times) - 1, min(len(times), MOST_BINS)).round().astype(int))
    return Hydrograph(times[kept], mean(record.values)[kept], sd[kept])
