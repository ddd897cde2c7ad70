"""Whether the solver was fine enough, the model fits the data, and the data say anything."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from aquifer.base import Array, Indices
from aquifer.inversion.posterior import Posterior

CHECKED_DRAWS = 64
# The standard errors include the solver's shift. Beyond these limits it cannot be estimated well.
HIGHEST_HEAD_ERROR = 0.1  # In standard deviations of the noise.
HIGHEST_SHIFT = 0.05  # In posterior standard deviations.
LOWEST_FIT_PROBABILITY = 1e-4


@dataclass(frozen=True)
class SolverCheck:
    """The solver beside a finer one, on a sample of the draws.

    Attributes
    ----------
    head_error
        The largest head error in units of the noise, as a root mean square over the posterior.
    shift
        For each integrand, the likely size of the error that this causes in its mean.
    """

    head_error: float
    shift: Array
    warnings: list[str]


def check_solver(posterior: Posterior, draws: Array, log_density: Array, f: Array) -> SolverCheck:
    """Check (n, d) draws, at which the integrands are `f`.

    If a finer solve changes the log density by a small amount c(theta), it changes E[f] by the
    covariance of f and c. Most of that comes from the tails, so they are sampled more densely and
    weighted down to match.
    """
    radius = np.mean((draws - draws.mean(axis=0)) ** 2 / (draws.var(axis=0) + 1e-300), axis=1)
    order = np.argsort(radius)
    share = np.cumsum(1 + radius[order]) / np.sum(1 + radius)
    chosen = order[np.searchsorted(share, (np.arange(CHECKED_DRAWS) + 0.5) / CHECKED_DRAWS)]

    finer, data = posterior.model.finer(), posterior.observations
    fine = np.array([finer.heads_or_nan(theta) for theta in draws[chosen]])
    solved = np.isfinite(fine).all(axis=1)
    if not solved.any():
        warning = "The solver could not be checked: every finer solve failed. Narrow the prior."
        return SolverCheck(np.inf, np.zeros(f.shape[1]), [warning])
    chosen, fine = chosen[solved], fine[solved]
    weights = 1 / (1 + radius[chosen]) / np.sum(1 / (1 + radius[chosen]))
    coarse = np.array([posterior.model.heads(theta) for theta in draws[chosen]])
    head_error = float(np.sqrt(weights @ np.max(((coarse - fine) / data.sd) ** 2, axis=1)))

    prior = np.array([posterior.prior.log_density(theta) for theta in draws[chosen]])
    change = (
        prior - 0.5 * np.sum(((data.heads - fine) / data.sd) ** 2, axis=1) - log_density[chosen]
    )
    terms = (weights * (change - weights @ change))[:, None] * (f[chosen] - f.mean(axis=0))
    shift = np.sqrt(terms.sum(axis=0) ** 2 + len(terms) * terms.var(axis=0))

    warnings = []
    moved = float(np.max(shift / (f.std(axis=0) + 1e-300)))
    if head_error > HIGHEST_HEAD_ERROR or moved > HIGHEST_SHIFT:
        warnings.append(
            f"The solver does not resolve the posterior's fields: a finer solve moves the heads by "
            f"{head_error:.0%} of the noise and an estimate by {moved:.0%} of its posterior sd. "
            "The errors allow for that only roughly. "
            f"Raise solver.nodes from {posterior.model.nodes} and compare."
        )
    return SolverCheck(head_error, shift, warnings)


def misfit_warnings(posterior: Posterior, best: Array) -> list[str]:
    """Warn if even the best draw misses the data by more than the noise can account for."""
    observations = posterior.observations
    misfit = (observations.heads - posterior.model.heads(best)) / observations.sd
    if chdtrc(len(misfit), misfit @ misfit) >= LOWEST_FIT_PROBABILITY:
        return []
    x, y = observations.points[np.argmax(np.abs(misfit))]
    return [
        f"The model does not fit the data: the best draw misses the heads by "
        f"{np.sqrt(np.mean(misfit**2)):.1f} times the noise, and most at ({x:.4g}, {y:.4g}). "
        "Check the heads and their units, or raise observations.noise or field.dimension."
    ]


def uninformed(prior: Array, posterior: Array) -> Indices:
    """The coefficients that keep nine tenths of their prior sd, and move by under a quarter."""
    sd = prior.std(axis=0)
    moved = np.abs(posterior.mean(axis=0) - prior.mean(axis=0))
    return np.flatnonzero((posterior.std(axis=0) > 0.9 * sd) & (moved < sd / 4))
