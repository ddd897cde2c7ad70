"""Exact interpolation in the Stein kernel's space, and the choice of its bandwidth.

The interpolant is f_m = P c + K w. The first column of P is the constant 1, and the others are
polynomial control variates, so the integral of f_m is c_0. With A = P' K^-1 P,

    c = A^-1 P' K^-1 f,        w = K^-1 (f - P c).

The paper's kernel c + k0 with a finite constant c adds 1/c to the first entry of A.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve, pinvh
from scipy.optimize import minimize_scalar

from stein_cf.base import Array, InputError

# Added to the diagonal, relative to its typical entry: the first that lets Cholesky finish.
NUGGETS = (1e-12, 1e-10, 1e-8, 1e-6)
# Bandwidths that are scanned, relative to the typical distance between draws.
BANDWIDTHS = np.geomspace(0.03, 30, 7)


class Interpolant:
    """The fit to each column of f. All of them share one factorisation.

    Attributes
    ----------
    coefficients, weights
        c and w.
    quadrature
        The weights q for which c_0 = q' f.
    """

    def __init__(self, gram: Array, terms: Array, f: Array, constant: float) -> None:
        self._f = f
        self._constant = constant
        self._factor = _cholesky(gram)
        design = np.column_stack([np.ones(len(f)), terms])
        self._solved = cho_solve(self._factor, design)
        precision = design.T @ self._solved
        precision[0, 0] += 1 / constant
        scale = np.sqrt(np.abs(np.diag(precision)) + 1e-300)
        self._gain = (
            pinvh(precision / scale / scale[:, None]) / scale / scale[:, None] @ self._solved.T
        )
        self._log_determinant = np.linalg.slogdet(precision)[1]
        self.quadrature = self._gain[0]
        self.coefficients = self._gain @ f
        self._residual = f - design @ self.coefficients
        self.weights = cho_solve(self._factor, self._residual)

    def evidence(self) -> float:
        """The log marginal likelihood of a Gaussian process s^2 k, up to a constant.

        s^2 is at its best for each integrand, so that the units of f do not matter.
        """
        norm = np.sum(self._residual * self.weights, axis=0)
        norm += self.coefficients[0] ** 2 / self._constant
        norm = norm[(np.ptp(self._f, axis=0) > 0) & (norm > 0)]
        freedom = len(self._f) - len(self.coefficients) + (self._constant < np.inf)
        volume = 2 * np.log(np.diag(self._factor[0])).sum() + self._log_determinant
        return float(-0.5 * np.sum(freedom * np.log(norm) + volume))

    def leave_one_out(self) -> Array:
        """At each point, f minus the control functional fitted to the others, from one inverse.

        With Q = K^-1 - K^-1 P A^-1 P' K^-1, the fit without point i misses f_i by e_i = w_i / Q_ii,
        and its integral is c_0 - q_i e_i.
        """
        inverse = np.diag(cho_solve(self._factor, np.eye(len(self._f))))
        miss = self.weights / (inverse - np.sum(self._solved * self._gain.T, axis=1))[:, None]
        return self.coefficients[0] + (1 - self.quadrature[:, None]) * miss


def best_bandwidth(fit: Callable[[float], Interpolant], distance: Array) -> float:
    """Maximise the evidence: a coarse scan, since it may have several peaks, then a refinement."""

    def loss(log_bandwidth: float) -> float:
        return -fit(np.exp(log_bandwidth)).evidence()

    scan = np.log(BANDWIDTHS * np.sqrt(np.mean(distance**2)))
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
    raise InputError(
        "the Stein kernel is singular on these draws; check the bounds, the boundary and the "
        'bandwidth, or use method="mc"'
    )
