"""This gives the kernel Stein discrepancy, and chooses the draws that make it least.

Each section of the Stein kernel k0 has mean zero under the target. So for draws with weights w,

    discrepancy^2 = sum_ij w_i w_j k0(x_i, x_j)

is zero for the target itself, and bounds the error of the mean of every function of norm 1.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from stein_cf.arguments import check_bandwidth
from stein_cf.base import Array, InputError, Rows
from stein_cf.draws import Bounds, Draws, evenly_spaced
from stein_cf.fits.regression import blocks
from stein_cf.io.sample import gather
from stein_cf.own import as_kernel
from stein_cf.stein import SteinPoints, diagonal, pairs

# A discrepancy's cost is the square of the distinct draws. This many take a minute.
MOST_DISCREPANCY_DRAWS = 50_000
MOST_KEPT = 100_000  # `thin` chooses at most this many draws. Each costs a pass over them all.
# The median distance among this many draws is the default bandwidth for thinning.
BANDWIDTH_DRAWS = 1000


def discrepancy(
    x: Any,
    score: Any = None,
    *,
    bounds: Bounds = None,
    kernel: str | Callable[[Array], Any] = "imq",
    bandwidth: float = 1.0,
    log_weights: Any = None,
    discard: int = 0,
) -> float:
    """Return the kernel Stein discrepancy of some draws from their target (Gorham and Mackey,
    2017).

    For independent draws from the target it falls as 1 / sqrt(draws). For draws from anything else
    it levels off. The kernel does not depend on the draws, so samples can be compared by it.

    Parameters
    ----------
    x, score, bounds, kernel, log_weights, discard
        As for `estimate`.
    bandwidth
        This is in the units of `x`. Take one near the target's standard deviations.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(500, 2))
    >>> discrepancy(x, -x) < 0.2 < discrepancy(x + 1, -(x + 1))
    True
    """
    profile = as_kernel(kernel)
    check_bandwidth(bandwidth)
    if bandwidth is None:
        raise InputError("bandwidth must be a number, so that samples can be compared")
    draws = gather(None, x, score, bounds=bounds, log_weights=log_weights, discard=discard).draws
    rows = draws.distinct
    if len(rows) > MOST_DISCREPANCY_DRAWS:
        raise InputError(
            f"x has {len(rows):,} distinct draws, and the limit is {MOST_DISCREPANCY_DRAWS:,}; "
            "take every few of them"
        )
    points = _points(draws, np.ones(draws.x.shape[1]), bandwidth)[rows]
    share = draws.mass[rows] / len(draws.x)
    total = 0.0
    for left, right in combinations_with_replacement(blocks(np.arange(len(rows))), 2):
        gram = pairs(points[left], points[right]).gram(profile, bandwidth)
        total += (1 if left is right else 2) * float(share[left] @ gram @ share[right])
    return float(np.sqrt(max(total, 0)))


def thin(
    x: Any,
    score: Any = None,
    count: int = 100,
    *,
    bounds: Bounds = None,
    kernel: str | Callable[[Array], Any] = "imq",
    bandwidth: float | None = None,
    discard: int = 0,
) -> Rows:
    """Choose the few draws that best stand for the target, by Stein thinning (Riabiz et al., 2022).

    Each draw is chosen to make the `discrepancy` of those so far least. That passes over a
    warm-up by itself. A draw may be chosen more than once.

    Parameters
    ----------
    x, score, bounds, kernel, discard
        As for `estimate`.
    count
        The number of draws to choose.
    bandwidth
        This is in x's units. By default the coordinates are standardised, and it is the median
        distance between draws.

    Returns
    -------
    array of int
        The draws in the order chosen, numbered with the chains end to end and any warm-up counted.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(4, 500, 2))
    >>> few = x.reshape(-1, 2)[thin(x, -x, 20)]
    >>> bool(np.all(np.abs(few.mean(axis=0)) < 0.1))
    True
    """
    profile = as_kernel(kernel)
    check_bandwidth(bandwidth)
    if not (isinstance(count, Integral) and 1 <= count <= MOST_KEPT):
        raise InputError(f"count must be a whole number from 1 to {MOST_KEPT:,}, not {count!r}")
    sample = gather(None, x, score, bounds=bounds, discard=discard)
    draws = sample.draws
    rows = draws.distinct
    unit = np.ones(draws.x.shape[1])
    if bandwidth is None:
        unit[draws.moving] = draws.x[:, draws.moving].std(axis=0)
        distances = pdist(draws.x[evenly_spaced(rows, BANDWIDTH_DRAWS)] / unit)
        bandwidth = float(np.median(distances)) if distances.any() else 1.0
    points = _points(draws, unit, bandwidth)[rows]

    # Adding x to the chosen draws adds k0(x, x) + 2 sum_j k0(x, x_j) to the double sum.
    cost = diagonal(points, profile, bandwidth)
    chosen = []
    for _ in range(count):
        chosen.append(np.argmin(cost))
        cost += 2 * pairs(points[np.array(chosen[-1:])], points).gram(profile, bandwidth)[0]
    return sample.x.rows[rows[chosen]]


def _points(draws: Draws, unit: Array, bandwidth: float) -> SteinPoints:
    """Return the points, measured in the `unit`, with boundary factors that do not depend on the
    draws.

    Each factor is tanh(distance / bandwidth), for the distance from each of its own axis's bounds.
    """
    rise = np.tanh((draws.x - draws.lower) / unit / bandwidth)
    fall = np.tanh((draws.upper - draws.x) / unit / bandwidth)
    slope = ((1 - rise**2) * fall - rise * (1 - fall**2)) / bandwidth
    x = (draws.x - draws.x.mean(axis=0)) / unit
    return SteinPoints(x, rise * fall, rise * fall * draws.score * unit + slope)
