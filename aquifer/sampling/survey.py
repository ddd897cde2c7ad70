"""A survey of a target in a few dimensions, which yields a mixture to propose jumps from.

It is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert): draw from the
mixture, weight all the points so far, fit the mixture again. The fit is to a power of the density
below 1, which reaches further than the density does, and so finds the arms that chains missed.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.sampling.chains import Progress
from aquifer.sampling.kernel import Info
from aquifer.sampling.mixture import Mixture, fit_mixture, normalised
from aquifer.sampling.target import Target
from aquifer.sampling.workers import Map, in_batches

MOST_DIMENSIONS = 8  # Beyond this, a few thousand points see too little.
POWERS = (0.2, 0.2, 0.3, 0.3, 0.4, 0.5, 0.5, 0.5)  # One for each round.
MOST_COMPONENTS = 16
# Shares of the mixture: fitted to the last power of the density, and as wide as the prior.
FLATTENED, BROAD = 0.45, 0.03
BATCH = 50  # Points evaluated in one task.


@dataclass(frozen=True)
class Survey:
    """A mixture, the share of its jumps that should be accepted, and what it cost."""

    mixture: Mixture
    acceptance: float
    cost: Info


def survey(
    target: Target,
    paths: Array,
    budget: int,
    rng: np.random.Generator,
    spread: Map,
    progress: Progress,
) -> Survey:
    """Try `budget` points, starting from the prior's spread and the chains' own `paths`."""
    dimension, size = len(target.lower), budget // len(POWERS)
    broad, *local = (
        fit_mixture(rng, points, np.full(len(points), 1 / len(points)), 1)
        for points in (target.draw(rng, 1000), *paths)
    )
    mixture = broad
    for index, component in enumerate(local):
        mixture = mixture.plus(component, 1 / (index + 2))

    tried, points, values = [], np.empty((0, dimension)), np.empty(0)
    evaluations = 0
    for done, power in enumerate(POWERS):
        progress("survey", done, len(POWERS))
        tried.append(mixture)
        new = np.array([x for x in mixture.draw(rng, size) if target.contains(x)])
        found = in_batches(spread, target.value, new, BATCH)
        evaluations += len(found)
        points = np.vstack([points, *new[np.isfinite(found)]])
        values = np.concatenate([values, found[np.isfinite(found)]])
        if len(values) <= 20 * dimension:
            continue
        # Each point counts as drawn from all the mixtures so far, which tames the weights.
        drawn = np.logaddexp.reduce([each.log_density(points) for each in tried])
        mixture = _fit(rng, points, power * values - drawn).plus(broad, BROAD)
    progress("survey", len(POWERS), len(POWERS))

    cost = Info(None, evaluations=evaluations, failures=evaluations - len(values))
    if len(values) <= 20 * dimension:
        return Survey(mixture, 0.0, cost)
    mixture = _fit(rng, points, values - drawn).plus(mixture, FLATTENED)
    return Survey(mixture, _acceptance(values, mixture.log_density(points), drawn), cost)


def _fit(rng: np.random.Generator, points: Array, log_weights: Array) -> Mixture:
    """As many components as the weights support. Weights too uneven for one are evened out."""
    dimension = points.shape[1]
    for power in 0.7 ** np.arange(200):
        weights, effective = normalised(power * log_weights)
        if effective >= 10 * dimension:
            break
    count = int(np.clip(effective / (6 * dimension), 1, MOST_COMPONENTS))
    return fit_mixture(rng, points, weights, count)


def _acceptance(target: Array, proposal: Array, drawn: Array) -> float:
    """Twice the chance that a proposal outweighs a draw from the target, from log densities."""
    order = np.argsort(target - proposal)
    here, there = (normalised(density - drawn)[0][order] for density in (target, proposal))
    return float(2 * there @ (np.cumsum(here) - here / 2))
