"""This is ridge regression of integrands on control variates, in time and memory linear in the
draws.

Every feature has mean zero under the target, so the intercept estimates the integral. One pass
over the draws gathers sums of products, from which any of the requested subsets can be fitted.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dposv

from stein_cf.base import Array, Mask, Rows
from stein_cf.draws import evenly_spaced
from stein_cf.fits.polynomials import Polynomials
from stein_cf.kernels import RadialKernel
from stein_cf.stein import SteinPoints, pairs, symmetric_gram

DRAWS_AT_A_TIME = 500  # The features of this many draws are held at a time.
TYPICAL_DIAGONAL = 10  # A kernel's features are scaled so that k0(x, x) has this mean.
SAMPLE = 500  # This many draws set the features' scale.


@dataclass(frozen=True)
class Features:
    """These are control variates at any rows. The ridge spares the first `free` of them."""

    at: Callable[[Rows], Array]
    free: int = 0

    def design(self, rows: Rows) -> Array:
        return np.column_stack([np.ones(len(rows)), self.at(rows)])


def blocks(rows: Rows) -> Iterator[Rows]:
    return (rows[start : start + DRAWS_AT_A_TIME] for start in range(0, len(rows), DRAWS_AT_A_TIME))


def polynomial_features(family: Polynomials, points: SteinPoints) -> Callable[[Rows], Array]:
    """Return the family's terms, each scaled to a mean square of 1."""
    sampled = family(points[evenly_spaced(np.arange(len(points.x)), SAMPLE)])
    size = np.sqrt(np.mean(sampled**2, axis=0))
    size[size == 0] = 1
    return lambda rows: family(points[rows]) / size


def kernel_features(
    points: SteinPoints, centres: Rows, kernel: RadialKernel, bandwidth: float
) -> Callable[[Rows], Array]:
    """Return nyström's low-rank features: the kernel's sections at the centres, made orthonormal.

    A ridge on these is then a nugget on the kernel.
    """
    hubs = points[centres]
    values, vectors = eigh(symmetric_gram(hubs, kernel, bandwidth))
    kept = values > max(1e-11 * values[-1], 0)
    basis = vectors[:, kept] / np.sqrt(values[kept] * values.sum() / len(values) / TYPICAL_DIAGONAL)
    return lambda rows: pairs(points[rows], hubs).gram(kernel, bandwidth) @ basis


def semi_exact_features(
    terms: Callable[[Rows], Array], sections: Callable[[Rows], Array]
) -> Features:
    """Return polynomial terms, which the ridge spares, and then a kernel's sections."""
    free = terms(np.arange(1)).shape[1]
    return Features(lambda rows: np.column_stack([terms(rows), sections(rows)]), free)


class Regression:
    """These are least-squares fits of f on the features, over each of several subsets of the draws.

    Each draw counts by its `weight`. `sums` holds the weighted sums of the design's rows over the
    draws with each of the `labels`.
    """

    def __init__(
        self,
        features: Features,
        f: Array,
        weight: Array,
        subsets: Sequence[Mask],
        labels: Rows | None = None,
    ) -> None:
        self._features = features
        self._weight = weight
        labels = np.zeros(len(f), dtype=np.intp) if labels is None else labels
        size = features.design(np.arange(1)).shape[1]
        self._products = np.zeros((len(subsets), size, size + f.shape[1]))
        self.sums = np.zeros((labels.max() + 1, size))
        # Draws that are in just the same subsets are summed together, once.
        code = sum(subset.astype(np.intp) << bit for bit, subset in enumerate(subsets))
        for cell in np.unique(code):
            rows = np.flatnonzero(code == cell)
            total = np.zeros(self._products.shape[1:])
            for block in blocks(rows):
                root = np.sqrt(weight[block, None])
                design = root * features.design(block)
                total[:, :size] += design.T @ design  # numpy sees that this is symmetric.
                total[:, size:] += design.T @ (root * f[block])
                members = labels[block] == np.arange(len(self.sums))[:, None]
                self.sums += members * root.T @ design
            for subset, products in zip(subsets, self._products, strict=True):
                if subset[rows[0]]:
                    products += total

    def coefficients(self, ridge: float) -> Iterator[Array]:
        """Yield each subset's coefficients in turn, as (1 + features, integrands), with the
        intercept first.
        """
        size = self._products.shape[1]
        return (self._solve(p, p[:, size:], ridge) for p in self._products)

    def inverse(self, ridge: float) -> Array:
        """Return the inverse of the first subset's normal equations."""
        return self._solve(self._products[0], np.eye(self._products.shape[1]), ridge)

    def inflation(self, ridge: float) -> float:
        """Return the variance of the first subset's intercept under noise, over that of
        an average.
        """
        products = self._products[0]
        row = self._solve(products, np.eye(len(products), 1), ridge)[:, 0]
        # It is never below 1, but rounding in a nearly singular fit can make it so.
        return max(float(products[0, 0] * row @ products[:, : len(row)] @ row), 1.0)

    def quadrature(self, ridge: float) -> Array:
        """Return the weights that give the intercept, if the first subset is all the draws."""
        row = self.inverse(ridge)[0]
        every = blocks(np.arange(len(self._weight)))
        return self._weight * np.concatenate([self._features.design(b) @ row for b in every])

    def _solve(self, products: Array, right: Array, ridge: float) -> Array:
        matrix = products[:, : len(products)].copy()
        penalty = np.full(len(matrix), ridge)
        # This tiny ridge is enough to survive terms that coincide.
        penalty[: 1 + self._features.free] = 1e-14
        penalty[0] = 0
        matrix[np.diag_indices(len(matrix))] += penalty * max(matrix[0, 0], 1)
        _, solution, failed = dposv(matrix, right, lower=True)
        return np.asarray(np.linalg.lstsq(matrix, right)[0] if failed else solution, float)
