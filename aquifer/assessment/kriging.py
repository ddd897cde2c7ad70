"""Kriging is the usual way to draw a map of heads, so it is the mark that a first map must meet.

This is universal kriging: the heads are a plane, plus a Gaussian process with a Matérn 3/2
covariance and a nugget, whose length and share are fitted by restricted maximum likelihood. With C
the covariance of the wells and X their plane's columns, let

    P = C^-1 - C^-1 X (X' C^-1 X)^-1 X' C^-1.

Then the error at well i, if it is left out, is (P y)_i / P_ii, with a variance of 1 / P_ii
(Dubrule, 1983).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve, orth
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from aquifer.base import Array

FEWEST_KRIGED = 5  # A plane takes three wells, and there must be more to leave one out.
MOST_FITTED = 300  # The covariance is fitted to at most this many wells, since the cost is cubic.


@dataclass(frozen=True)
class Kriging:
    """This holds a fitted covariance: its `length`, its `variance`, and its `nugget` over that."""

    length: float
    nugget: float
    variance: float = 1.0

    def left_out(self, points: Array, heads: Array) -> tuple[Array, Array]:
        """Return each head less its prediction from the others, and the sd of that error."""
        precision, _ = self._precision(points)
        diagonal = np.maximum(np.diag(precision), 1e-300)
        return precision @ (heads - heads.mean()) / diagonal, np.sqrt(self.variance / diagonal)

    def _precision(self, points: Array) -> tuple[Array, float]:
        """Return P for a variance of 1, and log det C + log det X' C^-1 X."""
        t = np.sqrt(3) * cdist(points, points) / self.length
        factor = cho_factor((1 + t) * np.exp(-t) + self.nugget * np.eye(len(points)))
        inverse = cho_solve(factor, np.eye(len(points)))
        plane = _plane_columns(points)
        weighted = inverse @ plane
        gram = plane.T @ weighted
        volume = 2 * np.log(np.diag(factor[0])).sum() + np.linalg.slogdet(gram)[1]
        return inverse - weighted @ np.linalg.solve(gram, weighted.T), volume


def fit_kriging(points: Array, heads: Array) -> Kriging:
    """Fit the covariance to (n, 2) points and their heads."""
    chosen = np.linspace(0, len(heads) - 1, min(len(heads), MOST_FITTED)).astype(int)
    points, heads = points[chosen], heads[chosen] - heads[chosen].mean()
    size, freedom = np.ptp(points, axis=0).max(), len(heads) - _plane_columns(points).shape[1]

    def fitted(logarithms: Array) -> tuple[float, Kriging]:
        length, nugget = np.exp(logarithms) * [size, 1]
        precision, volume = Kriging(length, nugget)._precision(points)
        variance = max(heads @ precision @ heads / freedom, 1e-300)
        return freedom * np.log(variance) + volume, Kriging(length, nugget, variance)

    starts = np.log(list(product([0.03, 0.1, 0.3, 1], [1e-5, 1e-3, 1e-1])))
    start = min(starts, key=lambda each: fitted(each)[0])
    bounds = np.log([[0.01, 10], [1e-8, 10]])
    options = {"xatol": 0.05, "fatol": 0.05}
    best = minimize(
        lambda x: fitted(x)[0], start, method="Nelder-Mead", bounds=bounds, options=options
    )
    return fitted(best.x)[1]


def _plane_columns(points: Array) -> Array:
    """Return a basis for planes at the points. If they lie on a line, it has only two columns."""
    centred = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    return orth(np.column_stack([np.ones(len(points)), centred]), rcond=0.003)
