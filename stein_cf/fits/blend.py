"""`auto`: many control functionals, blended by how well each predicts draws it has not seen.

The candidates are plain Monte Carlo, and ridge regressions on vector polynomials and on low-rank
kernels of several bandwidths. Each is refitted without each fold. Its loss is the mean absolute
error of its predictions, averaged over short stretches of the fold that was left out:

- Stretches, because the error of a mean depends on the residual's slow part.
- Absolute, because a squared error is ruled by the one excursion into a tail that the other folds
  never saw. That favours timid fits, although the final fit does see the excursion.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stein_cf.base import Array, Rows
from stein_cf.draws import Draws, thin
from stein_cf.fits.options import Options, Outcome
from stein_cf.fits.polynomials import vector_count, vector_terms
from stein_cf.fits.regression import Features, Regression, kernel_features, standardise
from stein_cf.stderr import OUTERMOST, folds, refit_variance, refits
from stein_cf.stein import SteinPoints, stein_points

BANDWIDTHS = (1, 2.5, 6, 15)  # Times sqrt(d) standard deviations.
RIDGES = tuple(np.logspace(-9, 0, 7))
STRETCHES = 5  # In each fold.
SHARPNESS = 6  # A candidate's weight falls as this power of its loss.
WORTHWHILE = 0.9  # The best of many candidates reaches this share of Monte Carlo's loss by luck.


@dataclass(frozen=True)
class Candidate:
    """A fit's estimates for each of the `refits`, and its loss, for each integrand."""

    ridge: float
    means: Array
    loss: Array


def auto(draws: Draws, options: Options) -> Outcome:
    """Blend all the candidates, separately for each integrand."""
    fitted = candidates(draws, Features(lambda rows: np.empty((len(rows), 0))), (0,))[1]
    for features in _families(draws, options):
        fitted += candidates(draws, features, RIDGES)[1]
    best = np.min([candidate.loss for candidate in fitted], axis=0)
    return replace(blend(fitted), unhelped=best > WORTHWHILE * fitted[0].loss)


def candidates(
    draws: Draws, features: Features, ridges: Sequence[float], outermost: int = OUTERMOST["blend"]
) -> tuple[Regression, list[Candidate]]:
    """Cross-validate one family of features at each ridge."""
    fold = folds(draws)
    sizes = np.bincount(fold)
    within = np.arange(len(fold)) - (np.cumsum(sizes) - sizes)[fold]
    _, starts, stretch = np.unique(
        fold * STRETCHES + within * STRETCHES // sizes[fold], return_index=True, return_inverse=True
    )
    regression = Regression(features, draws.f, refits(draws, outermost), stretch)
    observed = np.add.reduceat(draws.f, starts)
    counts = regression.sums[:, :1]

    fitted = []
    for ridge in ridges:
        coefficients = regression.coefficients(ridge)
        means = coefficients[:, 0]
        control = np.einsum(
            "sj,sji->si", regression.sums[:, 1:], coefficients[2 + fold[starts], 1:]
        )
        loss = np.mean(np.abs((observed - control) / counts - means[0]), axis=0)
        fitted.append(Candidate(ridge, means, loss + 1e-300))
    return regression, fitted


def blend(fitted: Sequence[Candidate]) -> Outcome:
    """Average the candidates. Where good ones disagree, that adds to the error."""
    loss = np.array([candidate.loss for candidate in fitted])
    means = np.array([candidate.means for candidate in fitted])
    weights = (loss.min(axis=0) / loss) ** SHARPNESS
    weights /= weights.sum(axis=0)
    blended = np.einsum("ci,cri->ri", weights, means)
    disagreement = np.sum(weights * (means[:, 0] - blended[0]) ** 2, axis=0)
    return Outcome(blended[0], refit_variance(blended) + disagreement)


def _families(draws: Draws, options: Options) -> Iterator[Features]:
    """Polynomials and kernels, of a size that grows with the draws, up to a limit."""
    points = stein_points(draws, options.boundary, rescale=options.bandwidth is None)
    count, dimension = points.x.shape
    size = int(np.clip(len(draws.distinct) // 10, 200, 400))
    for degree in range(3):
        if vector_count(dimension, degree) <= (size if degree else 1000):
            yield Features(standardise(partial(_polynomials, points, degree), count))
    centres = thin(draws.distinct, size)
    scanned = np.sqrt(dimension) * np.array(BANDWIDTHS)
    for bandwidth in [options.bandwidth] if options.bandwidth else scanned:
        yield Features(kernel_features(points, centres, options.kernel, bandwidth))


def _polynomials(points: SteinPoints, degree: int, rows: Rows) -> Array:
    return vector_terms(points[rows], degree)
