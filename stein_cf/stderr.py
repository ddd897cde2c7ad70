"""This finds the standard error of an average of correlated draws."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from stein_cf.base import Array, Mask
from stein_cf.draws import Draws

# This many numbers are transformed at a time, so that they stay in the processor's cache.
NUMBERS_AT_A_TIME = 100_000


def mean_and_stderr(values: Array) -> tuple[Array, Array]:
    """Average (chains, draws, integrands) over its first two axes, and give the standard error."""
    mean = values.mean(axis=(0, 1))
    return mean, _stderr(values - mean, values.shape[0] * values.shape[1])


def average(draws: Draws, values: Array, among: Mask | slice = slice(None)) -> tuple[Array, Array]:
    """Return the weighted mean of `values` at the draws `among`, and its standard error.

    The mean is a ratio, sum(w f) / sum(w). Its error is that of the average of w (f - mean).
    """
    weight = draws.weight[among, None] / draws.weight[among].mean()
    mean = np.mean(weight * values, axis=0)
    # Zeros fill up the shorter chains, and add nothing to any sum of products.
    deviations = np.zeros((len(draws.lengths), draws.lengths.max(), values.shape[1]))
    deviations[draws.chain[among], draws.step[among]] = weight * (values - mean)
    return mean, _stderr(deviations, len(values))


def effective_draws(draws: Draws, values: Array) -> Array:
    """Return, for each column, the number of independent draws whose average would be as good."""
    mean, stderr = average(draws, values)
    variance = draws.weight @ (values - mean) ** 2 / len(values)
    return np.divide(variance, stderr**2, out=np.full_like(mean, len(values)), where=stderr**2 > 0)


def _stderr(deviations: Array, count: int) -> Array:
    """Return the standard error of a mean of `count` draws, from (chains, draws, m) deviations
    about it.

    The variance of the average is the sum of the autocovariances at all lags, over the number of
    draws. The sum is cut off by Geyer's (1992) initial monotone sequence. Autocovariances are taken
    about the grand mean, so chains that disagree look correlated at every lag and widen the error.
    """
    chains, longest, integrands = deviations.shape
    length = next_fast_len(2 * longest, real=True)
    power = np.empty((length // 2 + 1, integrands))
    step = max(NUMBERS_AT_A_TIME // (chains * length), 1)
    for first in range(0, integrands, step):
        waves = rfft(deviations[..., first : first + step], length, axis=1)
        power[:, first : first + step] = np.sum(waves.real**2 + waves.imag**2, axis=0)
    autocovariance = irfft(power, length, axis=0)[:longest] / count

    pair_sums = autocovariance[0 : longest - 1 : 2] + autocovariance[1::2]
    monotone = np.minimum.accumulate(np.maximum(pair_sums, 0))
    total = 2 * monotone.sum(axis=0) - autocovariance[0]
    # Noise can make a short chain look antithetic: claim no more than independent draws give.
    return np.sqrt(np.maximum(total, autocovariance[0]) / (count - 1))
