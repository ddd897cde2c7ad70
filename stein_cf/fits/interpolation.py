"""This interpolates exactly in the Stein kernel's space, and chooses its bandwidth.

The interpolant is f_m = P c + K w. The first column of P is the constant 1, and the others are
polynomial control variates, so the integral of f_m is c_0. With A = P' K^-1 P,

    c = A^-1 P' K^-1 f,        w = K^-1 (f - P c).

The paper's kernel c + k0 with a finite constant c adds 1/c to the first entry of A.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize_scalar

from stein_cf.base import Array, InputError, Rows

# We add the first of these that lets Cholesky finish to the diagonal, relative to its typical
# entry.
JITTERS = (1e-12, 1e-10, 1e-8, 1e-6)
# If the other columns leave less than this share of one unexplained, the rest is only rounding.
DEPENDENT = 1e-11
# These bandwidths are scanned, relative to the typical distance between draws.
BANDWIDTHS = np.geomspace(0.03, 30, 7)


class Interpolant:
    """This is the fit to each column of f. All of them share one factorisation.

    The `nugget`, one for each point, is added to the diagonal of K in units of its mean. The fit
    then smooths, and no longer passes through the points.

    Attributes
    ----------
    coefficients, weights
        The vectors c and w.
    quadrature
        The weights q for which c_0 = q' f.
    """

    def __init__(
        self, gram: Array, terms: Array, f: Array, constant: float, nugget: Array | float = 0
    ) -> None:
        self.f = f
        self._constant = constant
        self._factor = _cholesky(gram, nugget)
        # With K = L L', all is least squares on L^-1 P and L^-1 f. A is never formed, since that
        # would square the condition number.
        design = self._solve(np.column_stack([np.ones(len(f)), terms]))
        prior = np.eye(1, design.shape[1]) / np.sqrt(constant)
        basis, triangle, order = _independent_columns(np.vstack([design, prior]))
        self._basis = basis[:-1]
        self._log_determinant = 2 * np.log(np.abs(np.diag(triangle))).sum()
        values = self._solve(f)
        projected = self._basis.T @ values
        self._residual = values - self._basis @ projected
        self.coefficients = np.zeros((design.shape[1], f.shape[1]))
        self.coefficients[order] = solve_triangular(triangle, projected)
        self.weights = self._solve(self._residual, "T")
        row = solve_triangular(triangle, np.asarray(order == 0, float), trans="T")
        self.quadrature = self._solve(self._basis @ row, "T")

    def evidence(self) -> float:
        """Return the log marginal likelihood of a Gaussian process s^2 k, up to a constant.

        s^2 is at its best for each integrand, so that the units of f do not matter.
        """
        norm = np.sum(self._residual**2, axis=0) + self.coefficients[0] ** 2 / self._constant
        norm = norm[(np.ptp(self.f, axis=0) > 0) & (norm > 0)]
        freedom = len(self.f) - len(self.coefficients) + (self._constant < np.inf)
        volume = 2 * np.log(np.diag(self._factor)).sum() + self._log_determinant
        return float(-0.5 * np.sum(freedom * np.log(norm) + volume))

    def leave_out(self, group: Rows) -> tuple[Array, Array]:
        """Return the integral of the fit without a `group` of points, and by how much it misses
        them.

        With Q = K^-1 - K^-1 P A^-1 P' K^-1, it misses f by e = Q_gg^-1 w_g on the group g, and its
        integral is c_0 - q_g' e. So nothing is factorised again.
        """
        # Only zeros lie above these rows.
        columns = self._inverse_factor[group.min(initial=len(self.f)) :, group]
        inverse = columns.T @ columns
        block = inverse - self._explained[group] @ self._explained[group].T
        # The other points may not fix every coefficient, and then the block is singular.
        block[np.diag_indices(len(group))] += 1e-14 * np.diag(inverse)
        miss = np.asarray(np.linalg.solve(block, self.weights[group]), float)
        return self.coefficients[0] - self.quadrature[group] @ miss, miss

    def leave_one_out(self) -> Array:
        """Return, at each point, f minus the control functional that was fitted to the others."""
        inverse = np.sum(self._inverse_factor**2, axis=0)
        diagonal = np.maximum(inverse - np.sum(self._explained**2, axis=1), 1e-14 * inverse)
        miss = self.weights / diagonal[:, None]
        return self.coefficients[0] + (1 - self.quadrature[:, None]) * miss

    @cached_property
    def _inverse_factor(self) -> Array:
        return dtrtri(self._factor, lower=True)[0]

    @cached_property
    def _explained(self) -> Array:
        """Return the matrix Z for which Q = K^-1 - Z Z'."""
        return self._solve(self._basis, "T")

    def _solve(self, right: Array, trans: str = "N") -> Array:
        return solve_triangular(self._factor, right, trans=trans, lower=True, check_finite=False)


def best_bandwidth(fit: Callable[[float], Interpolant], distance: Array) -> float:
    """Maximise the evidence: a coarse scan, since it may have several peaks, then a refinement."""

    def loss(log_bandwidth: float) -> float:
        return -fit(np.exp(log_bandwidth)).evidence()

    scan = np.log(BANDWIDTHS * np.sqrt(np.mean(distance**2)))
    best = int(np.argmin([loss(value) for value in scan]))
    bracket = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    return float(np.exp(minimize_scalar(loss, bounds=bracket, options={"xatol": 0.1}).x))


def _independent_columns(matrix: Array) -> tuple[Array, Array, Rows]:
    """Return Q, R and `order`, with matrix[:, order] = Q R. Columns that earlier ones span are
    omitted.
    """
    basis, triangle = qr(matrix, mode="economic", check_finite=False)
    lengths = np.linalg.norm(matrix[:, : len(triangle)], axis=0)
    order = np.flatnonzero(np.abs(np.diag(triangle)) > DEPENDENT * lengths)
    if len(order) < matrix.shape[1]:
        basis, triangle = qr(matrix[:, order], mode="economic", check_finite=False)
    return basis, triangle, order


def _cholesky(gram: Array, nugget: Array | float) -> Array:
    diagonal = np.diag(gram)
    for jitter in JITTERS:
        matrix = gram.copy()
        added = nugget * diagonal.mean() + jitter * np.maximum(diagonal, diagonal.mean())
        np.fill_diagonal(matrix, diagonal + added)
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return factor
    raise InputError(
        "the Stein kernel is singular on these draws; check the bounds, the boundary and the "
        'bandwidth, or use method="mc"'
    )
