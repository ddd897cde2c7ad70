"""Pareto-smoothed importance sampling, or PSIS, is from Vehtari, Simpson, Gelman, Yao and Gabry
(2024).

A generalised Pareto distribution is fitted to the largest weights, and its quantiles replace them.
Its shape k says how far the weights can be trusted: they have 1 / k finite moments.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from aquifer.base import Array, Indices
from stein_cf.stderr import mean_and_stderr

HIGHEST_K = 0.7  # With a larger k, no practical number of draws is enough.
FEWEST_FITTED = 25  # The tail is a fifth of the weights, and the fit needs five of them.
# Log weights within this range need no smoothing, and their tail is mere rounding.
EVEN_WEIGHTS_RANGE = 0.02


@dataclass(frozen=True)
class Weights:
    """The `weights` of (chains, draws) sum to 1. The log of the raw ones' mean is kept too."""

    weights: Array
    pareto_k: float
    log_mean: float

    @property
    def effective(self) -> float:
        """Return the number of equal weights that these are as good as."""
        return float(1 / np.sum(self.weights**2))

    @property
    def highest_k(self) -> float:
        """Return the largest k that this many draws can bear.

        A given k takes about 10^(1 / (1 - k)) draws.
        """
        return float(min(1 - 1 / np.log10(max(self.weights.size, FEWEST_FITTED)), HIGHEST_K))

    @property
    def too_uneven(self) -> bool:
        return self.pareto_k > self.highest_k

    @property
    def log_mean_error(self) -> float:
        return float(mean_and_stderr(self.weights[..., None] * self.weights.size)[1][0])

    def mean_and_stderr(self, values: Array) -> tuple[float, float]:
        mean = float(np.sum(self.weights * values))
        terms = self.weights.size * self.weights * (values - mean)
        return mean, float(mean_and_stderr(terms[..., None])[1][0])

    def places_of(self, values: Array, probabilities: Array) -> Indices:
        """Return where these quantiles of the values are, in the flattened draws."""
        order = np.argsort(values, axis=None)
        return order[np.searchsorted(np.cumsum(self.weights.ravel()[order])[:-1], probabilities)]


def unsmoothed(log_weights: Array) -> Weights:
    total = logsumexp(log_weights)
    return Weights(np.exp(log_weights - total), np.nan, float(total - np.log(log_weights.size)))


def smoothed(log_weights: Array) -> Weights:
    """Smooth the largest weights. Pareto's k is NaN if there is no tail to fit.

    Some of the log weights may be minus infinity, but not all.
    """
    from arviz_stats.base import array_stats

    counted = np.isfinite(log_weights)
    raw = log_weights[counted]
    logs, k = raw, np.nan
    if len(raw) >= FEWEST_FITTED and np.ptp(raw) > EVEN_WEIGHTS_RANGE:
        # A chain repeats its draws, and ties would stop the fit. ArviZ takes the weights' inverses.
        untied = raw + np.linspace(0, 1e-6, len(raw))
        with np.errstate(all="ignore"):
            fitted, shape = array_stats.psislw(-untied)
        if np.isfinite(fitted).all():
            # Smoothing leaves the middle weight as it was, so that fixes the scale.
            middle = np.argpartition(raw, len(raw) // 2)[len(raw) // 2]
            logs, k = fitted - fitted[middle] + raw[middle], float(shape)
    every = np.full(log_weights.shape, -np.inf)
    every[counted] = logs
    return replace(unsmoothed(every), pareto_k=k)
