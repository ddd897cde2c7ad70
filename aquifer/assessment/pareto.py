"""Pareto-smoothed importance sampling, or PSIS, is from Vehtari, Simpson, Gelman, Yao and Gabry
(2024).

A generalised Pareto distribution is fitted to the largest weights, and its quantiles replace them.
Its shape k says how far the weights can be trusted: they have 1 / k finite moments.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from aquifer.base import Array, Indices
from stein_cf.stderr import mean_and_stderr

HIGHEST_K = 0.7  # With a larger k, no practical number of draws is enough.
FEWEST_FITTED = 25  # The tail is a fifth of the weights, and the fit needs five of them.
# Log weights within this range need no smoothing, and their tail is mere rounding.
EVEN_WEIGHTS_RANGE = 0.02
PRIOR_K, PRIOR_DRAWS = 0.5, 10  # A fitted k is pulled to this value, as if by this many draws.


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
    counted = np.isfinite(log_weights)
    raw = log_weights[counted]
    logs, k = raw.copy(), np.nan
    if len(raw) >= FEWEST_FITTED and np.ptp(raw) > EVEN_WEIGHTS_RANGE:
        # A chain repeats its draws, and ties would stop the fit.
        untied = raw + np.linspace(0, 1e-6, len(raw))
        count = int(min(len(raw) / 5, 3 * np.sqrt(len(raw))))
        last_kept, *tail = np.argsort(untied)[-count - 1 :]
        top = untied.max()
        floor = np.exp(untied[last_kept] - top)
        with np.errstate(all="ignore"):
            shape, scale = _fit_pareto(np.exp(untied[tail] - top) - floor)
            beyond = 1 - (np.arange(count) + 0.5) / count
            quantiles = floor + scale * np.expm1(-shape * np.log(beyond)) / shape
            fitted = top + np.log(np.minimum(quantiles, 1))  # None may pass the largest raw weight.
        if np.isfinite(fitted).all():
            logs[tail], k = fitted, shape
        elif floor < np.finfo(float).eps:  # The fit failed because a few weights dwarf the rest.
            k = np.inf
    every = np.full(log_weights.shape, -np.inf)
    every[counted] = logs
    return replace(unsmoothed(every), pareto_k=k)


def _fit_pareto(x: Array) -> tuple[float, float]:
    """Fit P(X > x) = (1 + k x / scale)^(-1 / k) to rising values, and return k and the scale.

    Given b = k / scale, the likeliest k is the mean of log(1 + b x). Zhang and Stephens (2009)
    average b over a grid, and weight each point by its likelihood.
    """
    count, points = len(x), 30 + int(np.sqrt(len(x)))
    quartile = x[int(count / 4 + 0.5) - 1]
    grid = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (3 * quartile) - 1 / x[-1]
    shapes = np.log1p(np.outer(grid, x)).mean(axis=1)
    b = softmax(count * (np.log(grid / shapes) - shapes)) @ grid
    k = np.log1p(b * x).mean()
    return float((count * k + PRIOR_DRAWS * PRIOR_K) / (count + PRIOR_DRAWS)), float(k / b)
