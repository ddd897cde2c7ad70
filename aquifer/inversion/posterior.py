"""The posterior density of theta."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aquifer._support.adjoint import Pullback, with_adjoint
from aquifer.base import Array
from aquifer.config.readers.observations import Observations
from aquifer.inversion.darcy import Model
from aquifer.inversion.gauss_newton import random_fit
from aquifer.inversion.likelihood import Likelihood
from aquifer.priors.distributions import Distribution
from aquifer.sampling.target import Evaluation, Target


@dataclass(frozen=True)
class Posterior:
    """The prior of theta, times the likelihood of what the model predicts from it."""

    model: Model
    prior: Distribution
    likelihood: Likelihood

    @property
    def observations(self) -> Observations:
        return self.likelihood.data

    def evaluate(self, theta: Array) -> Evaluation:
        """Log prior plus log likelihood, for theta in the prior's support."""
        prior = float(self.prior.log_density(theta))
        if not np.isfinite(prior):
            return Evaluation(prior, np.empty(0), lambda: np.zeros(len(theta)))
        predicted, covariance, back = self.model.predict(theta)
        if covariance is not None:
            value, gradients = self.likelihood.correlated(predicted, covariance)
            return Evaluation(
                prior + value, predicted, lambda: self.prior.score(theta) + back(*gradients())
            )

        def score() -> Array:
            d_predicted, d_theta = self.likelihood.gradients(predicted, theta)
            return self.prior.score(theta) + back(d_predicted) + d_theta

        return Evaluation(prior + float(self.likelihood(predicted, theta)), predicted, score)

    def log_density(self, theta: Array) -> float:
        """The same, differentiable through autograd."""

        def solve(plain: Array) -> tuple[float, Pullback]:
            found = self.evaluate(plain)
            return found.log_density, lambda cotangent: cotangent * found.score()

        return with_adjoint(solve, theta)

    def given(self, theta: Array, predicted: Array) -> Array:
        """The log density at (n, d) points, if these were the model's predictions there."""
        return self.prior.log_density(theta) + self.likelihood(predicted, theta)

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
        return Target(self.evaluate, *self.prior.support, self.prior.draw, guess, self.given)
