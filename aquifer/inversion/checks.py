"""Whether the solver was fine enough, the model fits the data, and the data say anything."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc

from aquifer.base import Array, Indices
from aquifer.inversion.estimates import integrands
from aquifer.inversion.fitting import compensated
from aquifer.inversion.model import Model
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.workers import Map, in_batches

CHECKED_DRAWS, PAIRED_DRAWS = 64, 8
LARGEST_REWEIGHTED = 1.0  # The sd of the change in log density.
# The standard errors include the solver's shift. Beyond these limits it cannot be estimated well.
HIGHEST_HEAD_ERROR = 0.1  # In standard deviations of the noise.
HIGHEST_SHIFT = 0.05  # In posterior standard deviations.
LOWEST_FIT_PROBABILITY = 1e-4


@dataclass(frozen=True)
class SolverCheck:
    """The solver beside a `finer` one, at a sample of the `draws`.

    If the finer solve changes the log density by a small amount c(theta), it changes E[f] by the
    covariance of f and c. With many precise data c is not small, however slight the change in the
    heads, and that estimate is all noise. A few draws are then moved instead, each as far as makes
    up for the change.

    Attributes
    ----------
    influence
        Each draw's weight, times how far its c is from the average; or 0 if draws are moved.
    paired, moved
        A few of the draws, and where each stands under the finer solver.
    head_error
        The largest error of a prediction in units of its noise, as a root mean square over the
        posterior.
    shift
        For each integrand, the likely size of the error that this causes in its mean.
    """

    finer: Model
    draws: Array
    influence: Array
    paired: Indices
    moved: Array
    head_error: float
    shift: Array
    warnings: list[str]


def likely_error(influence: Array, departures: Array, changes: Array) -> Array:
    """The likely error in the means of m quantities, given a `SolverCheck`'s influence.

    `departures` are from those means, at its `draws`. `changes` are from its `paired` draws to the
    `moved` ones, with the finer solver; a row of them may be NaN.
    """
    sound = changes[np.isfinite(changes).all(axis=1)]
    total, doubt = np.zeros((2, departures.shape[1]))
    for terms in (influence[:, None] * departures, sound / max(len(sound), 1)):
        if len(terms):
            total += terms.sum(axis=0)
            doubt += len(terms) * terms.var(axis=0)
    return np.sqrt(total**2 + doubt)


def check_solver(
    posterior: Posterior, draws: Array, log_density: Array, spread: Map
) -> SolverCheck:
    """Check (n, d) draws, for the shift in each of the `integrands`.

    Most of the shift comes from the tails, so they are sampled more densely and weighted down.
    """
    centre = draws.mean(axis=0)
    f = integrands(draws, centre)
    radius = np.mean((draws - centre) ** 2 / (draws.var(axis=0) + 1e-300), axis=1)
    order = np.argsort(radius)
    share = np.cumsum(1 + radius[order]) / np.sum(1 + radius)
    chosen = order[np.searchsorted(share, (np.arange(CHECKED_DRAWS) + 0.5) / CHECKED_DRAWS)]

    finer, likelihood = posterior.model.finer(), posterior.likelihood
    finer.build()
    fine = in_batches(spread, finer.predicted_or_nan, draws[chosen], CHECKED_DRAWS // 2)
    solved = np.isfinite(fine).all(axis=1)
    if not solved.any():
        warning = "The solver could not be checked: every finer solve failed. Narrow the prior."
        none, shift = draws[:0], np.zeros(f.shape[1])
        return SolverCheck(finer, none, none[:, 0], chosen[:0], none, np.inf, shift, [warning])
    chosen, fine = chosen[solved], fine[solved]
    weights = 1 / (1 + radius[chosen]) / np.sum(1 / (1 + radius[chosen]))
    coarse = np.array([posterior.model.predict(theta)[0] for theta in draws[chosen]])
    scales = np.array([likelihood.scales(theta) for theta in draws[chosen]])
    head_error = float(np.sqrt(weights @ np.max(((coarse - fine) / scales) ** 2, axis=1)))

    prior = np.array([posterior.prior.log_density(theta) for theta in draws[chosen]])
    change = prior + np.array(list(map(likelihood, fine, draws[chosen]))) - log_density[chosen]
    influence = weights * (change - weights @ change)
    paired = np.arange(len(chosen))[:: max(len(chosen) // PAIRED_DRAWS, 1)]
    after = draws[chosen[paired]]
    # On the plain rectangle the posterior is far from Gaussian, and no short move makes up.
    if np.std(change) > LARGEST_REWEIGHTED and not posterior.model.rectangle:
        move = partial(compensated, posterior.model, posterior.prior, likelihood)
        influence, after = 0 * influence, np.array(list(map(move, after, (fine - coarse)[paired])))
    changes = integrands(after, centre) - f[chosen[paired]]
    shift = likely_error(influence, f[chosen] - f.mean(axis=0), changes)

    warnings = []
    moved = float(np.max(shift / (f.std(axis=0) + 1e-300)))
    if head_error > HIGHEST_HEAD_ERROR or moved > HIGHEST_SHIFT:
        warnings.append(
            f"The solver does not resolve the posterior's fields: a finer solve moves the heads by "
            f"{head_error:.0%} of the noise and an estimate by {moved:.0%} of its posterior sd. "
            "The errors allow for that only roughly. "
            f"Raise solver.nodes from {posterior.model.nodes} and compare."
        )
    return SolverCheck(finer, draws[chosen], influence, paired, after, head_error, shift, warnings)


def misfit_warnings(posterior: Posterior, best: Array) -> list[str]:
    """Warn if even the best draw misses the data by more than the noise can account for."""
    model, data = posterior.model, posterior.observations
    misfit = posterior.likelihood.normal_scores(model.predict(best)[0], best)
    if chdtrc(len(misfit), misfit @ misfit) >= LOWEST_FIT_PROBABILITY:
        return []
    wells = zip(data.names, data.points, strict=True)
    places = [f"({x:.7g}, {y:.7g}), {name}" for name, (x, y) in wells]
    places += [f"the discharge of {model.site.boundaries[n].name}" for n in model.gauges]
    return [
        f"The model does not fit the data: the best draw misses them by "
        f"{np.sqrt(np.mean(misfit**2)):.1f} times the noise, and most at "
        f"{places[np.argmax(misfit)]}. Check the data and their units, or raise "
        "observations.noise or field.dimension; for a few outliers, use the student-t "
        "observations.likelihood, with fewer observations.degrees."
    ]


def uninformed(prior: Array, posterior: Array) -> Indices:
    """The coefficients that keep nine tenths of their prior sd, and move by under a quarter."""
    sd = prior.std(axis=0)
    moved = np.abs(posterior.mean(axis=0) - prior.mean(axis=0))
    return np.flatnonzero((posterior.std(axis=0) > 0.9 * sd) & (moved < sd / 4))
