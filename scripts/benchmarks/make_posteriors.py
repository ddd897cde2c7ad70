"""Write NUTS draws from each model in helpers/, and far finer means, for benchmark_stein.py.

It needs the extra `clients`. Each file holds `x`, `score`, `f` (the natural parameters),
`log_density` and `diverging`, as (repeats, 4 chains, 250 draws, ...); and the `mean` of `f`, with
its `uncertainty`. It also holds two `cuts` for each f, near its 5% and 95% quantiles, and the
`chance` that f lies below them. These values owe nothing to `stein_cf`, nor any random error to the
draws.
"""

import argparse
from itertools import combinations_with_replacement
from math import comb
from pathlib import Path

import blackjax
import jax
import numpy as np
from helpers.posterior_models import GROUPS
from jax.flatten_util import ravel_pytree
from numpyro.infer.util import initialize_model
from scipy.special import ndtri
from scipy.stats import chi2, qmc

jax.config.update("jax_enable_x64", True)

BATCHES = 8  # Independent estimates of the finer means, whose spread is their uncertainty.
DEGREES = 7  # Of the Student t that importance sampling draws from.


class Posterior:
    """A model's log density on one unconstrained vector, and its natural parameters."""

    def __init__(self, model):
        info = initialize_model(jax.random.key(0), model)
        start, unravel = ravel_pytree(info.param_info.z)
        self.dimension = len(start)
        self.log_density = lambda x: -info.potential_fn(unravel(x))

        def evaluate(x):
            natural = ravel_pytree(info.postprocess_fn(unravel(x)))[0]
            return *jax.value_and_grad(self.log_density)(x), natural

        self.evaluate = jax.jit(lambda x: jax.lax.map(evaluate, x, batch_size=256))

    def nuts(self, seed, chains, draws, acceptance):
        """Each chain is adapted on its own, from its own start."""

        def chain(key):
            first, second, third = jax.random.split(key, 3)
            start = jax.random.uniform(first, (self.dimension,), minval=-0.5, maxval=0.5)
            warmup = blackjax.window_adaptation(
                blackjax.nuts, self.log_density, target_acceptance_rate=acceptance
            )
            (state, parameters), _ = warmup.run(second, start, 300)
            kernel = blackjax.nuts(self.log_density, **parameters)

            def step(state, key):
                state, info = kernel.step(key, state)
                return state, (state.position, info.is_divergent)

            return jax.lax.scan(step, state, jax.random.split(third, draws))[1]

        keys = jax.random.split(jax.random.key(seed), chains)
        return map(np.asarray, jax.lax.map(chain, keys))


def polynomial_terms(z, score, order):
    """The Laplacian of p plus score . grad p, for each monomial p. Each has mean zero."""
    z, score, columns = z.T.copy(), score.T.copy(), []
    # By the product rule, L(z_i p) = z_i L(p) + score_i p + 2 dp/dz_i.
    monomial, term = {(): np.ones(z.shape[1])}, {(): np.zeros(z.shape[1])}
    for degree in range(1, order + 1):
        for *rest, i in combinations_with_replacement(range(len(z)), degree):
            p = tuple(rest)
            slope = p.count(i) * monomial[p[:-1]]
            columns.append(z[i] * term[p] + score[i] * monomial[p] + 2 * slope)
            if degree < order:
                monomial[*p, i], term[*p, i] = z[i] * monomial[p], columns[-1]
    return np.array(columns).T


def control_variate(x, score, f):
    """A function that gives f less its least-squares fit by the polynomial terms."""
    centre, factor = x.mean(axis=0), np.linalg.cholesky(np.cov(x.T))
    order = max(k for k in (2, 3, 4) if k == 2 or comb(x.shape[1] + k, k) < 1000)

    def terms(x, score):
        return polynomial_terms(np.linalg.solve(factor, (x - centre).T).T, score @ factor, order)

    design = np.c_[np.ones(len(x)), terms(x, score)]
    slopes = np.linalg.lstsq(design.T @ design, design.T @ f)[0][1:]

    def residual(x, score, f):
        pieces = zip(np.array_split(x, 16), np.array_split(score, 16), strict=True)
        return f - np.vstack([terms(*piece) @ slopes for piece in pieces])

    return residual


def lattice(dimension, rng):
    """A trapezoid rule in arcsinh z, shifted at random: points, and the logs of their weights."""
    count = 32 if dimension == 4 else 44
    # It runs out to 75 standard deviations, since a curved tail can reach so far.
    axes = [((np.arange(count) + rng.random()) / count - 0.5) * 9.2 for _ in range(dimension)]
    t = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dimension)
    return 1.5 * np.sinh(t), np.log(np.cosh(t)).sum(axis=1)


def sobol(dimension, rng):
    """Scrambled Sobol points under a Student t, and the logs of their importance weights."""
    u = qmc.Sobol(dimension + 1, bits=52, seed=rng).random(2**16 if dimension < 10 else 2**15)
    z = ndtri(u[:, 1:]) / np.sqrt(chi2.ppf(u[:, :1], DEGREES) / DEGREES)
    return z, (DEGREES + dimension) / 2 * np.log1p(np.sum(z**2, axis=1) / DEGREES)


def weighted_points(posterior, x, rule, rng):
    """Return the rule's points about the draws x, with their scores, f and weights."""
    z, log_weight = rule(x.shape[1], rng)
    points = x.mean(axis=0) + z @ np.linalg.cholesky(np.cov(x.T)).T
    log_density, score, f = map(np.asarray, posterior.evaluate(points))
    log_weight += log_density
    kept = log_weight > np.nanmax(log_weight) - 35
    weight = np.exp(log_weight[kept] - log_weight[kept].max())
    return points[kept], score[kept], f[kept], weight / weight.sum()


def finer_estimates(posterior, x, cuts, seed):
    """Return independent estimates of the means of f, and of its chances to lie below the cuts."""
    residual = control_variate(x, *map(np.asarray, posterior.evaluate(x)[1:]))
    rng, means, chances = np.random.default_rng(seed), [], []
    for _ in range(BATCHES):
        points, score, f, weight = weighted_points(posterior, x, sobol, rng)
        chances.append([weight @ (f < cut) for cut in cuts])
        if x.shape[1] <= 4:  # A lattice is finer still for a mean, though not for an indicator.
            _, _, f, weight = weighted_points(posterior, x, lattice, rng)
            means.append(weight @ f)
        elif 1 / np.sum(weight**2) > 0.02 * len(weight):
            means.append(weight @ residual(points, score, f))
        else:  # The weights are too uneven to trust, and long chains do better.
            means, chances = [], []
            for chain in next(posterior.nuts(seed + 1, BATCHES, 12_000, acceptance=0.95)):
                score, f = map(np.asarray, posterior.evaluate(chain)[1:])
                means.append(residual(chain, score, f).mean(axis=0))
                chances.append([np.mean(f < cut, axis=0) for cut in cuts])
            break
    return np.array(means), np.array(chances)


def make(model, repeats, seed):
    posterior = Posterior(model)
    x, diverging = posterior.nuts(seed, 4 * repeats, 250, acceptance=0.9)
    x = x.reshape(-1, posterior.dimension)
    log_density, score, f = map(np.asarray, posterior.evaluate(x))
    cuts = np.quantile(f, [0.05, 0.95], axis=0)
    means, chances = finer_estimates(posterior, x, cuts, seed)
    draws = {"x": x, "score": score, "f": f, "log_density": log_density}
    draws["diverging"] = diverging.ravel()
    return {
        **{name: each.reshape(repeats, 4, 250, *each.shape[1:]) for name, each in draws.items()},
        "mean": means.mean(axis=0),
        "uncertainty": means.std(axis=0, ddof=1) / np.sqrt(BATCHES),
        "cuts": cuts,
        "chance": chances.mean(axis=0),
        "chance_uncertainty": chances.std(axis=0, ddof=1) / np.sqrt(BATCHES),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for simulate in GROUPS[arguments.group]:
        model = simulate(np.random.default_rng(arguments.seed))
        arrays = make(model, arguments.repeats, arguments.seed)
        np.savez(arguments.folder / simulate.__name__, **arrays)
        finer = np.median(arrays["f"].std(axis=(0, 1, 2)) / 1000**0.5 / arrays["uncertainty"])
        print(
            f"{simulate.__name__}: d = {arrays['x'].shape[-1]}; the means are {finer:.0f} times "
            "finer than those of 1000 independent draws",
            flush=True,
        )
