"""Cross-validation shows how far a fit's estimate moves, and how well it predicts, without some
draws.

A control functional fits the integrand almost perfectly wherever the chains went, so its residual
there says little. It is judged instead by refitting: without each fold in turn, and without the
outermost draws.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stein_cf.base import Array, Mask, Rows
from stein_cf.draws import Draws
from stein_cf.fits.interpolation import Interpolant
from stein_cf.fits.regression import Features, Regression
from stein_cf.stderr import effective_draws

FOLDS = 10
OUTERMOST = 3  # The core of the draws leaves out this many effective ones.
# The movement is widened by this factor. Ten folds are few, and a fit's errors have long tails.
WIDENING = 1.3
STRETCHES = 5  # Each fold is cut into this many stretches.
TINY = 1e-250  # This keeps the ratios of an exact fit's errors finite.


@dataclass(frozen=True)
class Refits:
    """This holds what refitting shows of one fit.

    The last axis of each array runs over the integrands.

    Attributes
    ----------
    mean
        The estimate from all the draws.
    of_core
        The estimate from all but the outermost draws.
    of_folds
        The estimate without each fold.
    held_out
        For each stretch of a fold, its average of f minus the control functional that was fitted
        without the fold. Each is an unbiased estimate, though a noisy one.
    inflation
        The sum of the squared quadrature weights, over Monte Carlo's. A stiff fit has nearly 1. One
        that extrapolates from a few draws has thousands.
    one_out
        How far the leave-one-out estimate lies from `mean`, for a fit that has it in closed form.
    """

    mean: Array
    of_core: Array
    of_folds: Array
    held_out: Array
    inflation: float
    one_out: Array | float = 0

    @cached_property
    def loss(self) -> Array:
        """Return the mean absolute error of the predictions, over stretches that were left out.

        We take stretches because the error of a mean depends on the residual's slow part. We take
        absolute errors because a squared one is dominated by the one excursion that the other folds
        never saw.
        """
        return np.mean(np.abs(self.held_out - self.mean), axis=0) + TINY

    @property
    def lean(self) -> Array:
        """Return the mean error of the predictions. It is large if the fit has a bias."""
        return self.held_out.mean(axis=0) - self.mean

    @cached_property
    def jackknife(self) -> Array:
        """Return the standard error that the spread of the estimates without each fold implies."""
        return np.sqrt(len(self.of_folds) - 1) * self.of_folds.std(axis=0) + TINY

    @cached_property
    def movement(self) -> Array:
        """Return the jackknife's error, with the shift from leaving out the outermost draws."""
        return np.hypot(self.jackknife, self.of_core - self.mean)

    @property
    def bias(self) -> Array:
        """Return Quenouille's (1956) estimate of the bias, which is much the same for any n draws.

        If that error is B / n, the fits without one of k folds err by a share 1 / (k - 1) more.
        """
        return (len(self.of_folds) - 1) * (self.of_folds.mean(axis=0) - self.mean)

    @property
    def variance(self) -> Array:
        """Return the estimate's mean square error.

        Where it is tiny, the bias can be nearly all of it.
        """
        return (WIDENING * self.movement) ** 2 + self.bias**2 + self.one_out**2


class Validation:
    """This holds the draws, cut into folds and those into stretches."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        fold = folds(draws)
        sizes = np.bincount(fold)
        within = np.arange(len(fold)) - (np.cumsum(sizes) - sizes)[fold]
        labels = fold * STRETCHES + within * STRETCHES // sizes[fold]
        _, self._starts, self._stretch = np.unique(labels, return_index=True, return_inverse=True)
        self._fold = fold
        self._mass = np.add.reduceat(draws.weight, self._starts)[:, None]
        self._subsets = [fold >= 0, core(draws, OUTERMOST), *(fold != k for k in range(len(sizes)))]
        self._means_of_f = self._stretch_means(draws.f)

    def regress(self, features: Features) -> Regression:
        draws = self._draws
        return Regression(features, draws.f, draws.weight, self._subsets, self._stretch)

    def of_regression(self, regression: Regression, ridge: float) -> Refits:
        fold = self._fold[self._starts]
        sums = regression.sums[:, 1:] / self._mass
        held_out = self._means_of_f.copy()
        means = np.empty((len(self._subsets), held_out.shape[1]))
        for number, coefficients in enumerate(regression.coefficients(ridge)):
            means[number] = coefficients[0]
            left_out = fold == number - 2  # The first two subsets leave out no fold.
            held_out[left_out] -= sums[left_out] @ coefficients[1:]
        return Refits(means[0], means[1], means[2:], held_out, regression.inflation(ridge))

    def of_interpolant(self, fit: Interpolant) -> Refits:
        """Cross-validate a fit to the distinct draws. A draw is left out with its repeats."""
        draws = self._draws
        rows = draws.distinct
        groups = [np.flatnonzero(~subset[rows]) for subset in self._subsets[1:]]
        (of_core, _), *of_folds = map(fit.leave_out, groups)
        control = np.empty_like(fit.f)
        for group, (mean, miss) in zip(groups[1:], of_folds, strict=True):
            control[group] = fit.f[group] - miss - mean
        held_out = self._stretch_means(draws.f - control[np.searchsorted(rows, draws.original)])
        means = np.array([mean for mean, _ in of_folds])
        inflation = len(draws.x) * float(np.sum(fit.quadrature**2 / draws.mass[rows]))
        one_out = draws.mass[rows] @ fit.leave_one_out() / len(draws.x) - fit.coefficients[0]
        return Refits(fit.coefficients[0], of_core, means, held_out, inflation, one_out)

    def _stretch_means(self, values: Array) -> Array:
        return np.add.reduceat(self._draws.weight[:, None] * values, self._starts) / self._mass


def folds(draws: Draws) -> Rows:
    """Return a fold number for each draw. Folds are whole chains, or long stretches of one."""
    count = len(draws.x)
    pieces = np.minimum(-(-FOLDS * draws.lengths // count), draws.lengths)
    if np.all(pieces == 1):
        labels = ((np.cumsum(draws.lengths) - draws.lengths) * FOLDS // count)[draws.chain]
    else:
        labels = (
            draws.chain * FOLDS + draws.step * pieces[draws.chain] // draws.lengths[draws.chain]
        )
    return np.unique(labels, return_inverse=True)[1]


def core(draws: Draws, outermost: int) -> Mask:
    """Mark all but the `outermost` effective draws, or that many in thirty if the chains are worth
    fewer.

    Chains miss about one effective draw's worth of the tails. How far an estimate moves when a
    little more is taken away shows how much that matters.
    """
    x = draws.x[:, draws.moving]
    scaled = (x - x.mean(axis=0)) / x.std(axis=0)
    radius = np.sum(scaled**2, axis=1)
    one = float(np.mean(1 / effective_draws(draws, scaled)))
    return radius <= np.quantile(radius, 1 - outermost * min(one, 1 / 30))
