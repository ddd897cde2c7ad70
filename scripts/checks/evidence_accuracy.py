"""The log evidence and its error, over repeats, against values that share no code with it.

For the reference problem with d = 1 to 3 that is quadrature on finite elements. For linear models
it is the closed form. For d = 4 and 64 there is none, so each repeat is set against the others.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from oracles import problems
from oracles.linear import random_linear
from scipy.special import logsumexp, softmax

import aquifer

ORDERS = {1: 200, 2: 60, 3: 30}
CELLS, FINE_CELLS, CORRECTED = 12, 40, 600


def by_quadrature(dimension):
    """A Gauss-Legendre rule in t, for theta = mean + sd sinh(t). A finer mesh then corrects it."""
    rows, bound = problems.reference(dimension), problems.BOUND
    nodes, weights = np.polynomial.legendre.leggauss(ORDERS[dimension])
    start, end = np.arcsinh((np.array([[-bound], [bound]]) - rows["mean"]) / rows["sd"])
    index = np.indices([len(nodes)] * dimension).reshape(dimension, -1).T
    t = start + (end - start) * (nodes[index] + 1) / 2
    points = rows["mean"] + rows["sd"] * np.sinh(t)
    volumes = np.prod(weights[index] * (end - start) / 2 * rows["sd"] * np.cosh(t), axis=1)
    coarse, fine = (problems.FemPosterior(dimension, cells) for cells in (CELLS, FINE_CELLS))
    values = np.array([coarse.value(point) for point in points])
    terms = values + np.log(volumes)
    picked = np.searchsorted(np.cumsum(softmax(terms)), (np.arange(CORRECTED) + 0.5) / CORRECTED)
    change = logsumexp([fine.value(points[at]) - values[at] for at in picked]) - np.log(CORRECTED)
    constants = dimension * np.log(2 * bound) + 36 * np.log(0.1 * np.sqrt(2 * np.pi))
    return logsumexp(terms) + change - constants


def darcy_run(dimension, seed):
    settings = {"sampler.seed": seed, "predictions.solves": 0}
    found = problems.load(dimension, **settings).run(workers=1).evidence
    return found["log_evidence"], found["stderr"], bool(found["warnings"])


def linear_run(dimension, seed):
    """Less the exact value, since each repeat is another problem."""
    problem = random_linear(np.random.default_rng([dimension, seed]), dimension, 40, 0.1)
    found = aquifer.sample(problem.posterior(), seed=seed, workers=1).evidence
    return found["log_evidence"] - problem.log_evidence(), found["stderr"], bool(found["warnings"])


def report(name, found, exact):
    values, errors, warned = np.transpose(found)
    count = len(values)
    if exact is None:
        others = (values.sum() - values) / (count - 1)
        z = (values - others) / np.hypot(errors, errors.mean() / np.sqrt(count - 1))
    else:
        z = (values - exact) / errors
    print(
        f"{name:18} mean {values.mean():8.4f}, exact {np.nan if exact is None else exact:8.4f}; "
        f"error {np.median(errors):.2g}, at most {errors.max():.2g}; two errors cover "
        f"{np.sum(np.abs(z) < 2)} of {count}; worst {np.abs(z).max():.1f}; "
        f"{warned.sum():.0f} warned",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=12, help="for d = 64, a third as many")
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    parallel, seeds = Parallel(arguments.workers), range(1, arguments.repeats + 1)
    for d in (1, 4, 16, 64, 100):
        report(f"linear, d = {d}", parallel(delayed(linear_run)(d, seed) for seed in seeds), 0)
    exact = dict(zip(ORDERS, parallel(delayed(by_quadrature)(d) for d in ORDERS), strict=True))
    for d in (1, 2, 3, 4, 64):
        some = seeds[: len(seeds) // 3] if d == 64 else seeds
        report(f"Darcy, d = {d}", parallel(delayed(darcy_run)(d, s) for s in some), exact.get(d))
