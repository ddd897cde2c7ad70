"""Universal kriging: a linear trend, and Matérn 3/2 with a nugget, by maximum likelihood."""

from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist


def universal_kriging(points, values, targets):
    """The predictions at the targets."""
    centre, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    points, targets = (points - centre) / size, (targets - centre) / size
    trend = np.c_[np.ones(len(points)), points]

    def correlation(places, length):
        t = np.sqrt(3) * cdist(places, points) / length
        return (1 + t) * np.exp(-t)

    def fit(logarithms):
        length, nugget = np.exp(logarithms)
        factor = cho_factor(correlation(points, length) + nugget * np.eye(len(points)))
        weighted = cho_solve(factor, trend)
        slopes = np.linalg.solve(trend.T @ weighted, weighted.T @ values)
        rest = values - trend @ slopes
        weights = cho_solve(factor, rest)
        loss = len(points) / 2 * np.log(rest @ weights) + np.log(np.diag(factor[0])).sum()
        return loss, slopes, weights

    starts = np.log(list(product([0.1, 0.5], [1e-4, 1e-1])))
    bounds = np.log([[0.01, 10], [1e-8, 10]])
    fits = [minimize(lambda each: fit(each)[0], start, bounds=bounds) for start in starts]
    best = min(fits, key=lambda found: found.fun).x
    _, slopes, weights = fit(best)
    rest = correlation(targets, np.exp(best[0])) @ weights
    return np.c_[np.ones(len(targets)), targets] @ slopes + rest
