"""This checks whether the chains moved, whether they agree, and whether they are chains at all."""

import numpy as np
from scipy.special import ndtri

from stein_cf.base import Array, Caveat, listed
from stein_cf.draws import Draws

RHAT_LIMIT = 1.1
HIGHEST_RHAT_ALONE = (
    1.25  # One chain has just two halves to compare, so chance plays a larger part.
)
# A correlation, or a gap between chains, counts if it exceeds this many standard errors.
SIGNIFICANT = 5
SWAP = "If its axes are (draws, chains), swap them: np.swapaxes(x, 0, 1), and likewise f and score."


def stuck_warnings(draws: Draws) -> list[Caveat]:
    """Name the chains that spend most of their time at one point."""
    chains = np.split(draws.original, np.cumsum(draws.lengths)[:-1])
    stuck = [
        str(index)
        for index, chain in enumerate(chains)
        if np.unique(chain, return_counts=True)[1].max() > max(len(chain) / 2, 1)
    ]
    if not stuck:
        return []
    text = (
        f"Chain {listed(stuck)} is stuck at one point for most of its draws, so no estimate "
        "can be trusted. Leave it out, or tune the sampler and run again."
    )
    return [Caveat(text, "stuck")]


def axes_warnings(draws: Draws) -> list[Caveat]:
    """Warn if the axes look swapped. Successive draws of a chain are alike, but chains are not."""
    chains = len(draws.lengths)
    if chains < 2 or np.ptp(draws.lengths) or not len(draws.moving):
        return []
    x = draws.x[:, draws.moving]
    x = ((x - x.mean(axis=0)) / x.std(axis=0)).reshape(chains, draws.lengths[0], -1)
    along = np.mean(x[:, 1:] * x[:, :-1])
    across = np.mean(x[1:] * x[:-1])
    noise = SIGNIFICANT / np.sqrt(len(draws.x))
    # Where the draws are all but independent, only the shape can tell.
    if across > max(along, 0) + noise or (chains > draws.lengths[0] and along < noise):
        text = f"x was read as {chains} chains of {draws.lengths[0]} draws, but does not look so. "
        return [Caveat(text + SWAP, "axes")]
    return []


def mixing_warnings(draws: Draws, names: list[str]) -> list[Caveat]:
    """Compare the halves of the chains, in where they lie and in how widely they range."""
    x = draws.x[:, draws.moving]
    if not x.size:
        return []
    rhat = np.maximum(split_rhat(draws, x), split_rhat(draws, np.abs(x - np.median(x, axis=0))))
    alone = len(draws.lengths) == 1
    # Even independent draws give R-hat^2 - 1 a spread of about 2 / (the length of a chain).
    by_chance = np.sqrt(1 + 4 * SIGNIFICANT / draws.lengths.mean())
    if rhat.max() <= max(HIGHEST_RHAT_ALONE if alone else RHAT_LIMIT, by_chance):
        return []
    text = (
        f"{'The halves of the chain' if alone else 'The chains'} disagree: R-hat is "
        f"{rhat.max():.2f} for {names[draws.moving[np.argmax(rhat)]]}, so the errors may be far "
        "too small. Drop any warm-up with `discard`, run for longer, and look for a second mode."
    )
    return [Caveat(text, "chains-disagree")]


def divergence_warnings(count: int) -> list[Caveat]:
    """Warn if any trajectories diverged."""
    if not count:
        return []
    text = (
        f"The sampler diverged at {count} of the draws, so it may have missed a narrow region, "
        "such as a funnel's neck. Raise its target acceptance, or write the model non-centred."
    )
    return [Caveat(text, "divergences")]


def split_rhat(draws: Draws, values: Array) -> Array:
    """Return each column's rank-normalised R-hat, over the halves of the chains (Vehtari et al.,
    2021).

    R-hat^2 = 1 + (between / within - 1) / n, for mean squares between and within halves of n draws.
    """
    scores = np.column_stack([normal_scores(column) for column in values.T])
    labels = 2 * draws.chain + 2 * draws.step // draws.lengths[draws.chain]
    _, starts, half = np.unique(labels, return_index=True, return_inverse=True)
    sizes = np.bincount(half)
    means = np.add.reduceat(scores, starts) / sizes[:, None]
    within = np.sum((scores - means[half]) ** 2, axis=0) / (len(scores) - len(sizes))
    between = np.sum((means[half] - scores.mean(axis=0)) ** 2, axis=0) / (len(sizes) - 1)
    return np.sqrt(1 + (between / (within + 1e-12) - 1) / sizes.mean())


def normal_scores(values: Array) -> Array:
    """Return the normal's quantiles at the values' ranks. Ties share their mean rank."""
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(ties) - ties / 2) / len(values))[place]
