"""Interpolating integrands in the Stein kernel's space, and choosing the bandwidth.

The interpolant is f_m = beta + sum_j w_j k0(., x_j), and its integral is beta. With the kernel
c + k0, where c weighs the constant,

    beta = 1' K^-1 f / (1/c + 1' K^-1 1),        w = K^-1 (f - beta),

which holds for c = infinity too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize_scalar

from stein_cf.kernels import Kernel
from stein_cf.result import Array
from stein_cf.stein import Pairs

# Added to the diagonal, relative to its typical entry: the first that lets Cholesky finish.
NUGGETS = (1e-12, 1e-10, 1e-8, 1e-6)
# Bandwidths that are scanned, relative to the root-mean-square distance between draws.
BANDWIDTHS = np.geomspace(0.03, 30, 7)


@dataclass(frozen=True)
class Fit:
    """The weights w, a column for each integrand, and their log marginal likelihood."""

    weights: Array
    evidence: float


def interpolate(gram: Array, f: Array, constant: float) -> Fit:
    """Fit the columns of f.

    The evidence is that of a Gaussian process with covariance s^2 (c + k0), up to a constant,
    with s^2 at its best for each integrand so that the units of f do not matter.
    """
    factor = _cholesky(gram)
    flat = cho_solve(factor, np.ones(len(f)))
    precision = 1 / constant + flat.sum()
    beta = flat @ f / precision
    weights = cho_solve(factor, f - beta)

    squared_norm = np.sum((f - beta) * weights, axis=0) + beta**2 / constant
    squared_norm = squared_norm[(np.ptp(f, axis=0) > 0) & (squared_norm > 0)]
    log_determinant = 2 * np.log(np.diag(factor[0])).sum() + np.log(precision)
    freedom = len(f) - (constant == np.inf)
    return Fit(weights, -0.5 * np.sum(freedom * np.log(squared_norm) + log_determinant))


def best_bandwidth(pairs: Pairs, kernel: Kernel, f: Array, constant: float) -> float:
    """Maximise the evidence: a coarse scan, since it may have several peaks, then a refinement."""

    def loss(log_bandwidth: float) -> float:
        return -interpolate(pairs.gram(kernel, np.exp(log_bandwidth)), f, constant).evidence

    scan = np.log(BANDWIDTHS * np.sqrt(np.mean(pairs.distance**2)))
    best = int(np.argmin([loss(value) for value in scan]))
    bracket = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    return float(np.exp(minimize_scalar(loss, bounds=bracket, options={"xatol": 0.1}).x))


def _cholesky(gram: Array) -> tuple[Array, bool]:
    diagonal = np.diag(gram)
    for nugget in NUGGETS:
        matrix = gram.copy()
        np.fill_diagonal(matrix, diagonal + nugget * np.maximum(diagonal, diagonal.mean()))
        try:
            return cho_factor(matrix.T, lower=True, overwrite_a=True)
        except np.linalg.LinAlgError:
            continue
    raise ValueError(
        "the Stein kernel is singular on these draws; check the bounds and the bandwidth, "
        'or use method="mc"'
    )
