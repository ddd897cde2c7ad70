"""The kernel methods share this control functional.

It is exact on few draws, and low rank on many.
"""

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
    TYPICAL_DIAGONAL,
    Features,
    Regression,
    blocks,
    kernel_features,
    polynomial_features,
    semi_exact_features,
)
from stein_cf.fits.validation import TINY, Refits, Validation
from stein_cf.stein import pairs, stein_points, symmetric_gram

# The exact fit takes up to this many distinct draws, since its cost is cubic in their number.
MOST_EXACT = 2000
# The search for a bandwidth fits this many distinct draws, many times over.
MOST_DRAWS_SEARCHED = 600
RANK = 600
RIDGE = 1e-10
# The rest of these are for a fit that must hold away from its draws.
FEWEST_TEMPERED = 100  # Fewer distinct draws than this cannot spare enough to test on.
OUTER_SHARE = 0.005  # The outermost draws, up to this share, are always tested on.
STRETCHINGS = (1, 0.5, 2, 4, 8)  # These multiply the bandwidth that the marginal likelihood chose.
NUGGETS = (0, 1e-9, 1e-7, 1e-5, 1e-3)


@dataclass(frozen=True)
class Fit:
    """A fit gives its integral, and on demand f minus its control functional at any rows."""

    mean: Array
    residual: Callable[[Rows], Array]


class Functional:
    """This is the kernel, plus polynomials up to `order`, tuned on the draws `among` alone."""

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
        self._nugget = 0.0

    def temper(self) -> None:
        """Choose the bandwidth again, and a nugget, for a fit that is to be used at other draws.

        An interpolant can swing wildly just beyond its draws, and one draw out there spoils an
        average. The marginal likelihood does not see that. So we fit on some of the inner draws,
        and take the choice that leaves the least variance at the rest.
        """
        rows = self._distinct
        if self._options.bandwidth or len(rows) < FEWEST_TEMPERED:
            return
        radius = np.sum(self._points.x[rows] ** 2, axis=1)
        outer = radius > np.quantile(radius, 1 - OUTER_SHARE)
        fitted = evenly_spaced(rows[~outer], min(MOST_DRAWS_SEARCHED, 2 * len(rows) // 3))
        tested = np.setdiff1d(rows[~outer], fitted)
        tested = np.r_[
            evenly_spaced(tested, MOST_EXACT), evenly_spaced(rows[outer], MOST_DRAWS_SEARCHED)
        ]
        among = pairs(self._points[fitted], self._points[fitted])
        across = pairs(self._points[tested], self._points[fitted])
        f = self._draws.f
        varying = np.ptp(f[rows], axis=0) > 0
        no_terms = np.empty((len(fitted), 0))
        losses = {}
        for bandwidth in self.bandwidth * np.array(STRETCHINGS):
            gram = among.gram(self._options.kernel, bandwidth)
            sections = across.gram(self._options.kernel, bandwidth)
            for nugget in NUGGETS:
                fit = Interpolant(gram, no_terms, f[fitted], self._options.constant, nugget)
                variance = np.var(f[tested] - sections @ fit.weights, axis=0)
                losses[bandwidth, nugget] = np.log(variance[varying] + TINY).sum()
        self.bandwidth, self._nugget = min(losses, key=lambda choice: losses[choice])

    def fits(self, subsets: Sequence[Mask]) -> list[Fit]:
        """Return a fit to each subset of the draws."""
        if self.exact:
            return [self._exact_fit(np.unique(self._draws.original[subset])) for subset in subsets]
        draws = self._draws
        ridge = max(RIDGE, TYPICAL_DIAGONAL * self._nugget / len(self._distinct))
        regression = Regression(self._features, draws.f, draws.weight, subsets)
        coefficients = regression.coefficients(ridge)
        return [Fit(c[0], partial(self._residual, self._features.at, c[1:])) for c in coefficients]

    def refits(self, validation: Validation) -> Refits:
        """Cross-validate the fit to all the draws."""
        if self.exact:
            return validation.of_interpolant(self._interpolant)
        return validation.of_regression(validation.regress(self._features), RIDGE)

    def quadrature(self) -> Array:
        """Return the weights behind the fit to all the draws. Repeats share theirs."""
        draws = self._draws
        if not self.exact:
            return self._whole.quadrature(RIDGE)
        weights = np.zeros(len(draws.x))
        weights[draws.distinct] = self._interpolant.quadrature
        return draws.weight * weights[draws.original] / draws.mass[draws.original]

    def leave_one_out(self, *, refit: bool = False) -> Array:
        """Return, at each draw, f minus the control functional that was fitted without it and its
        copies.
        """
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
            # This is the same formula as the exact one, written in the regression's leverages.
            inverse = self._whole.inverse(RIDGE)
            coefficients = next(self._whole.coefficients(RIDGE))
            for block in blocks(rows):
                design = self._features.design(block)
                pull = draws.mass[block, None] * design @ inverse
                leverage = np.sum(pull * design, axis=1, keepdims=True)
                miss = (draws.f[block] - design @ coefficients) / np.maximum(1 - leverage, 1e-12)
                values[block] = coefficients[0] + (1 - pull[:, :1]) * miss
        return values[draws.original]

    def _search(self, rows: Rows) -> float:
        rows = evenly_spaced(rows, MOST_DRAWS_SEARCHED + self._free)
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
        f = self._draws.f[rows]
        return Interpolant(gram, self._terms(rows), f, self._options.constant, self._nugget)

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
