"""This estimates how much of the target lies beyond the outermost draws.

The draws cannot tell, but the scores can. The slope of the log of x_j's marginal density is the
mean of s_j among the draws with that x_j. Integrating it gives the marginal's height at the last
draw, however seldom the chains came there. Where a chain turned back from a narrow arm, the
marginal is still high, and falling slowly.
"""

from typing import NamedTuple

import numpy as np

from stein_cf.base import Array, Caveat
from stein_cf.boundary import gentle
from stein_cf.draws import Draws
from stein_cf.stein import SteinPoints, stein_points

MOST_AXES = 10  # In more dimensions, a window would have to hold too many of the draws.
EDGE_WINDOWS = 7  # There are this many windows from each end to the middle.
FEWEST_IN_WINDOW = 20
# A window has this many draws for each axis, a little over twice the terms that are fitted there.
WINDOW_DRAWS_PER_AXIS = 7
# The pull of the mass beyond an edge is its share times its distance, in standard deviations. In a
# sound sample it reaches the larger of these: by the method's own noise, and for n distinct draws.
USUAL_PULL = 0.025
USUAL_PULL_TIMES_N = 16
MOST_WIDENING = 5
# If the marginal falls faster than this power of the distance, no long tail follows.
SLOW_MARGINAL_POWER = 3.5
# We warn if this share lies beyond an edge, and its pull is also well over the usual.
ALARMING = 0.15


class Edge(NamedTuple):
    """This is the mass beyond the outermost draw on one side of an axis."""

    share: float
    pull: float
    where: str


def missed_tail(draws: Draws, names: list[str]) -> tuple[float, list[Caveat]]:
    """Return the factor by which a fit's errors must grow for what the chains missed, and any
    warning.

    A fit extrapolates beyond the draws, and its refits show how well it does so over the usual
    distance. If a few times as much lies out there, it errs by a few times as much.
    """
    rows = draws.distinct
    axes = len(draws.moving)
    window = max(FEWEST_IN_WINDOW, WINDOW_DRAWS_PER_AXIS * axes)
    if axes > MOST_AXES or len(rows) < 5 * window or np.ptp(draws.weight):
        return 1, []
    points = stein_points(draws, gentle)[rows]
    edges = []
    for place, axis in enumerate(draws.moving):
        x = draws.x[rows, axis]
        knots, slopes = _marginal_slopes(x, draws.score[rows, axis], points, place, window)
        heights = _heights_at_ends(knots, slopes)
        sides = zip((0, -1), (-1, 1), (draws.lower, draws.upper), ("below", "above"), strict=True)
        for end, outward, bounds, word in sides:
            # Beyond the edge the marginal is taken to fall exponentially. It is not followed past
            # the bound, nor for further than the edge is from the middle.
            distance = abs(knots[end] - x.mean())
            reach = min(distance, abs(bounds[axis] - knots[end]))
            rate = -outward * slopes[end]
            if rate > 0:
                reach = min(reach, 1 / rate)
            share = heights[end] * reach
            where = f"{word} {knots[end]:.3g} in {names[axis]}"
            # A fit extrapolates a steep tail well, so the pull of one is all but left out.
            steepness = max(rate * distance / SLOW_MARGINAL_POWER, 1)
            edges.append(Edge(share, share * (distance + reach) / x.std() / steepness**3, where))
    worst = max(edges, key=lambda edge: edge.pull)
    excess = worst.pull / max(USUAL_PULL, USUAL_PULL_TIMES_N / len(rows))
    widening = float(np.clip(excess, 1, MOST_WIDENING))
    if worst.share < ALARMING or excess < MOST_WIDENING:
        return widening, []
    text = (
        f"No draw lies {worst.where}, but the scores show that the density is still high there: "
        f"the chains may have missed {worst.share / (1 + worst.share):.0%} of it. Run longer "
        "chains or a better sampler; or, if the density is cut off there, say so in `bounds`."
    )
    return widening, [Caveat(text, "missed-region")]


def _marginal_slopes(
    x: Array, score: Array, points: SteinPoints, place: int, window: int
) -> tuple[Array, Array]:
    """Return e[s_j | x_j] in windows of neighbouring draws, held level out to the first and the
    last.

    The Stein operator along the other axes gives terms with mean zero at each x_j. Fitting those
    too takes out most of the noise.
    """
    order = np.argsort(x)
    others = np.delete(np.arange(points.x.shape[1]), place)
    last = len(x) - window
    from_end = np.r_[0, np.geomspace(window / 4, last / 2, EDGE_WINDOWS - 1)].astype(int)
    knots = []
    slopes = []
    for start in np.unique(np.r_[from_end, last - from_end]):
        rows = order[start : start + window]
        near = points[rows]
        offsets = near.x - near.x.mean(axis=0)
        along = offsets[:, [place]]
        b = near.b[:, others]
        design = np.column_stack(
            [np.ones(window), along, b, along * b, offsets[:, others] * b + near.a[:, others]]
        )
        knots.append(x[rows].mean())
        slopes.append(np.linalg.lstsq(design, score[rows])[0][0])
    return np.r_[x.min(), knots, x.max()], np.r_[slopes[0], slopes, slopes[-1]]


def _heights_at_ends(knots: Array, slopes: Array) -> Array:
    """Return the marginal density at the first knot and at the last, if that between them is all of
    it.
    """
    grid, step = np.linspace(knots[0], knots[-1], 200, retstep=True)
    logs = np.cumsum(np.interp(grid, knots, slopes)) * step
    density = np.exp(logs - logs.max())
    return density[[0, -1]] / (density.sum() * step)
