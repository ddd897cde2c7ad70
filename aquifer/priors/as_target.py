"""A prior is itself a density that can be sampled, integrated and differentiated, with no solve."""

from functools import partial

import numpy as np

from aquifer.base import Array
from aquifer.priors.base import Distribution
from aquifer.priors.density import Density
from aquifer.priors.independent import Independent
from aquifer.sampling.target import Evaluation, Target


def prior_target(prior: Distribution) -> Target:
    """Return a prior as a sampler sees it."""
    evaluate = partial(_evaluate, prior)
    return Target(evaluate, *prior.support, prior.draw, has_exact_draws=_has_exact_draws(prior))


def _evaluate(prior: Distribution, theta: Array) -> Evaluation:
    return Evaluation(float(prior.log_density(theta)), np.empty(0), partial(prior.score, theta))


def _has_exact_draws(prior: Distribution) -> bool:
    if isinstance(prior, Independent):
        return all(map(_has_exact_draws, prior.factors))
    return not isinstance(prior, Density)
