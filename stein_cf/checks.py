"""Whether the scores belong to the draws, and whether the chains moved."""

import numpy as np

from stein_cf.boundary import gentle
from stein_cf.draws import Draws
from stein_cf.stderr import mean_and_stderr
from stein_cf.stein import stein_points

# In standard errors. The statistics are skewed, so a normal's threshold would cry wolf.
HIGHEST_MISFIT = 6
FEWEST_CHECKED = 30  # Distinct draws.


def score_warnings(draws: Draws) -> list[str]:
    """Test Stein's identity for g = 1 and g = x: E[b] = 0 and E[a + b x] = 0, on each axis."""
    if len(draws.distinct) < FEWEST_CHECKED:
        return []
    points = stein_points(draws, gentle)
    statistics = np.column_stack([points.b, points.a + points.b * points.x])
    mean, stderr = mean_and_stderr(draws.by_chain(statistics))
    # A chain that missed a tail gives a large mean and a small error at once. So the error is
    # taken to be no less than it would be under a Gaussian, for a chain that mixes as x does.
    least = mean_and_stderr(draws.by_chain(points.x))[1] * points.a.mean(axis=0)
    misfit = np.abs(mean) / np.maximum(stderr, np.r_[least, np.sqrt(2) * least] + 1e-3)
    if misfit.max() <= HIGHEST_MISFIT:
        return []
    worst = int(np.argmax(misfit)) % len(draws.moving)
    # With no bounds, the covariance of x and its score is -1.
    if np.mean(points.b[:, worst] * points.x[:, worst]) > 0.5 * np.mean(points.a[:, worst]):
        advice = "The sign looks wrong: pass the gradient of the log density, not of its negative."
    else:
        advice = (
            "Check that the score is the gradient of the whole log posterior, prior included; "
            "that no bound is left out of `bounds`; and that the chains have converged."
        )
    return [
        f"The scores do not fit the draws: Stein's identity fails by {misfit.max():.0f} standard "
        f"errors in coordinate {draws.moving[worst]}, so control functionals cannot be trusted. "
        + advice
    ]


def chain_warnings(draws: Draws) -> list[str]:
    """Name the chains that spend most of their time at one point."""
    chains = draws.original.reshape(draws.chains, -1)
    stuck = [
        str(index)
        for index, chain in enumerate(chains)
        if np.unique(chain, return_counts=True)[1].max() > draws.length / 2
    ]
    if not stuck:
        return []
    return [
        f"Chain {', '.join(stuck)} is stuck at one point for most of its draws, so no estimate "
        "can be trusted. Leave it out, or tune the sampler and run again."
    ]
