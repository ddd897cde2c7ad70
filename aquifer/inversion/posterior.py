"""The posterior density of theta."""

from dataclasses import dataclass
from functools import partial

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from aquifer.base import Array
from aquifer.inversion.fitting import random_fit
from aquifer.inversion.likelihood import Likelihood
from aquifer.inversion.model import Model
from aquifer.inversion.observations import Observations
from aquifer.priors.distributions import Distribution
from aquifer.sampling.target import Target


@dataclass(frozen=True)
class Posterior:
    """The prior of theta, times the likelihood of what the model predicts from it."""

    model: Model
    prior: Distribution
    likelihood: Likelihood

    @property
    def observations(self) -> Observations:
        return self.likelihood.data

    def log_density(self, theta: Array) -> float:
        """Log prior plus log likelihood, for theta in the prior's support."""
        prior = self.prior.log_density(theta)
        if not np.isfinite(getval(prior)):
            return prior
        predicted, covariance = self.model.predict(theta)
        if covariance is None:
            return prior + self.likelihood(predicted, theta)
        return prior + self.likelihood.correlated(anp.vstack([predicted, covariance]))

    def build(self) -> None:
        """Do the set-up once, here, rather than in every worker's task."""
        self.model.build()
        self.prior.draw(np.random.default_rng(0), 1)

    @property
    def target(self) -> Target:
        """The posterior as a sampler sees it.

        Fixed heads alone bound the misfit of any field, and warm-up finds its way from the prior.
        With sources, a draw from the prior can miss the data by thousands of sds.
        """
        fit = partial(random_fit, self.model, self.prior, self.likelihood)
        guess = None if self.model.rectangle else fit
        return Target(self.log_density, *self.prior.support, self.prior.draw, guess)
