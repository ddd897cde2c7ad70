"""R-hat and the effective sample size follow Vehtari et al. (2021).

Each chain is split in two, so that a drift shows as a disagreement. Each value is replaced by the
normal score of its rank, so that a heavy tail does no harm. With n draws in each half, let W be the
variance within a half, and B the variance of the halves' means. The posterior's variance is about

    V = (n - 1) / n W + B,        and R-hat = sqrt(V / W).

The functions take (chains, draws, d) values, and give a number for each of the d.
"""

import numpy as np
from scipy.special import ndtri

from aquifer.base import Array

FEWEST_DRAWS = 4  # Each half of a chain needs two draws to have a variance.


def rhat(draws: Array) -> Array:
    """Return the larger of the R-hats for the values, and for their distances from the median."""
    if draws.shape[1] < FEWEST_DRAWS:
        return np.full(draws.shape[-1], np.nan)
    halves = _split(draws)
    distances = np.abs(halves - np.median(halves, axis=(0, 1)))
    variances = (_variances(_normal_scores(each)) for each in (halves, distances))
    return np.fmax(*(np.sqrt(whole / within) for within, whole in variances))


def effective_size(draws: Array) -> Array:
    """Return the number of draws over tau = 1 + 2 (rho_1 + rho_2 + ...), for autocorrelations rho.

    For a reversible chain, the sums rho_2k + rho_(2k + 1) are positive and fall with k. So we hold
    their noisy estimates to that, which cuts off the series (Geyer, 1992).
    """
    if draws.shape[1] < FEWEST_DRAWS:
        return np.full(draws.shape[-1], np.nan)
    z = _normal_scores(_split(draws))
    count, length, dimension = z.shape
    within, whole = _variances(z)
    spectrum = np.fft.rfft(z - z.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0), axis=0)[:length] / length
    rho = 1 - (within - covariances) / whole
    rho[0] = 1
    pairs = rho[: length // 2 * 2].reshape(-1, 2, dimension).sum(axis=1)
    kept = np.maximum(np.minimum.accumulate(pairs), 0)
    # Antithetic chains have a tau under 1, which is better estimated with one more even lag.
    cut = np.count_nonzero(kept, axis=0)
    next_even = np.vstack([rho[::2], np.zeros(dimension)])[cut, np.arange(dimension)]
    tau = 2 * kept.sum(axis=0) - 1 + np.maximum(next_even, 0)
    size = count * length
    return np.where(whole > 0, size / np.maximum(tau, 1 / np.log10(size)), size)


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(values: Array) -> Array:
    """Return Blom's normal scores of the ranks. Equal values share their average rank."""
    columns = values.reshape(-1, values.shape[-1]).T
    ranks = np.empty(columns.shape)
    for column, own in zip(columns, ranks, strict=True):
        _, place, repeats = np.unique(column, return_inverse=True, return_counts=True)
        own[:] = (np.cumsum(repeats) - (repeats - 1) / 2)[place]
    return ndtri((ranks.T - 3 / 8) / (columns.shape[1] + 1 / 4)).reshape(values.shape)


def _variances(halves: Array) -> tuple[Array, Array]:
    """Return W and V."""
    length = halves.shape[1]
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    return within, (length - 1) / length * within + halves.mean(axis=1).var(axis=0, ddof=1)
