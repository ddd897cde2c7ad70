"""The posterior density of the coefficients."""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from aquifer.base import Array, SolveError
from aquifer.flow.adjoint import Pullback, with_adjoint
from aquifer.inversion.model import Model
from aquifer.inversion.observations import Observations
from aquifer.priors.distributions import Distribution
from aquifer.sampling.target import Target


@dataclass(frozen=True)
class Posterior:
    """prior(theta) N(observed; heads(theta), noise + the solver's covariance, if it has one)."""

    model: Model
    prior: Distribution
    observations: Observations

    def log_density(self, theta: Array) -> float:
        """Log prior plus log likelihood, for theta in the prior's support."""
        heads, covariance = self.model.predict(theta)
        misfit, sd = self.observations.heads - heads, self.observations.sd
        if covariance is None:
            likelihood = -0.5 * anp.sum((misfit / sd) ** 2) - np.log(sd).sum()
        else:
            likelihood = with_adjoint(_gaussian, anp.vstack([misfit, covariance + np.diag(sd**2)]))
        return likelihood + (self.prior.log_density(theta) - len(sd) / 2 * np.log(2 * np.pi))

    @property
    def target(self) -> Target:
        """The posterior as a sampler sees it."""
        return Target(self.log_density, self.prior.lower, self.prior.upper, self.prior.draw)


def _gaussian(stacked: Array) -> tuple[float, Pullback]:
    """-(r' C^-1 r + log det C) / 2, for a misfit r stacked on top of its covariance C."""
    misfit, covariance = stacked[0], stacked[1:]
    try:
        factor = cho_factor(covariance)
    except (np.linalg.LinAlgError, ValueError):
        raise SolveError("the solver's covariance is not positive definite") from None
    weighted = cho_solve(factor, misfit)

    def pullback(cotangent: float) -> Array:
        precision = cho_solve(factor, np.eye(len(misfit)))
        return cotangent * np.vstack([-weighted, (np.outer(weighted, weighted) - precision) / 2])

    return -0.5 * misfit @ weighted - np.log(np.diag(factor[0])).sum(), pullback
