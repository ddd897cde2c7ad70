"""The peers, on the finite-element baseline, with their default settings.

Each chain starts beside the posterior's mode, and runs until it has used so many solves.
"""

import os
import time

import numpy as np
from oracles.problems import BOUND, FemPosterior
from scipy.optimize import minimize
from scipy.special import softmax

os.environ["TQDM_DISABLE"] = "1"
import cuqi
import emcee

BURN_IN = 0.15  # The share of the solves.


def emcee_steps(posterior, mode, rng):
    walkers = max(16, 2 * len(mode) + 2)
    sampler = emcee.EnsembleSampler(walkers, len(mode), posterior.value)
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    start = mode + rng.normal(0, 0.1, (walkers, len(mode)))
    for state in sampler.sample(start, iterations=None, store=False):
        yield state.coords.mean(axis=0)


def nuts_steps(posterior, mode, rng):
    latest = {}

    def evaluated(theta):  # CUQIpy asks for the value and the gradient apart; one solve gives both.
        if (key := theta.tobytes()) not in latest:
            latest.clear()
            latest[key] = posterior.value_and_score(np.array(theta, float))
        return latest[key]

    target = cuqi.distribution.UserDefinedDistribution(
        len(mode), lambda x: evaluated(x)[0], lambda x: evaluated(x)[1], name="theta"
    )
    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (CUQIpy uses the global generator)
    sampler = cuqi.sampler.NUTS(target, initial_point=mode + rng.normal(0, 0.1, len(mode)))
    sampler.warmup(100)
    while True:
        sampler.step()
        yield np.array(sampler.current_point)


PEERS = {"emcee": emcee_steps, "CUQIpy NUTS": nuts_steps}


def run_peer(name, dimension, seed, solves):
    """The seconds, solves and mean: at the end of burn-in, and after growing shares of the rest."""
    start, posterior = time.perf_counter(), FemPosterior(dimension)
    box = [(-BOUND, BOUND)] * dimension

    def loss(theta):
        return [-each for each in posterior.value_and_score(theta)]

    mode = minimize(loss, np.full(dimension, float(posterior.boxed)), jac=True, bounds=box).x
    steps = PEERS[name](posterior, mode, np.random.default_rng([seed, dimension]))
    kept = [next(steps)]
    while posterior.solves < BURN_IN * solves:
        kept = [next(steps)]
    first, looks = posterior.solves, []
    for share in (0, 1 / 8, 1 / 4, 1 / 2, 1):
        while posterior.solves < first + share * (1 - BURN_IN) * solves:
            kept.append(next(steps))
        looks.append(
            (time.perf_counter() - start, posterior.solves, np.mean(kept, axis=0).tolist())
        )
    return looks


def run_quadrature(dimension, order):
    """A Gauss-Legendre product rule over the box: its seconds, solves and mean."""
    start, posterior = time.perf_counter(), FemPosterior(dimension)
    roots, weights = np.polynomial.legendre.leggauss(order)
    index = np.indices([order] * dimension).reshape(dimension, -1).T
    points = BOUND * roots[index]
    shares = softmax(list(map(posterior.value, points)) + np.log(weights[index]).sum(axis=1))
    return time.perf_counter() - start, posterior.solves, (shares @ points).tolist()
