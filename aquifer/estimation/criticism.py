"""Model criticism asks whether the posterior fits the data, and what it owes to the prior
instead.
"""

import numpy as np
from scipy.special import chdtrc

from aquifer._support.solves.ledger import if_solves_last, require_solves
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, Indices, Remarks
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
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


def fit_warnings(posterior: Posterior, mode: State, best_draw: State, sd: Array) -> list[str]:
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
    states = [mode, best_draw] if likelihood.unknowns else [mode]
    each = (
        likelihood.normal_scores(s.outputs, s.position) for s in states if s.outputs is not None
    )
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


def peak_remarks(
    posterior: Posterior, mode: State, prior: Array, chains: Chains, map_tasks: ParallelMap
) -> Remarks:
    """Search for other peaks, with an effort in proportion to the run's, and remark on any."""
    target, dimension = posterior.target, posterior.dimension
    if dimension > MOST_UNKNOWNS_FOR_PEAKS:
        return Remarks()
    starts = chains.evaluations // (SOLVES_A_START * dimension)
    starts = int(np.clip(starts, FEWEST_STARTS, MOST_STARTS))
    peaks = []
    with if_solves_last("the search for other peaks"):
        require_solves(5 * starts * (dimension + 1))
        peaks = find_peaks(target, mode, prior, np.vstack(list(chains.draws)), starts, map_tasks)
    others = [p for p in peaks[1:] if p.share >= (LEAST_SEEN if p.visited else LEAST_MISSED)]
    if not others:
        return Remarks()
    peaks = [peaks[0], *others]
    missed = [peak for peak in others if not peak.visited]
    is_tempered = chains.log_evidence is not None

    def describe(peak: Peak) -> str:
        """Name a peak by the unknown in which it differs most from its nearest neighbour."""
        gaps = [
            np.abs(each.position - peak.position) / prior.std(axis=0)
            for each in peaks
            if each is not peak
        ]
        at = int(np.argmax(min(gaps, key=np.max)))
        share = peak.drawn_share if is_tempered and not missed else peak.share
        return f"{share:.0%} of its mass at {posterior.names[at]} = {peak.position[at]:.4g}"

    count = "two" if len(peaks) == 2 else "several"
    text = f"The posterior has {count} peaks, with about {listed(list(map(describe, peaks)), 4)}. "
    remedy = 'Use the sampler "smc", which finds peaks and weighs them'
    if missed:
        remedy = "Raise sampler.particles" if is_tempered else remedy
        text += (
            f"No chain reached peak {peaks.index(missed[0]) + 1} of these, so the means and their "
            f"errors leave it out. {remedy}. Or rule that peak out, by the prior or by more data."
        )
        return Remarks((text,))
    text += "The mean may lie between them, where the data rule it out, so look at the histograms."
    if is_tempered:
        return Remarks(notes=(text,))
    return Remarks(
        (f"{text} It is also only as good as the chains' shares of the peaks. {remedy}.",)
    )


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
