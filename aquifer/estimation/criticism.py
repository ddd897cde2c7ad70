"""Model criticism asks whether the posterior fits the data, and what it owes to the prior
instead.
"""

import numpy as np
from scipy.special import chdtrc

from aquifer._support.workers import ParallelMap
from aquifer.base import Array, Indices
from aquifer.forward.model import predict_or_nan
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.peaks import Peak, find_peaks
from aquifer.sampling.target import State
from stein_cf.base import listed

LOWEST_FIT_PROBABILITY = 1e-4  # With so low a threshold, a right model is almost never accused.
# The press on a bound is the likelihood's slope into it, times the posterior's sd. It is 1 for an
# exponential pile against the bound, and 0.3 for a Gaussian whose centre is 0.6 sd beyond it.
HARDEST_PRESS = 0.3
# With more unknowns than this, a search from the prior costs as much as a chain.
MOST_UNKNOWNS_FOR_PEAKS = 12
FEWEST_STARTS, MOST_STARTS = 5, 12
# We make one start for this many of the run's solves per dimension, which adds about a tenth.
SOLVES_A_START = 250
# A peak is worth a warning if it has this share of the mass, when it was missed and when it was
# seen.
LEAST_MISSED, LEAST_SEEN = 0.01, 0.05
# This is the distance between two Gaussians that are a quarter of an sd apart.
KOLMOGOROV_DISTANCE = 0.1


def fit_warnings(posterior: Posterior, mode: State, best_draw: Array, sd: Array) -> list[str]:
    """Warn of a fit that presses on a bound, or misses the data by more than the noise explains."""
    pressed = _pressed_bounds(posterior, mode, sd)
    warnings = []
    if pressed:
        warnings.append(
            f"The best fit lies on {listed(pressed, 3)}, and the data press beyond. So the bound "
            "sets this answer, and its interval is too narrow. Widen the prior's bounds, unless "
            "they are certain."
        )
    # With an unknown noise, the mode may fit most data exactly at the expense of the rest.
    likelihood = posterior.joint_likelihood
    points = [mode.position, best_draw] if likelihood.unknowns else [mode.position]
    each = (likelihood.normal_scores(predict_or_nan(posterior.forward, x), x) for x in points)
    misfit = min(each, key=lambda scores: scores @ scores)
    if chdtrc(len(misfit), misfit @ misfit) >= LOWEST_FIT_PROBABILITY:
        return warnings
    remedy = "Check the data and their units, or raise "
    if pressed:
        remedy = "That bound is the likely cause. Otherwise, check the data, or raise "
    worst = int(np.argmax(misfit))
    table = posterior.observations
    remedy += table.kinds[table.kind[worst]].remedy
    return [
        *warnings,
        f"The model does not fit the data: the best draw misses them by "
        f"{np.sqrt(np.mean(misfit**2)):.1f} times the noise, and most at "
        f"{table.describe(worst)}. {remedy}.",
    ]


def peak_warnings(
    posterior: Posterior,
    mode: State,
    prior: Array,
    draws: Array,
    solves: int,
    map_tasks: ParallelMap,
) -> list[str]:
    """Search for other peaks, and warn of any.

    The effort is in proportion to the run's `solves`.
    """
    target = posterior.target
    dimension = posterior.dimension
    if dimension > (MOST_UNKNOWNS_FOR_PEAKS if target.has_score else 2):
        return []
    starts = int(np.clip(solves // (SOLVES_A_START * dimension), FEWEST_STARTS, MOST_STARTS))
    first, *others = find_peaks(target, mode, prior, draws, starts, map_tasks)
    others = [p for p in others if p.share >= (LEAST_SEEN if p.visited else LEAST_MISSED)]
    if not others:
        return []
    peaks = [first, *others]
    missed = [peak for peak in others if not peak.visited]

    def describe(peak: Peak) -> str:
        apart = np.ptp([each.position for each in peaks], axis=0)
        at = int(np.argmax(apart / prior.std(axis=0)))
        return f"{peak.share:.0%} of its mass at {posterior.names[at]} = {peak.position[at]:.4g}"

    count = "two" if len(peaks) == 2 else "several"
    text = f"The posterior has {count} peaks, with about {listed(list(map(describe, peaks)), 4)}. "
    if missed:
        return [
            f"{text}No chain reached peak {peaks.index(missed[0]) + 1} of these, so the means and "
            "their errors leave it out. Rule it out by the prior, or add data that tell them "
            "apart; or run each peak on its own, within prior.bounds."
        ]
    return [
        f"{text}The mean may lie between them, where the data rule it out, and it is only as good "
        "as the chains' shares of them. Look at the histograms, or add data that tell them apart."
    ]


def uninformed(prior: Array, posterior: Array, effective: Array) -> Indices:
    """Return the unknowns whose draws keep the prior's spread, and its whole distribution.

    The Kolmogorov distance of so many `effective` draws from their own law is under 1.4 / sqrt(n)
    nineteen times in twenty, so that much more is allowed.
    """
    sd = prior.std(axis=0)
    moved = np.abs(posterior.mean(axis=0) - prior.mean(axis=0))
    alike = np.flatnonzero((posterior.std(axis=0) > 0.9 * sd) & (moved < sd / 4))
    allowed = KOLMOGOROV_DISTANCE + np.minimum(1.4 / np.sqrt(np.nan_to_num(effective) + 1), 0.1)
    distances = [_kolmogorov_distance(prior[:, at], posterior[:, at]) for at in alike]
    return alike[distances < allowed[alike]]


def _kolmogorov_distance(one: Array, other: Array) -> float:
    """Return the largest gap between two samples' distribution functions."""
    places = np.concatenate([one, other])
    below = [np.searchsorted(np.sort(each), places, "right") / len(each) for each in (one, other)]
    return float(np.abs(below[0] - below[1]).max())


def _pressed_bounds(posterior: Posterior, mode: State, sd: Array) -> list[str]:
    """Describe each bound that the data press on.

    One at which the prior itself peaks does not count.
    """
    lower, upper = posterior.joint_prior.support
    side = np.select([mode.position <= lower, mode.position >= upper], [-1, 1])
    if not side.any():
        return []
    with np.errstate(all="ignore"):
        press = side * (mode.score - posterior.joint_prior.score(mode.position)) * sd
    return [
        f"the {'upper' if side[at] > 0 else 'lower'} bound of {posterior.names[at]}, "
        f"{mode.position[at]:g}"
        for at in np.flatnonzero(press > HARDEST_PRESS).tolist()
    ]
