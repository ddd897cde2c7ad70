"""This finds the chains that have strayed to a lesser peak, so that warm-up can move them.

Noise with heavy tails, such as Student's t, can give the posterior two peaks for one well.
On one the model fits that well, and on the other the well is an outlier. A chain on the lesser peak
may take hundreds of steps to leave, and seldom returns. Until it has left, it spoils the tuning and
R-hat, and so the run takes several times as long.

These peaks differ little in volume, so a far higher one holds most of the mass. That is not true
of peaks in general, and so no chain is moved if the noise is Gaussian.
"""

import numpy as np

from aquifer.base import Array, Mask

# Two groups of chains are on different peaks if this many sds of one prediction lie between them.
APART = 4.0
# A peak is a lesser one if its mean log density is lower by this much, and by two standard errors.
LOWER = 4.0
FEWEST_TO_JOIN = 3  # Chains are moved only to a peak that this many others have found.
MOVED = (
    "Warm-up found {count} of the chains on a lesser peak, where other observations count as "
    "outliers, and moved them to the main one. Their density was lower by a factor of e^{gap:.0f}."
)


def find_strays(predictions: Array, log_density: Array) -> tuple[Mask, float]:
    """Tell which chains are on a lesser peak, and by how much their mean log density is lower.

    The `predictions` are (chains, steps, n). Wherever the chains' medians of one of them leave a
    wide gap, the chains on its two sides are compared.
    """
    levels, is_stray = log_density.mean(axis=1), np.zeros(len(predictions), bool)
    medians, sd = np.median(predictions, axis=1), np.median(predictions.std(axis=1), axis=0)
    rising = np.sort(medians, axis=0)
    gaps = np.diff(rising, axis=0) / (sd + 1e-300)
    places, rows = np.nonzero(gaps > APART)
    for at in np.argsort(-gaps[places, rows]):
        is_below = medians[:, rows[at]] <= rising[places[at], rows[at]]
        sides = is_below & ~is_stray, ~is_below & ~is_stray
        for lesser, main in sides, sides[::-1]:
            if _is_clearly_lower(levels[lesser], levels[main]):
                is_stray |= lesser
    gap = levels[~is_stray].mean() - levels[is_stray].mean() if is_stray.any() else 0
    return is_stray, float(gap)


def _is_clearly_lower(lesser: Array, main: Array) -> bool:
    """Compare two groups of chains' mean log densities, by Student's test."""
    if not len(lesser) or len(main) < FEWEST_TO_JOIN:
        return False
    variance = (lesser.var() * len(lesser) + main.var() * len(main)) / (len(lesser) + len(main) - 2)
    stderr = np.sqrt(variance * (1 / len(lesser) + 1 / len(main)))
    return bool(main.mean() - lesser.mean() > max(LOWER, 2 * stderr))
