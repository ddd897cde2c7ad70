"""Posterior means on finite elements alone: the rows of tests/reference/fine_means.csv.

The posterior on a middling mesh is found first: by importance sampling at Sobol points for d <= 4,
and by a long run of Hamiltonian Monte Carlo beyond. A sample of its points is then reweighted to
finer and finer meshes. The uncertainty adds the first step's error, the noise in the others, and
the last change. `coarse_mean` is the mean on the peers' mesh.
"""

import argparse
from itertools import pairwise

import numpy as np
from helpers.importance import mean_and_error, proposal_points
from oracles.problems import BOUND, DIMENSIONS, PEER_CELLS, FemPosterior, load
from scipy.optimize import minimize
from scipy.special import softmax
from threadpoolctl import threadpool_limits

REWEIGHTED = {24: 24_000, 48: 3000, 96: 200}  # Points, for a mesh of so many cells a side.


def by_importance(dimension, rng):
    """A run of aquifer only shapes the proposal."""
    draws = load(dimension).run(workers=1).draws.reshape(-1, dimension)
    points, proposal = proposal_points(draws, BOUND, 64 << dimension, rng)
    flat = points.reshape(-1, dimension)
    coarse, weights = (
        softmax(np.array(list(map(FemPosterior(dimension, cells).value, flat))) - proposal)
        for cells in (PEER_CELLS, 24)
    )
    return flat, weights, *mean_and_error(points, weights), coarse @ flat


def by_sampling(dimension, rng, steps=60_000):
    """HMC in the Laplace approximation's metric, with control variates."""
    at = FemPosterior(dimension).value_and_score
    x = minimize(lambda x: [-each for each in at(x)], np.zeros(dimension), jac=True).x
    curvature = np.array([at(x - e)[1] - at(x + e)[1] for e in 1e-4 * np.eye(dimension)]) / 2e-4
    root = np.linalg.cholesky(np.linalg.inv((curvature + curvature.T) / 2))
    state, states = (x, *at(x)), []
    for number in range(steps + 3000):
        if number == 2000:
            root = np.linalg.cholesky(np.cov([each[0] for each in states[200:]], rowvar=False))
        (x, value, score), size = state, rng.uniform(0.2, 0.6) * (16 / dimension) ** 0.25
        p = rng.standard_normal(dimension)
        energy = p @ p / 2 - value
        for _ in range(6):
            p = p + size / 2 * score @ root
            x = x + size * root @ p
            value, score = at(x)
            p = p + size / 2 * score @ root
        if np.log(rng.random()) < energy - (p @ p / 2 - value):
            state = x, value, score
        states.append(state)
    points, _, scores = map(np.array, zip(*states[3000:], strict=True))
    batches = controlled_batches(points, scores)
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    mean = batches.mean(axis=0)
    return points, np.full(steps, 1 / steps), mean, error, mean


def controlled_batches(points, scores, count=30):
    """Each batch's mean, less control variates of order 2 that were fitted to the other half.

    They are the scores s_i, and x_i s_j + x_j s_i + 2 [i = j]. All have the mean 0.
    """
    i, j = np.triu_indices(points.shape[1])
    centre = points.mean(axis=0)
    products, loads, means = [0, 0], [0, 0], []
    for number, (x, s) in enumerate(
        zip(*(np.split(a, count) for a in (points - centre, scores)), strict=True)
    ):
        terms = np.c_[np.ones(len(x)), s, x[:, i] * s[:, j] + x[:, j] * s[:, i] + 2 * (i == j)]
        half = 2 * number // count
        products[half] += terms.T @ terms
        loads[half] += terms.T @ x
        means.append((half, x.mean(axis=0), terms[:, 1:].mean(axis=0)))
    slopes = [np.linalg.solve(*each)[1:] for each in zip(products, loads, strict=True)]
    return centre + np.array([x - terms @ slopes[1 - half] for half, x, terms in means])


def refinements(points, weights, mean, meshes, rng):
    """For each finer mesh, how far it moves the mean, and the standard error of that."""
    for coarse, fine in pairwise(meshes):
        shares = (np.arange(REWEIGHTED[fine]) + rng.random()) / REWEIGHTED[fine]
        chosen, copies = np.unique(np.searchsorted(np.cumsum(weights), shares), return_counts=True)
        sample, both = points[chosen], [FemPosterior(len(mean), n) for n in (coarse, fine)]
        change = np.array([both[1].value(x) - both[0].value(x) for x in sample])
        before, after = copies / copies.sum(), softmax(change + np.log(copies))
        terms = (after - before)[:, None] * (sample - mean)
        yield terms.sum(axis=0), np.sqrt(np.sum(terms**2 / copies[:, None] ** 2, axis=0))
        # The next step starts from this mesh's posterior.
        points, weights = sample, after


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", default=DIMENSIONS)
    print("dimension,coefficient,mean,uncertainty,sd,coarse_mean")
    for d in parser.parse_args().dimensions:
        rng, meshes = np.random.default_rng(d), [PEER_CELLS] * (d > 4) + list(REWEIGHTED)
        with threadpool_limits(1):
            points, weights, mean, error, coarse = (by_sampling if d > 4 else by_importance)(d, rng)
            moves, noises = np.swapaxes(list(refinements(points, weights, mean, meshes, rng)), 0, 1)
        sd = np.sqrt(weights @ (points - mean) ** 2)
        uncertainty = np.linalg.norm([error, *noises, moves[-1]], axis=0)
        for n, row in enumerate(np.c_[mean + moves.sum(axis=0), uncertainty, sd, coarse], start=1):
            print(f"{d},{n},{row[0]:.5f},{row[1]:.5f},{row[2]:.3f},{row[3]:.5f}", flush=True)
