"""This trains a surrogate, which is an emulator and a mixture, for a target in a few dimensions.

Each round fits an emulator to the points solved so far, fits a mixture to the emulated density by
importance sampling, and solves at new points in the widest gaps. Those points test the emulator
before they join it. Both fits aim at a power of the density below 1, which reaches further than the
density does, and so finds its arms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from aquifer.base import Array
from aquifer.sampling.chains import Job
from aquifer.sampling.kernels.kernel import Info
from aquifer.sampling.surrogate.delayed_acceptance import Proposal, emulated_log_density
from aquifer.sampling.surrogate.emulator import Emulator, Frame, degrees_for, fit_emulator, frame_of
from aquifer.sampling.surrogate.mixture import Mixture, fit_weighted, normalise_weights
from aquifer.sampling.target import State, Target

MOST_SURROGATE_UNKNOWNS = 8  # In more dimensions than this, a thousand points see too little.
MOST_TRAINING_POINTS = 1500  # The emulator's dense system then takes about a second.
# For each dimension, this many points are solved at first, and this many are emulated in a round.
FIRST_SOLVED_POINTS, EMULATED_POINTS = 16, 600
# The mixture and the new points follow these powers of the density. The lower reaches further.
MIXTURE_POWER, DESIGN_POWER = 0.4, 0.25
# Training stops when the emulator's root mean square error in the log density is below this.
WANTED_EMULATOR_ERROR = 0.12
# Points whose log density is further than this below the best would only distort the emulator.
DEEPEST_TRAINING_POINT = 300
# Of the final mixture, these shares are fitted to a power of the density, and as wide as the prior.
FLATTENED, BROAD = 0.45, 0.03
# These limit the emulated density over the mixture's, a ratio that averages 1.
LOWEST_RATIO, HIGHEST_RATIO = 0.03, 30


@dataclass(frozen=True)
class Surrogate:
    """This holds any `proposal` that was found, its emulator's last `error`, and the `cost`."""

    proposal: Proposal | None
    error: float
    cost: Info


def train_surrogate(target: Target, paths: list[Array], budget: int, job: Job) -> Surrogate:
    """Solve at up to `budget` points, starting from the prior's spread and any chains' `paths`."""
    rng = job.rng
    dimension = len(target.lower)
    budget = min(budget, MOST_TRAINING_POINTS)
    wide = target.draw(rng, 1000)
    broad, *local = (fit_weighted(rng, each, np.zeros(len(each)), 1) for each in (wide, *paths))
    mixture = broad
    for index, component in enumerate(local):
        mixture = mixture.plus(component, 1 / (index + 2))
    frame = frame_of(np.vstack(paths or [wide]))
    tried = np.vstack(
        [wide[: FIRST_SOLVED_POINTS * dimension], *(path[-8 * dimension :: 2] for path in paths)]
    )
    solve = partial(job.map_tasks, partial(target.state, scored=False))
    known = [state for state in solve(tried) if state]
    failures = 0
    errors = [np.inf, np.inf]

    def no_surrogate() -> Surrogate:
        return Surrogate(None, np.inf, Info(None, evaluations=len(tried), failures=failures))

    while len(known) >= FIRST_SOLVED_POINTS * dimension / 2:
        job.progress("surrogate training", min(len(tried), budget), budget)
        try:
            emulator = _fit(known, frame)
        except np.linalg.LinAlgError:  # The points span so many scales that the nugget is lost.
            return no_surrogate()
        sample = partial(_sample, rng, target, partial(emulated_log_density, target, emulator))
        for _ in range(6):  # The mixture closes in on a narrow peak by steps.
            candidates, values, proposed = sample(mixture, EMULATED_POINTS * dimension)
            if len(values) < 20 * dimension:
                return no_surrogate()
            weights, effective = normalise_weights(MIXTURE_POWER * values - proposed)
            mixture = fit_weighted(rng, candidates, MIXTURE_POWER * values - proposed)
            mixture = mixture.plus(broad, BROAD)
            if effective > len(values) / 20:
                frame = frame_of(candidates, weights)
                break
        if len(tried) >= budget or (errors[-1] < WANTED_EMULATOR_ERROR and errors[-2] < np.inf):
            break
        count = int(np.clip(budget - len(tried), 4, len(tried) // 2))
        chosen = _in_gaps(frame(candidates), values, frame(tried), count)
        states = solve(candidates[chosen])
        errors.append(_error(values[chosen], [s.log_density if s else -np.inf for s in states]))
        tried = np.vstack([tried, candidates[chosen]])
        failures += states.count(None)
        known += [state for state in states if state]
    job.progress("surrogate training", budget, budget)

    if len(known) < FIRST_SOLVED_POINTS * dimension / 2:
        return no_surrogate()
    cost = Info(None, evaluations=len(tried), failures=failures)
    mixture = fit_weighted(rng, candidates, values - proposed).plus(mixture, FLATTENED)
    _, values, proposed = sample(mixture, EMULATED_POINTS * dimension)
    return Surrogate(Proposal(mixture, emulator, _limits(values - proposed)), errors[-1], cost)


def _fit(known: list[State], frame: Frame) -> Emulator:
    dimension = len(frame.centre)
    best = sorted(known, key=lambda state: -state.log_density)
    near = sum(state.log_density > best[0].log_density - DEEPEST_TRAINING_POINT for state in best)
    best = best[: max(near, FIRST_SOLVED_POINTS * dimension)]
    points, outputs = np.array([s.position for s in best]), np.array([s.outputs for s in best])
    return fit_emulator(points, outputs, frame, degrees_for(len(best), dimension)[-1])


def _sample(
    rng: np.random.Generator,
    target: Target,
    density: Callable[[Array], Array],
    mixture: Mixture,
    count: int,
) -> tuple[Array, Array, Array]:
    """Return the mixture's draws at which the density is positive, with both log
    densities there.
    """
    points = mixture.draw(rng, count)
    points = points[target.contains(points)]
    values = density(points)
    points = points[np.isfinite(values)]
    values = values[np.isfinite(values)]
    return points, values, mixture.log_density(points)


def _in_gaps(candidates: Array, values: Array, taken: Array, count: int) -> list[int]:
    """Pick candidates far from all before them, packed in proportion to a power of the density."""
    reach = np.exp(2 * DESIGN_POWER * (values - values.max()) / candidates.shape[1])
    gaps = cdist(candidates, taken, "sqeuclidean").min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(int(np.argmax(gaps * reach)))
        gaps = np.minimum(gaps, cdist(candidates[chosen[-1:]], candidates, "sqeuclidean")[0])
    return chosen


def _error(expected: Array, found: list[float]) -> float:
    """Return the typical miss in the log density, weighted back from the design to the density."""
    weights = normalise_weights((1 - DESIGN_POWER) * np.maximum(expected, found))[0]
    return float(np.sqrt(weights @ np.minimum(np.abs(expected - found), 10) ** 2))


def _limits(log_weights: Array) -> tuple[float, float]:
    """Return limits on an importance weight.

    The upper is passed by few, unless that would be slow.
    """
    average = float(logsumexp(log_weights) - np.log(len(log_weights)))
    weights = normalise_weights(log_weights)[0]
    high = np.quantile(log_weights, 0.995, weights=weights, method="inverted_cdf")
    return average + np.log(LOWEST_RATIO), min(float(high) + 0.3, average + np.log(HIGHEST_RATIO))
