"""The posterior density of the coefficients."""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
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
        prior = self.prior.log_density(theta)
        if not np.isfinite(getval(prior)):
            return prior
        heads, covariance = self.model.predict(theta)
        if covariance is None:
            likelihood = with_adjoint(self._independent, heads)
        else:
            likelihood = with_adjoint(self._correlated, anp.vstack([heads, covariance]))
        constant = len(heads) / 2 * np.log(2 * np.pi)
        return likelihood + (prior - constant)

    def build(self) -> None:
        """Do the set-up once, here, rather than in every worker's task."""
        self.model.build()
        self.prior.draw(np.random.default_rng(0), 1)

    @property
    def target(self) -> Target:
        """The posterior as a sampler sees it."""
        return Target(self.log_density, *self.prior.support, self.prior.draw)

    def _independent(self, heads: Array) -> tuple[float, Pullback]:
        """The log likelihood under the noise alone."""
        sd = self.observations.sd
        misfit = (self.observations.heads - heads) / sd
        return -0.5 * misfit @ misfit - np.log(sd).sum(), lambda cotangent: cotangent * misfit / sd

    def _correlated(self, stacked: Array) -> tuple[float, Pullback]:
        """-(r' C^-1 r + log det C) / 2, for heads stacked on top of the solver's covariance."""
        misfit = self.observations.heads - stacked[0]
        try:
            factor = cho_factor(stacked[1:] + np.diag(self.observations.sd**2))
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError("the solver's covariance is not positive definite") from None
        weighted = cho_solve(factor, misfit)

        def pullback(cotangent: float) -> Array:
            precision = cho_solve(factor, np.eye(len(misfit)))
            return cotangent * np.vstack([weighted, (np.outer(weighted, weighted) - precision) / 2])

        return -0.5 * misfit @ weighted - np.log(np.diag(factor[0])).sum(), pullback
