"""This looks for further peaks of the target, by climbing from plain draws of the prior.

Chains that all start from good fits can agree with each other, and yet all miss a peak. Each peak's
mass is taken from Laplace's approximation: its height, times the square root of det(covariance).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, softmax

from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.sampling.adaptation import matrix_power
from aquifer.sampling.laplace import gaussian_at
from aquifer.sampling.maximising import maximise
from aquifer.sampling.target import State, Target

# A peak whose log density is this far below the highest would need e^30 the room.
DEEPEST_PEAK = 30
# The log density must fall by this much between two peaks. A chain crosses a lesser valley.
VALLEY = 4.0
# We look for the valley at these shares of the way from one peak to another.
VALLEY_PLACES = (0.5, 0.25, 0.75)
# A search takes this many steps per dimension. One that has not ended by then is on a long ridge.
STEPS_A_DIMENSION = 15


@dataclass(frozen=True, eq=False)
class Peak:
    """A peak has a `share` of the mass of all the peaks, and the chains may have `visited` it.

    The `drawn_share` of their draws are nearer to it than to any other, in units of its own width.
    """

    position: Array
    share: float
    visited: bool
    drawn_share: float


def find_peaks(
    target: Target, mode: State, prior: Array, draws: Array, starts: int, map_tasks: ParallelMap
) -> list[Peak]:
    """Return the `mode` and any other peaks, from (n, d) draws of the `prior` and of the chains."""
    scale = prior.std(axis=0)
    found = map_tasks(partial(_climb, target, scale), _spread(prior / scale, starts) * scale)
    tops = [mode]
    factors: list[Array] = []
    for top in sorted(filter(None, found), key=lambda state: -state.log_density):
        high = top.log_density > mode.log_density - DEEPEST_PEAK
        if high and all(_valley_between(target, top, other) for other in tops):
            factor = _factor(target, top, scale)
            if _is_at_top(target, top, factor):
                tops.append(top)
                factors.append(factor)
    if not factors:
        return [Peak(mode.position, 1.0, True, 1.0)]
    factors.insert(0, _factor(target, mode, scale))
    volumes = [np.linalg.slogdet(factor)[1] for factor in factors]
    shares = softmax(np.add([top.log_density for top in tops], volumes))
    distances = np.array(
        [
            np.sum(np.linalg.solve(factor, (draws - top.position).T) ** 2, axis=0)
            for top, factor in zip(tops, factors, strict=True)
        ]
    )
    # A peak was visited if a draw lies in the central 99% of its Gaussian.
    visited = distances.min(axis=1) < chdtri(len(scale), 0.01)
    drawn = np.bincount(distances.argmin(axis=0), minlength=len(tops)) / len(draws)
    rows = zip(tops, shares.tolist(), visited.tolist(), drawn.tolist(), strict=True)
    return [Peak(top.position, *rest) for top, *rest in rows]


def _spread(points: Array, count: int) -> Array:
    """Pick points that are each the furthest from those before, leaving out the outermost tenth."""
    radii = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    points = points[radii <= np.quantile(radii, 0.9)]
    chosen = [0]
    while len(chosen) < count:
        chosen.append(int(np.argmax(cdist(points, points[chosen]).min(axis=1))))
    return points[chosen]


def _climb(target: Target, scale: Array, position: Array) -> State | None:
    start = target.state(np.clip(position, target.lower, target.upper))
    if start is None:
        return None
    # The first steps are short, so that the search climbs the hill that it is on.
    return maximise(target, start, scale / 10, STEPS_A_DIMENSION * (len(scale) + 1))[0]


def _valley_between(target: Target, one: State, other: State) -> bool:
    floor = min(one.log_density, other.log_density) - VALLEY
    way = other.position - one.position
    return any(target.value(one.position + share * way) < floor for share in VALLEY_PLACES)


def _is_at_top(target: Target, top: State, factor: Array) -> bool:
    """Tell whether Newton's next step would be well under one sd, leaving out any part into a
    bound.
    """
    return bool(np.linalg.norm((top.score - _into_bounds(target, top)) @ factor) < 0.1)


def _factor(target: Target, top: State, scale: Array) -> Array:
    """Return a factor of the peak's covariance.

    Against a bound the density falls as exp(-slope x), which holds a mass of 1 / slope.
    """
    whiten = np.linalg.inv(gaussian_at(target, top, scale))
    precision = whiten.T @ whiten + np.diag(2 * np.pi * _into_bounds(target, top) ** 2)
    return scale[:, None] * matrix_power(precision * np.outer(scale, scale), -1 / 2)


def _into_bounds(target: Target, top: State) -> Array:
    """Return the part of the score that points out of the box."""
    blocked = np.where(top.score > 0, top.position >= target.upper, top.position <= target.lower)
    return np.where(blocked, top.score, 0)
