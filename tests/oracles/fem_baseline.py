"""A tuned finite-element solver for the reference Darcy problem: the baseline to beat.

Q2 elements on a graded grid, assembly as one sparse product, banded Cholesky and an
adjoint gradient. Needs numpy, scipy and scikit-fem. Run it to print its cost per size.
"""

from __future__ import annotations

import time

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrf, dpbtrs
from skfem import Basis, ElementQuad2, MeshQuad

MODES = np.array([(1, 0), (0, 1), (1, 1), (2, 0), (0, 2)])
WELLS = np.array([(i / 7, j / 7) for i in range(1, 7) for j in range(1, 7)])


class FemBaseline:
    """Heads at `points` for log kappa = sum of theta_i cos(2 pi MODES_i . x), or of `basis`."""

    def __init__(self, cells: int, dimension: int, points: np.ndarray = WELLS, basis=None) -> None:
        functions = basis or (lambda at: np.cos(2 * np.pi * at @ MODES[:dimension].T))
        u = np.linspace(0, 1, cells + 1)
        ticks = u / 2 + (1 - np.cos(np.pi * u)) / 4
        basis = Basis(MeshQuad.init_tensor(ticks, ticks), ElementQuad2(), intorder=4)
        gauss = np.asarray(basis.global_coordinates()).reshape(2, -1).T
        self.features = functions(gauss)

        x, y = basis.doflocs.round(12)
        lift = np.select([y == 0, y == 1], [x, 1 - x], 0.0)
        free = np.flatnonzero((y > 0) & (y < 1))
        free = free[np.lexsort((x[free], y[free]))]
        per_cell = basis.dx.shape[1]
        dofs = np.repeat(basis.element_dofs, per_cell, axis=1)
        grads = np.array([(b[0].grad * np.sqrt(basis.dx)).reshape(2, -1) for b in basis.basis])
        rows = np.arange(len(gauss))

        shape = (len(gauss), basis.N)
        index = (np.tile(rows, 9), dofs.ravel())
        gradient = sp.vstack([sp.csr_matrix((grads[:, c].ravel(), index), shape) for c in (0, 1)])
        gradient = gradient.tocsr()
        self.gradient, self.lift_gradient = gradient[:, free], gradient @ lift
        self.divergence = self.gradient.T.tocsr()
        probes = basis.probes(points.T).tocsr()
        self.probes, self.lift_heads = probes[:, free].toarray(), probes @ lift

        position = np.full(basis.N, -1)
        position[free] = np.arange(len(free))
        row, column = np.broadcast_arrays(position[dofs][:, None], position[dofs][None])
        lower = (row >= column) & (column >= 0)
        offset = (row - column)[lower]
        self.band_shape = (len(free), offset.max() + 1)
        values = np.einsum("icq,jcq->ijq", grads, grads)[lower]
        index = (
            column[lower] * self.band_shape[1] + offset,
            np.broadcast_to(rows, row.shape)[lower],
        )
        self.assembly = sp.csr_matrix((values, index), (np.prod(self.band_shape), len(gauss)))

    def _solve(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        kappa = np.exp(self.features @ theta)
        factor, info = dpbtrf((self.assembly @ kappa).reshape(self.band_shape).T, lower=1)
        if info:
            raise np.linalg.LinAlgError(f"stiffness matrix is not positive definite at {theta}")
        kappa = np.tile(kappa, 2)
        state = dpbtrs(factor, -self.divergence @ (kappa * self.lift_gradient), lower=1)[0]
        return state, factor, kappa

    def heads(self, theta: np.ndarray) -> np.ndarray:
        return self.probes @ self._solve(theta)[0] + self.lift_heads

    def log_likelihood_and_gradient(
        self, theta: np.ndarray, observed: np.ndarray, noise: float = 0.1
    ) -> tuple[float, np.ndarray]:
        state, factor, kappa = self._solve(theta)
        misfit = (observed - self.probes @ state - self.lift_heads) / noise
        adjoint = dpbtrs(factor, self.probes.T @ misfit / noise, lower=1)[0]
        work = kappa * (self.gradient @ adjoint) * (self.gradient @ state + self.lift_gradient)
        return -0.5 * misfit @ misfit, -work.reshape(2, -1).sum(0) @ self.features


if __name__ == "__main__":
    ones = np.ones(4)
    exact = FemBaseline(96, 4).heads(ones)
    for cells in (8, 12, 16, 24, 32):
        model = FemBaseline(cells, 4)
        start = time.perf_counter()
        for _ in range(100):
            model.log_likelihood_and_gradient(ones, exact)
        cost = (time.perf_counter() - start) * 10
        error = abs(model.heads(ones) - exact).max()
        print(f"{cells:2d} cells a side: head error {error:.0e}, {cost:.2f} ms per gradient")
