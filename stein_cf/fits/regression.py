"""Ridge regression of integrands on control variates, in time and memory linear in the draws.

Every feature has mean zero under the target, so the intercept estimates the integral. One pass
over the draws gathers sums of products, from which any of the requested subsets can be fitted.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dposv

from stein_cf.base import Array, Mask, Rows
from stein_cf.draws import thin
from stein_cf.kernels import Kernel
from stein_cf.stein import SteinPoints, pairs, symmetric_gram

BLOCK = 500  # Draws whose features are held at a time.
SAMPLE = 2000  # Draws that set the features' scale.


@dataclass(frozen=True)
class Features:
    """Control variates at any rows. The ridge spares the first `free` of them."""

    at: Callable[[Rows], Array]
    free: int = 0

    def design(self, rows: Rows) -> Array:
        return np.column_stack([np.ones(len(rows)), self.at(rows)])


def blocks(rows: Rows) -> Iterator[Rows]:
    return (rows[start : start + BLOCK] for start in range(0, len(rows), BLOCK))


def standardise(terms: Callable[[Rows], Array], count: int) -> Callable[[Rows], Array]:
    """Scale each term to a mean square of 1, among `count` draws."""
    size = np.sqrt(np.mean(terms(thin(np.arange(count), SAMPLE)) ** 2, axis=0))
    size[size == 0] = 1
    return lambda rows: terms(rows) / size


def kernel_features(
    points: SteinPoints, centres: Rows, kernel: Kernel, bandwidth: float
) -> Callable[[Rows], Array]:
    """Nyström's low-rank features: the kernel's sections at the centres, made orthonormal.

    A ridge on these is then a nugget on the kernel. They are scaled so that k0(x, x) averages 10.
    """
    hubs = points[centres]
    values, vectors = eigh(symmetric_gram(hubs, kernel, bandwidth))
    kept = values > max(1e-11 * values[-1], 0)
    basis = vectors[:, kept] / np.sqrt(values[kept] * values.sum() / len(values) / 10)
    return lambda rows: pairs(points[rows], hubs).gram(kernel, bandwidth) @ basis


class Regression:
    """Least-squares fits of f on the features, over each of several subsets of the draws.

    `sums` holds the sums of the design's rows over the draws with each of the `labels`.
    """

    def __init__(
        self, features: Features, f: Array, subsets: Sequence[Mask], labels: Rows | None = None
    ) -> None:
        self._features = features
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
                design = features.design(block)
                total[:, :size] += design.T @ design  # numpy sees that this is symmetric.
                total[:, size:] += design.T @ f[block]
                self.sums += (labels[block] == np.arange(len(self.sums))[:, None]) @ design
            for subset, products in zip(subsets, self._products, strict=True):
                if subset[rows[0]]:
                    products += total

    def coefficients(self, ridge: float) -> Array:
        """(subsets, 1 + features, integrands), with the intercept first."""
        size = self._products.shape[1]
        return np.array([self._solve(p, p[:, size:], ridge) for p in self._products])

    def inverse(self, ridge: float) -> Array:
        """The inverse of the first subset's normal equations."""
        return self._solve(self._products[0], np.eye(self._products.shape[1]), ridge)

    def quadrature(self, ridge: float, count: int) -> Array:
        """The weights that give the intercept, if the first subset is all `count` draws."""
        row = self.inverse(ridge)[0]
        return np.concatenate([self._features.design(b) @ row for b in blocks(np.arange(count))])

    def _solve(self, products: Array, right: Array, ridge: float) -> Array:
        matrix = products[:, : len(products)].copy()
        penalty = np.full(len(matrix), ridge)
        penalty[: 1 + self._features.free] = 1e-14  # Enough to survive terms that coincide.
        penalty[0] = 0
        matrix[np.diag_indices(len(matrix))] += penalty * max(matrix[0, 0], 1)
        _, solution, failed = dposv(matrix, right, lower=True)
        return np.asarray(np.linalg.lstsq(matrix, right)[0] if failed else solution, float)
