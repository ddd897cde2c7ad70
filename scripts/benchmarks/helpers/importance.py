"""Importance sampling in a box, at scrambled Sobol points."""

import numpy as np
from scipy import stats
from scipy.cluster.vq import kmeans2

CLUSTERS, REPLICATES = 15, 8


def proposal_points(draws, bound, count, rng):
    """Return (replicates, points, d) points, and the log of their density up to a constant.

    The draws only shape the proposal: a Gaussian for each of their clusters. Each of those, and the
    uniform distribution on the box, gets `count` points of its own in each replicate.
    """
    dimension = draws.shape[1]
    labels = kmeans2(draws / draws.std(axis=0), CLUSTERS, minit="++", seed=rng)[1]
    parts = [
        stats.multivariate_normal(each.mean(axis=0), 2 * np.cov(each.T))
        for each in (draws[labels == k] for k in range(CLUSTERS))
        if len(np.unique(each, axis=0)) > 3 * dimension
    ]

    def replicate():
        cube = stats.qmc.Sobol(dimension, seed=rng).random(count)
        normals = (stats.qmc.MultivariateNormalQMC(g.mean, g.cov, seed=rng) for g in parts)
        return np.vstack([bound * (2 * cube - 1), *(each.random(count) for each in normals)])

    points = np.array([replicate() for _ in range(REPLICATES)])
    flat = points.reshape(-1, dimension)
    return points, np.log(sum(part.pdf(flat) for part in parts) + (2 * bound) ** -dimension)


def mean_and_error(points, weights):
    """Return the weighted mean of the points, and its error, from the spread of the replicates."""
    weights = weights.reshape(REPLICATES, -1)
    mean = np.einsum("rn,rnd->d", weights, points)
    shares = np.einsum("rn,rnd->rd", weights, points - mean)
    return mean, np.sqrt(REPLICATES) * shares.std(axis=0, ddof=1)
