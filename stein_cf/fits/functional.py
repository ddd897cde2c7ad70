"""A control functional for the kernel methods: exact on few draws, and of low rank on many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stein_cf.base import Array, Mask, Rows
from stein_cf.draws import Draws, evenly_spaced
from stein_cf.fits.interpolation import Interpolant, best_bandwidth
from stein_cf.fits.options import Options
from stein_cf.fits.polynomials import gradient_terms
from stein_cf.fits.regression import (
    Features,
    Regression,
    blocks,
    kernel_features,
    polynomial_features,
    semi_exact_features,
)
from stein_cf.fits.validation import Refits, Validation
from stein_cf.stein import pairs, stein_points, symmetric_gram

MOST_EXACT = 2000  # Distinct draws. The exact fit is cubic in their number.
MOST_SEARCHED = 600  # Distinct draws that the search for a bandwidth fits, many times over.
RANK = 600
RIDGE = 1e-10


@dataclass(frozen=True)
class Fit:
    """A fit's integral, and on demand f minus its control functional, at any rows."""

    mean: Array
    residual: Callable[[Rows], Array]


class Functional:
    """The kernel, plus polynomials up to `order`, tuned on the draws `among` alone."""

    def __init__(self, draws: Draws, options: Options, among: Mask, order: int = 0) -> None:
        self._draws = draws
        self._options = options
        self._distinct = rows = np.unique(draws.original[among])
        self._points = stein_points(
            draws, options.boundary, rescale=options.bandwidth is None, among=rows
        )
        plain = stein_points(draws, options.boundary, rescale=False, among=rows)
        self._terms = polynomial_features(gradient_terms(len(draws.moving), order), plain)
        self._free = self._terms(rows[:1]).shape[1]
        self.exact = len(rows) <= MOST_EXACT
        self.bandwidth = options.bandwidth or self._search(rows)

    def fits(self, subsets: Sequence[Mask]) -> list[Fit]:
        """A fit to each subset of the draws."""
        if self.exact:
            return [self._exact_fit(np.unique(self._draws.original[subset])) for subset in subsets]
        draws = self._draws
        coefficients = Regression(self._features, draws.f, draws.weight, subsets).coefficients(
            RIDGE
        )
        return [Fit(c[0], partial(self._residual, self._features.at, c[1:])) for c in coefficients]

    def refits(self, validation: Validation) -> Refits:
        """Cross-validate the fit to all the draws."""
        if self.exact:
            return validation.of_interpolant(self._interpolant)
        return validation.of_regression(validation.regress(self._features), RIDGE)

    def quadrature(self) -> Array:
        """The weights behind the fit to all the draws. Repeats share theirs."""
        draws = self._draws
        if not self.exact:
            return self._whole.quadrature(RIDGE)
        weights = np.zeros(len(draws.x))
        weights[draws.distinct] = self._interpolant.quadrature
        return draws.weight * weights[draws.original] / draws.mass[draws.original]

    def leave_one_out(self, *, refit: bool = False) -> Array:
        """At each draw, f minus the control functional fitted without it and its copies."""
        draws = self._draws
        rows = self._draws.distinct
        values = np.zeros_like(draws.f)
        if refit:
            for row in rows:
                others = rows[rows != row]
                values[row] = self._exact_fit(others, self._search(others)).residual(row[None])[0]
        elif self.exact:
            values[rows] = self._interpolant.leave_one_out()
        else:
            # The same formula as the exact one, in the regression's leverages.
            inverse = self._whole.inverse(RIDGE)
            coefficients = self._whole.coefficients(RIDGE)[0]
            for block in blocks(rows):
                design = self._features.design(block)
                pull = draws.mass[block, None] * design @ inverse
                leverage = np.sum(pull * design, axis=1, keepdims=True)
                miss = (draws.f[block] - design @ coefficients) / np.maximum(1 - leverage, 1e-12)
                values[block] = coefficients[0] + (1 - pull[:, :1]) * miss
        return values[draws.original]

    def _search(self, rows: Rows) -> float:
        rows = evenly_spaced(rows, MOST_SEARCHED + self._free)
        among = pairs(self._points[rows], self._points[rows])
        terms = self._terms(rows)

        def fit(bandwidth: float) -> Interpolant:
            gram = among.gram(self._options.kernel, bandwidth)
            return Interpolant(gram, terms, self._draws.f[rows], self._options.constant)

        return best_bandwidth(fit, among.distance)

    def _gram(self, left: Rows, right: Rows, bandwidth: float | None = None) -> Array:
        among = pairs(self._points[left], self._points[right])
        return among.gram(self._options.kernel, bandwidth or self.bandwidth)

    def _interpolate(self, rows: Rows, bandwidth: float | None = None) -> Interpolant:
        if bandwidth is None and np.isin(rows, self._distinct).all():
            places = np.searchsorted(self._distinct, rows)
            gram = self._own_gram[np.ix_(places, places)]
        else:
            points = self._points[rows]
            kernel = self._options.kernel
            gram = symmetric_gram(points, kernel, bandwidth or self.bandwidth)
        return Interpolant(gram, self._terms(rows), self._draws.f[rows], self._options.constant)

    def _exact_fit(self, rows: Rows, bandwidth: float | None = None) -> Fit:
        rows = evenly_spaced(rows, MOST_EXACT)
        fit = self._interpolate(rows, bandwidth)

        def features(at: Rows) -> Array:
            return np.column_stack([self._terms(at), self._gram(at, rows, bandwidth)])

        slopes = np.concatenate([fit.coefficients[1:], fit.weights])
        return Fit(fit.coefficients[0], partial(self._residual, features, slopes))

    def _residual(self, features: Callable[[Rows], Array], slopes: Array, rows: Rows) -> Array:
        return self._draws.f[rows] - np.concatenate([features(b) @ slopes for b in blocks(rows)])

    @cached_property
    def _interpolant(self) -> Interpolant:
        return self._interpolate(self._draws.distinct)

    @cached_property
    def _own_gram(self) -> Array:
        return symmetric_gram(self._points[self._distinct], self._options.kernel, self.bandwidth)

    @cached_property
    def _features(self) -> Features:
        centres = evenly_spaced(self._distinct, RANK)
        kernel = kernel_features(self._points, centres, self._options.kernel, self.bandwidth)
        return semi_exact_features(self._terms, kernel)

    @cached_property
    def _whole(self) -> Regression:
        draws = self._draws
        return Regression(self._features, draws.f, draws.weight, [np.ones(len(draws.x), bool)])
