"""We keep the prior's own part of the log density and of the score, so that it can be changed
later.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array, Indices
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains

MOST_SCORED = 2000  # A control functional takes under a second for this many draws.


@dataclass(frozen=True)
class PriorTerms:
    """This holds the prior's log density and its score at the draws.

    Attributes
    ----------
    log_densities
        These are (chains, draws, factors). The coefficients come first, then each further unknown.
    scored, scores
        The numbers of some evenly spaced draws, and the prior's score at those.
    """

    log_densities: Array
    scored: Indices
    scores: Array


def prior_terms(posterior: Posterior, chains: Chains, predicted: Indices | None) -> PriorTerms:
    """Evaluate the prior at the draws.

    Its score is taken at some, which include any `predicted` from.
    """
    count, length, dimension = chains.draws.shape
    draws = chains.draws.reshape(-1, dimension)
    terms = [block.prior.log_density(draws[:, block.entries]) for block in posterior.blocks]

    step = chains.stride * -(-count * length // (MOST_SCORED * chains.stride))
    if predicted is not None and len(predicted) > 1:
        step = min(step, predicted[1])
        while predicted[1] % step:
            step += chains.stride
    scored = np.arange(0, length, step)
    with np.errstate(all="ignore"):
        scores = [list(map(posterior.joint_prior.score, each)) for each in chains.draws[:, scored]]
    return PriorTerms(np.column_stack(terms).reshape(count, length, -1), scored, np.array(scores))
