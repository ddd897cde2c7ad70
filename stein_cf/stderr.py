"""Standard errors of averages over Markov chains."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from stein_cf.draws import Draws, Mask
from stein_cf.result import Array

OUTERMOST = 5  # Effective draws that `core` leaves out.


def mean_and_stderr(values: Array) -> tuple[Array, Array]:
    """Average (chains, draws, integrands) over its first two axes.

    The variance of the average is the sum of the autocovariances at all lags, over the number of
    draws. The sum is cut off by Geyer's initial monotone sequence rule. Autocovariances are taken
    about the grand mean, so chains that disagree look correlated at every lag and widen the error.
    """
    chains, draws, _ = values.shape
    mean = values.mean(axis=(0, 1))
    length = next_fast_len(2 * draws)
    power = np.mean(np.abs(rfft(values - mean, length, axis=1)) ** 2, axis=0)
    autocovariance = irfft(power, length, axis=0)[:draws] / draws

    pair_sums = autocovariance[0 : draws - 1 : 2] + autocovariance[1::2]
    monotone = np.minimum.accumulate(np.maximum(pair_sums, 0))
    total = 2 * monotone.sum(axis=0) - autocovariance[0]
    # Noise can make a short chain look antithetic: claim no more than independent draws give.
    return mean, np.sqrt(np.maximum(total, autocovariance[0]) / (chains * draws - 1))


def core(draws: Draws) -> Mask:
    """All but the outermost draws: a few effective draws' worth, and at most a tenth.

    Chains miss about one effective draw's worth of the tails. How far an estimate moves when a
    little more is taken away shows how much that matters.
    """
    scaled = (draws.x - draws.x.mean(axis=(0, 1))) / draws.spread
    radius = np.sum(scaled**2, axis=-1)
    share = OUTERMOST * float(np.mean(mean_and_stderr(scaled)[1] ** 2))
    return radius <= np.quantile(radius, 1 - min(share, 0.1))
