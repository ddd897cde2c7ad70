"""Model criticism: whether the posterior fits the data, and what it owes to the prior instead."""

import numpy as np
from scipy.special import chdtrc

from aquifer._support.workers import ParallelMap
from aquifer.base import Array, Indices
from aquifer.estimation.discretisation.checks import Remarks
from aquifer.inversion.darcy import Darcy
from aquifer.inversion.model import predict_or_nan
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.peaks import Peak, find_peaks
from aquifer.sampling.target import State
from aquifer.site.points import even_wells
from aquifer.site.properties.property import as_property
from aquifer.site.values import is_prior
from stein_cf.base import listed

LOWEST_FIT_PROBABILITY = 1e-4  # So that a right model is all but never accused.
# The likelihood's slope into a bound, times the posterior's sd. It is 1 for an exponential pile,
# and this for a Gaussian whose centre is 0.6 sd beyond the bound.
HARDEST_PRESS = 0.3
MOST_SEARCHED = 12  # Unknowns. With more, a search from the prior costs as much as a chain.
FEWEST_STARTS, MOST_STARTS = 5, 12
SOLVES_A_START = 250  # Of the run, for each dimension. The search then adds about a tenth.
LEAST_MISSED, LEAST_SEEN = 0.01, 0.05  # The share of a peak that is worth a warning.
KOLMOGOROV_DISTANCE = 0.1  # That of a Gaussian from itself, moved by a quarter of its sd.
LOOSEST_SCALE = np.log(3)  # The sd of log kappa's average, beyond which it counts as unknown.


def fit_warnings(posterior: Posterior, mode: State, best_draw: Array, sd: Array) -> list[str]:
    """Of a fit that presses on a bound, or misses the data by more than the noise accounts for."""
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
    model = posterior.darcy
    if model and worst - len(model.wells) - len(model.gauges) in range(len(model.tests or ())):
        remedy += (
            "the permeabilities' errors, since a test sees finer detail than the field has. To let "
            "them set the field's level, give field.mean a prior"
        )
    elif model:
        remedy += (
            "observations.noise or field.dimension; for a few outliers, use the student-t "
            "observations.likelihood, with fewer observations.degrees"
        )
    else:
        remedy += "the noise's sd, or widen the prior; for a few outliers, use StudentTNoise"
    return [
        *warnings,
        f"The model does not fit the data: the best draw misses them by "
        f"{np.sqrt(np.mean(misfit**2)):.1f} times the noise, and most at "
        f"{posterior.forward.describe(worst)}. {remedy}.",
    ]


def peak_warnings(
    posterior: Posterior,
    mode: State,
    prior: Array,
    draws: Array,
    solves: int,
    map_tasks: ParallelMap,
) -> list[str]:
    """Of several peaks. The search is in proportion to the `solves` that the run has made."""
    target = posterior.target
    dimension = posterior.dimension
    if dimension > (MOST_SEARCHED if target.has_score else 2):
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


def scale_remarks(posterior: Posterior, draws: Array) -> Remarks:
    """Heads stay the same if kappa, the sources and the conductances are all doubled."""
    model = posterior.darcy
    if (
        not model
        or model.site.is_unit_square
        or model.gauges
        or model.tests
        or _has_known_flow(model)
    ):
        return Remarks()
    field = model.field.at(model.points if model.wells else even_wells(model.site).coordinates)
    spread = np.std([field(theta).mean() for theta in draws[:: len(draws) // 200 + 1]])
    text = (
        "Nothing in the data fixes the scale of kappa, since no flow is known: the heads would be "
        "the same if it, and every flow, were doubled. "
    )
    if model.field.mean == 0 or spread > LOOSEST_SCALE:
        text += (
            "So the discharges and the water balance mean nothing, and the map of transmissivity "
            "shows only ratios; the heads are not affected. Give a known recharge or pumping rate, "
            "a measured discharge or permeability, or the logarithm of a typical transmissivity "
            "as field.mean."
        )
        return Remarks((text,)) if posterior.truth is None else Remarks(notes=(text,))
    return Remarks(notes=(f"{text}So the discharges are only as good as the prior on it.",))


def uninformed(prior: Array, posterior: Array, effective: Array) -> Indices:
    """The unknowns whose draws keep the prior's spread, and its whole distribution.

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
    """The largest gap between two samples' distribution functions."""
    places = np.concatenate([one, other])
    below = [np.searchsorted(np.sort(each), places, "right") / len(each) for each in (one, other)]
    return float(np.abs(below[0] - below[1]).max())


def _pressed_bounds(posterior: Posterior, mode: State, sd: Array) -> list[str]:
    """Each in words. A prior that is itself highest at its bound does not count."""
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


def _has_known_flow(model: Darcy) -> bool:
    """A recharge, a rate, a flux or a conductance that is a number, and not 0."""
    site = model.site
    recharge = as_property(site.recharge)
    values = [*recharge.numbers[: len(recharge.zones) or 1], *(well.rate for well in site.wells)]
    values += [rate for state in model.states for rate in state.rates.values()]
    for each in site.boundaries:
        values += each.values if each.kind == "flux" else [getattr(each, "conductance", 0.0)]
    return any(not is_prior(value) and value != 0 for value in values)
