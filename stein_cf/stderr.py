"""Standard errors.

A control functional fits the integrand almost perfectly wherever the chains went, so its residual
there says little. Its error is measured instead by refitting: without each fold in turn, and
without the outermost draws.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import stdtrit

from stein_cf.base import Array, Mask, Rows
from stein_cf.draws import Draws

FOLDS = 10
# Effective draws that `core` leaves out. A blend already counts the disagreement of its parts, and
# an interpolant hides the most. They were set on the targets of benchmark_stein.py.
OUTERMOST = {"blend": 3, "polynomial": 7, "interpolant": 12}


def mean_and_stderr(values: Array) -> tuple[Array, Array]:
    """Average (chains, draws, integrands) over its first two axes.

    The variance of the average is the sum of the autocovariances at all lags, over the number of
    draws. The sum is cut off by Geyer's (1992) initial monotone sequence. Autocovariances are taken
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


def folds(draws: Draws) -> Rows:
    """A fold number for each draw. Folds are whole chains, or long stretches of one."""
    chain, step = np.divmod(np.arange(len(draws.x)), draws.length)
    if draws.chains >= FOLDS:
        return chain * FOLDS // draws.chains
    pieces = min(-(-FOLDS // draws.chains), draws.length)
    return chain * pieces + step * pieces // draws.length


def core(draws: Draws, outermost: int) -> Mask:
    """All but the `outermost` effective draws, or as many in thirty if chains are worth fewer.

    Chains miss about one effective draw's worth of the tails. How far an estimate moves when a
    little more is taken away shows how much that matters.
    """
    x = draws.x[:, draws.moving]
    scaled = (x - x.mean(axis=0)) / x.std(axis=0)
    radius = np.sum(scaled**2, axis=1)
    one = float(np.mean(mean_and_stderr(draws.by_chain(scaled))[1] ** 2))
    return radius <= np.quantile(radius, 1 - outermost * min(one, 1 / 30))


def refits(draws: Draws, outermost: int) -> list[Mask]:
    """The draws to fit on: all, then the core, then all but each fold."""
    fold = folds(draws)
    return [fold >= 0, core(draws, outermost), *(fold != k for k in range(fold.max() + 1))]


def refit_variance(means: Array) -> Array:
    """The variance of the first of the estimates from `refits`: a jackknife, plus the tails.

    It rests on few folds, so it is widened until two standard errors are Student's 95% interval.
    """
    freedom = len(means) - 3
    variance = freedom * means[2:].var(axis=0) + (means[1] - means[0]) ** 2
    return variance * (stdtrit(freedom, 0.975) / 2) ** 2
