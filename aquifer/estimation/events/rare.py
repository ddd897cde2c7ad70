"""An event is rare if hardly any of the posterior's draws reach it, so that counting them fails.

Importance sampling moves the draws to the event. If every draw u is shifted by the same delta, then

    P(event) = E[ 1{u + delta is in the event} x density(u + delta) / density(u) ].

The density's unknown constant cancels. For a Gaussian posterior and a linear prediction this is
nearly as good as can be, in any dimension. If the posterior is curved, a shifted draw leaves its
ridge, and the weights become very uneven. We then turn to subset simulation, which stays on it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from aquifer._support.solves.ledger import solves_left, unless_out
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.base import Array
from aquifer.estimation.events.subset import SEEDS, subset_simulation
from aquifer.sampling.adaptation import matrix_power
from aquifer.sampling.chains import Chains
from aquifer.sampling.target import Target
from aquifer.sampling.unbounded import Unbounded
from stein_cf.stderr import mean_and_stderr

# We shift the draws only if a linear function of theta explains this share of the prediction.
LEAST_LINEAR = 0.7
# This share of the shifted draws must count under their weights. For a Gaussian it is 13 to 25%.
LEAST_EFFECTIVE = 0.05
TRIAL_DRAWS, MOST_SHIFTED = 320, 4000
FURTHEST_SHIFT = 12  # A shift goes no further than this many sds, where a Gaussian has 1e-33 left.
WANTED_ERROR = 0.1  # Subset simulation is repeated until its relative error is below this.


class RareChance(NamedTuple):
    """This is a probability with its error. One that is too small to find is 0, with a bound."""

    value: float
    stderr: float


@dataclass(frozen=True)
class RareEvent:
    """The event is that ``excess(thetas)`` is positive. We work in the coordinates `free`."""

    free: Unbounded
    excess: Callable[[Array, ParallelMap], Array]

    def excess_at(self, u: Array, map_tasks: ParallelMap = in_turn) -> Array:
        """Return the excess at (n, d) points. One where the model fails is not in the event."""
        return np.nan_to_num(self.excess(self.free.point(u), map_tasks), nan=-np.inf)

    def log_density(self, u: Array, map_tasks: ParallelMap = in_turn) -> Array:
        values = map_tasks(self.free.target.value, self.free.point(u)) if len(u) else []
        return np.array(values) + self.free.log_slope(u).sum(axis=-1)


def rare_chance(
    target: Target,
    excess: Callable[[Array, ParallelMap], Array],
    chains: Chains,
    kept: np.ndarray,
    known: Array,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> RareChance | None:
    """Estimate the probability that the excess is positive, within the solves that are left.

    The excess is `known` at the draws that were `kept`, as (chains, draws). The answer is None if
    the solves are too few.
    """
    free = Unbounded(target, chains.draws.std(axis=(0, 1)) + 1e-300)
    event, u = RareEvent(free, excess), free.coordinates(chains.draws)
    scores = free.carried(u, 0.0, chains.scores)[1] if chains.has_scores else None
    direction = _direction(u, scores, kept, known)
    found = None
    if direction is not None:
        found = unless_out(_by_shifting, event, u, direction, np.median(known), map_tasks)
    if found and found.stderr < 2 * WANTED_ERROR * found.value:
        return found
    return _by_subsets(event, u, kept, known, rng, map_tasks) or found


def _direction(u: Array, scores: Array | None, kept: np.ndarray, known: Array) -> Array | None:
    """Return the cheapest shift that raises the excess by one sd, if it is nearly linear.

    For a Gaussian of covariance C and the excess a . u, that is along C a. The score is -C^-1 u,
    so a regression on the scores gives it at once, and C need not be estimated.
    """
    every = (u if scores is None else -scores).reshape(-1, u.shape[-1])
    design = (u if scores is None else -scores)[:, kept].reshape(known.size, -1)
    design, values = design - design.mean(axis=0), known.ravel() - known.mean()
    if not (np.ptp(values) > 0 and np.isfinite(design).all() and len(design) > 2 * u.shape[-1]):
        return None
    # The normal scores of the ranks are linear in u for any monotone function of a . u.
    ranked = ndtri((np.argsort(np.argsort(values)) + 0.5) / len(values))
    fits = [(np.linalg.lstsq(design, f / f.std())[0], f / f.std()) for f in (values, ranked)]
    left, slopes = min(((np.var(f - design @ a), a) for a, f in fits), key=lambda fit: fit[0])
    if left > 1 - LEAST_LINEAR:
        return None
    return np.atleast_2d(np.cov(every.T)) @ slopes if scores is None else slopes


def _by_shifting(
    event: RareEvent, u: Array, direction: Array, median: float, map_tasks: ParallelMap
) -> RareChance | None:
    """Shift the draws until half are in the event. Return None if their weights are too uneven."""
    chains, length, dimension = u.shape
    few = u.reshape(-1, dimension)[:: -(-chains * length // 16)]
    start, medians = event.excess_at(few), [median]
    while not medians[-1] > 0:
        if len(medians) > FURTHEST_SHIFT:
            return None
        with np.errstate(invalid="ignore"):
            rises = event.excess_at(few + len(medians) * direction) - start
        medians.append(median + np.median(rises))
    shift = np.interp(0, medians[-2:], [len(medians) - 2, len(medians) - 1]) * direction

    def weights_of(count: float) -> Array | None:
        some = u[:, np.linspace(0, length - 1, int(np.clip(count / chains, 4, length)), dtype=int)]
        points = some.reshape(-1, dimension)
        hits = event.excess_at(points + shift, map_tasks) > 0
        before, after = (event.log_density(points[hits] + s, map_tasks) for s in (0, shift))
        weights = np.zeros(len(points))
        weights[hits] = np.exp(
            np.where(np.isfinite(before), after, -np.inf) - np.nan_to_num(before)
        )
        are_even = weights.sum() ** 2 > LEAST_EFFECTIVE * len(weights) * np.sum(weights**2)
        return weights.reshape(*some.shape[:2], 1) if are_even else None

    if (trial := weights_of(TRIAL_DRAWS)) is None:
        return None
    # Each draw takes one solve for its excess, and at most two for its weight.
    count = min(MOST_SHIFTED, solves_left() / 3)
    if (weights := weights_of(count) if count > TRIAL_DRAWS else trial) is None:
        return None
    return RareChance(*(float(each[0]) for each in mean_and_stderr(weights)))


def _by_subsets(
    event: RareEvent,
    u: Array,
    kept: np.ndarray,
    known: Array,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> RareChance | None:
    """Average independent subset simulations, whose scatter gives the error.

    They all start from the fifth of the solved draws that come nearest to the event.
    """
    level = min(np.quantile(known, 0.8), 0)
    if not (is_near := known > level).any():
        return None
    share, share_error = (each[0] for each in mean_and_stderr(is_near[..., None].astype(float)))
    every = u.reshape(-1, u.shape[-1])
    root = matrix_power(np.atleast_2d(np.cov(every.T)) + 1e-12 * np.eye(u.shape[-1]), 1 / 2)
    simulate = partial(subset_simulation, event, every.mean(axis=0), root, level)

    def from_some_draws(own: np.random.Generator) -> tuple[float, float]:
        picks = own.integers(is_near.sum(), size=SEEDS)
        return simulate(u[:, kept][is_near][picks], known[is_near][picks], own)

    values, bounds, cost = [], [], 0.0
    while solves_left() > cost:
        before = solves_left()
        if (pair := unless_out(map_tasks, from_some_draws, rng.spawn(2))) is None:
            break
        cost = 1.3 * (before - solves_left())
        values += [value for value, _ in pair]
        bounds += [bound for _, bound in pair]
        mean, error = np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))
        if mean == 0 or (len(values) >= 8 and error < WANTED_ERROR * mean) or len(values) >= 400:
            break
    if not values:
        return None
    if mean == 0:
        return RareChance(0.0, float(share * max(bounds)))
    # One simulation errs by about half its value, and a few may agree better than that by chance.
    error = max(error, 0.5 * mean / np.sqrt(len(values)))
    return RareChance(float(share * mean), float(np.hypot(share * error, share_error * mean)))
