"""This finds the contours of an integrand, and a vector field that crosses them.

The indicator of f < c jumps on the contour f = c. A control variate can cancel that jump only if it
knows where the contour runs, but f is given at the draws alone. So we fit

    z(x) = T(f(x)),

where z is linear or quadratic, and T is a spline. T undoes any logarithm or logit, which leaves the
contours where they were. Then we take the field

    w = M grad z / (grad z' M grad z),

along which z rises at a rate of 1. M is the matrix for which M s is nearest to -x. For a Gaussian
that is the covariance, and Stein's operator then takes w to a multiple of z, with no noise at all.

Each draw gets the z and the w that were fitted without its fold. So the control variates that are
built from them have a mean of zero, however many terms were fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve

from stein_cf.base import Array, Rows
from stein_cf.boundary import gentle
from stein_cf.checks.chains import normal_scores
from stein_cf.draws import Draws
from stein_cf.fits.validation import folds
from stein_cf.stein import stein_points

# The knots of T lie at these quantiles of f. They crowd towards the tails, as the thresholds do.
KNOTS = (0, 0.01, 0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96, 0.99, 1)
CONTOUR_FOLDS = 5
DRAWS_PER_CONTOUR_TERM = 3
MOST_CONTOUR_TERMS = 1000
CLOSE = 0.01  # If a linear z is this close to T(f), in sds, we try no quadratic one.
# Where z is nearly level, w would be huge. It is damped below this share of the typical slope.
LEVEL = 0.1


@dataclass(frozen=True)
class Contours:
    """This holds, at each draw, all that a control variate for the indicators of one f needs.

    For any function phi, Stein's operator takes the field phi(z) w to

        phi'(z) rate + phi(z) stein,

    where `rate` is the rate at which z rises along w, and `stein` is the operator applied to w.
    The `transform` is T, and `miss` is the root mean square of T(f) - z.
    """

    transform: Callable[[float], Array]
    z: Array
    rate: Array
    stein: Array
    miss: float


class FoldedFit:
    """This is least squares on one `design`, without each fold in turn."""

    def __init__(self, design: Array, held_out: list[Rows]) -> None:
        self.design = design
        self._held_out = held_out
        whole = design.T @ design
        # This tiny ridge is enough to survive terms that coincide.
        whole += np.diag(1e-10 * np.diag(whole) + 1e-100)
        self._whole = cho_factor(whole)
        self._factors = [cho_factor(whole - design[rows].T @ design[rows]) for rows in held_out]

    def unexplained(self, values: Array) -> Array:
        """Return what the fit to all the draws leaves of the `values`."""
        return values - self.design @ cho_solve(self._whole, self.design.T @ values)

    def coefficients(self, values: Array) -> list[Array]:
        """Return the coefficients of the fit without each fold."""
        whole = self.design.T @ values
        return [
            cho_solve(factor, whole - self.design[rows].T @ values[rows], check_finite=False)
            for rows, factor in zip(self._held_out, self._factors, strict=True)
        ]


class ContourFinder:
    """This holds the work that all the integrands share."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        self._points = stein_points(draws, gentle)
        fold = folds(draws)
        fold = fold * CONTOUR_FOLDS // (fold.max() + 1)
        self.held_out = [np.flatnonzero(fold == each) for each in np.unique(fold)]
        self._dimension = len(draws.moving)
        self._room = min(len(draws.distinct) // DRAWS_PER_CONTOUR_TERM, MOST_CONTOUR_TERMS)

    @property
    def has_room(self) -> bool:
        """Tell whether the draws are enough to fit a linear z."""
        return self._dimension < self._room

    def find(self, f: Array) -> Contours:
        """Return the contours of f, which has a value at each draw, and is not constant."""
        basis = _spline_basis(f)
        linear = self._fit(self._linear, basis, f)
        terms = (self._dimension + 1) * (self._dimension + 2) // 2
        if linear.miss < CLOSE or terms > self._room:
            return linear
        return min(linear, self._fit(self._quadratic, basis, f), key=lambda each: each.miss)

    def _fit(self, fit: FoldedFit, basis: BSpline, f: Array) -> Contours:
        transform = _best_transform(fit, basis, f)
        wanted = transform(f)
        z, rate, stein = np.empty((3, len(f)))
        each_fold = zip(self.held_out, fit.coefficients(wanted), self._metrics, strict=True)
        for rows, coefficients, metric in each_fold:
            z[rows] = fit.design[rows] @ coefficients
            rate[rows], stein[rows] = self._along_the_field(rows, coefficients, metric)
        return Contours(transform, z, rate, stein, float(np.sqrt(np.mean((wanted - z) ** 2))))

    def _along_the_field(
        self, rows: Rows, coefficients: Array, metric: Array
    ) -> tuple[Array, Array]:
        """Return the rate of z along w, and Stein's operator applied to w, at the `rows`.

        We write w = r(t) u, with u = M grad z and t = u . grad z. The function r(t) is 1 / t,
        except near t = 0. If z has the Hessian H, then u has the Jacobian M H, and grad t = 2 H u.
        """
        points, count = self._points[rows], self._dimension
        gradient = coefficients[1 : 1 + count]
        if len(coefficients) == 1 + count:
            w = metric @ gradient / (abs(gradient @ metric @ gradient) + 1e-100)
            return points.a @ (w * gradient), points.b @ w
        hessian = np.zeros((count, count))
        hessian[np.triu_indices(count)] = coefficients[1 + count :]
        hessian += hessian.T
        # The draws are standardised, so this is about the mean of t.
        typical = abs(gradient @ metric @ gradient) + abs(np.trace(hessian @ metric @ hessian))
        floor = (LEVEL * typical) ** 2 + 1e-100
        gradient = gradient + points.x @ hessian
        u = gradient @ metric
        t = np.sum(u * gradient, axis=1)
        r, r_slope = t / (t**2 + floor), (floor - t**2) / (t**2 + floor) ** 2
        stein = r * (points.a @ np.diag(metric @ hessian) + np.sum(points.b * u, axis=1))
        stein += r_slope * 2 * np.sum(points.a * u * (u @ hessian), axis=1)
        return r * np.sum(points.a * u * gradient, axis=1), stein

    @cached_property
    def _metrics(self) -> list[Array]:
        """Return the matrix M, as fitted without each fold."""
        fit = self._folded(self._points.b)
        return [-(each[1:] + each[1:].T) / 2 for each in fit.coefficients(self._points.x)]

    @cached_property
    def _linear(self) -> FoldedFit:
        return self._folded(self._points.x)

    @cached_property
    def _quadratic(self) -> FoldedFit:
        x, (i, j) = self._points.x, np.triu_indices(self._dimension)
        return self._folded(np.hstack([x, x[:, i] * x[:, j]]))

    def _folded(self, columns: Array) -> FoldedFit:
        return FoldedFit(np.column_stack([np.ones(len(columns)), columns]), self.held_out)


def _spline_basis(f: Array) -> BSpline:
    """Return the cubic splines over the range of f, as one function with a column for each."""
    knots = np.pad(np.unique(np.quantile(f, KNOTS)), 3, mode="edge")
    return BSpline(knots, np.eye(len(knots) - 4), 3)


def _best_transform(fit: FoldedFit, basis: BSpline, f: Array) -> BSpline:
    """Return the spline T for which the `fit` leaves least of T(f). It has mean 0 and sd 1.

    A constant would leave nothing, so the covariance of T(f) with the normal scores of f is held
    fixed. That makes the coefficients R^-1 c, where R holds the products of what the fit leaves of
    each spline, and c their covariances with those scores.
    """
    columns = basis(f)
    left = fit.unexplained(columns[:, 1:])  # The splines sum to 1, so the first is not needed.
    products = left.T @ left + 1e-9 * np.eye(left.shape[1])
    scores = normal_scores(f)
    weights = np.r_[0, np.linalg.solve(products, (scores - scores.mean()) @ columns[:, 1:])]
    values = columns @ weights
    return BSpline(basis.t, (weights - values.mean()) / (values.std() + 1e-100), 3)
