"""Simulators with 20 parameters and no gradient, and their posterior means by long runs of HMC.

Each is written once, with autograd. The black box only hides that. The long run is plain HMC, and
shares no code with the package.
"""

import autograd.numpy as anp
import numpy as np
from autograd import grad, jacobian
from scipy.optimize import least_squares

DIMENSION = 20


def bent(seed):
    """Forty mixtures of theta, each bent a little."""
    matrix = np.random.default_rng(seed).normal(size=(40, DIMENSION)) / np.sqrt(DIMENSION)
    return lambda theta: anp.dot(matrix, theta) + 0.3 * anp.tanh(anp.dot(matrix, theta)), 0.05


def strip(seed):
    """Heads along a strip of aquifer with recharge, whose log kappa is a sum of 20 cosines."""
    x, k = (np.arange(100) + 0.5) / 100, np.arange(1, DIMENSION + 1)
    basis = np.sqrt(2) * np.cos(np.pi * np.outer(x, k)) * 0.6 / k
    wells = np.sort(np.random.default_rng(seed).choice(np.arange(3, 97), 15, replace=False))
    upstream = (np.arange(100) <= wells[:, None]) / 100

    def heads(theta):
        resistance = anp.exp(-anp.dot(basis, theta))
        inflow = (1 - 3 * anp.mean(x * resistance)) / anp.mean(resistance)
        return 1 - anp.dot(upstream, (inflow + 3 * x) * resistance)

    return heads, 0.02


def growth(seed):
    """Thirty exponentials of mixtures of theta, which leave some directions to the prior."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(30, DIMENSION)) * 0.8 ** np.arange(DIMENSION) / 3
    return lambda theta: anp.exp(anp.dot(matrix, theta)), 0.1


MODELS = {"bent": bent, "strip": strip, "growth": growth}


def problem(name, seed):
    """Return the model, data from a draw of its standard Gaussian prior, and the noise."""
    model, sd = MODELS[name](seed)
    rng = np.random.default_rng([seed, 1])
    exact = model(rng.standard_normal(DIMENSION))
    return model, exact + sd * rng.standard_normal(len(exact)), sd


def hidden(model, digits=None):
    """Return the model as a program would give it, perhaps printed to a few digits."""

    def black_box(theta):
        values = model(np.array([float(each) for each in theta]))
        return values if digits is None else np.array([float(f"{v:.{digits}g}") for v in values])

    return black_box


def gauss_newton(model, data, sd):
    """Return the mode and the Gauss-Newton covariance, by scipy."""

    def residuals(theta):
        return anp.concatenate([(model(theta) - data) / sd, theta])

    fit = least_squares(residuals, np.zeros(DIMENSION), jacobian(residuals), xtol=1e-12)
    return fit.x, np.linalg.inv(fit.jac.T @ fit.jac)


@np.errstate(all="ignore")  # A trajectory that overflows is rejected.
def long_run(model, data, sd, steps=6000):
    """Return the posterior's mean and sd, and the mean's error from twenty batches.

    Regressing on the score takes out most of that error.
    """

    def energy(theta):
        return (anp.sum(((model(theta) - data) / sd) ** 2) + anp.sum(theta**2)) / 2

    theta, covariance = gauss_newton(model, data, sd)
    factor, force, rng = np.linalg.cholesky(covariance), grad(energy), np.random.default_rng(0)
    slope, rows = force(theta), []
    for _ in range(steps):
        size, first = rng.uniform(0.1, 0.4), rng.standard_normal(DIMENSION)
        x, p, g = theta, first, slope
        for _ in range(7):
            p = p - size / 2 * g @ factor
            x = x + size * factor @ p
            g = force(x)
            p = p - size / 2 * g @ factor
        if rng.exponential() > energy(x) - energy(theta) + (p @ p - first @ first) / 2:
            theta, slope = x, g
        rows.append(np.r_[theta, slope])
    draws, slopes = np.split(np.array(rows[100:]), 2, axis=1)
    fit = np.linalg.lstsq(np.c_[np.ones(len(draws)), slopes], draws, rcond=None)[0]
    batches = [each.mean(axis=0) for each in np.array_split(draws - slopes @ fit[1:], 20)]
    return fit[0], draws.std(axis=0), np.std(batches, axis=0, ddof=1) / np.sqrt(20)
