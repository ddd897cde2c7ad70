"""Whether the solver was fine enough, and whether the model can explain the data."""

import numpy as np
from scipy.special import chdtrc

from aquifer.base import Array
from aquifer.inversion.posterior import Posterior

CHECKED_DRAWS = 24
HIGHEST_SOLVER_ERROR = 0.02  # In standard deviations of the noise.
LOWEST_FIT_PROBABILITY = 1e-4


def solver_error(posterior: Posterior, draws: Array) -> tuple[float, list[str]]:
    """The largest head error in units of the noise, as a root mean square over some draws."""
    chosen = draws[np.linspace(0, len(draws) - 1, CHECKED_DRAWS).astype(int)]
    errors = posterior.model.discretisation_error(chosen) / posterior.observations.sd
    error = float(np.sqrt(np.mean(errors.max(axis=1) ** 2)))
    if error <= HIGHEST_SOLVER_ERROR:
        return error, []
    return error, [
        f"The solver does not resolve the posterior's fields: a finer solve moves the heads by "
        f"{error:.0%} of the noise. That can shift the means, and the standard errors do not "
        f"include it. Raise solver.nodes from {posterior.model.nodes} and compare."
    ]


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
