"""Factorising the water balance's matrix, which is symmetric, positive definite and sparse.

A band is quickest for a few thousand nodes, but its memory grows as n^1.5 and its time as n^2.
Beyond that, a minimum-degree order keeps them near n log n and n^1.5.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from aquifer.base import Array, Indices, SolveError

WIDEST_BAND = 120


class SymmetricPattern:
    """A matrix with an entry for each pair of nodes and on the diagonal, among the `free` nodes."""

    def __init__(self, pairs: Indices, free: Indices, points: Array) -> None:
        self._links = np.flatnonzero(np.isin(pairs, free).all(axis=1))
        ends = np.searchsorted(free, pairs[self._links])
        count = len(free)
        # A matrix of the same pattern, and sure to be definite.
        graph = _symmetric(ends, np.full(len(ends), -1.0), np.full(count, float(count)))
        turns = np.linspace(0, np.pi, 12, endpoint=False) + 0.01
        orders = [np.argsort(points[free] @ [np.cos(turn), np.sin(turn)]) for turn in turns]
        orders.append(reverse_cuthill_mckee(graph, symmetric_mode=True))
        order = min(orders, key=lambda order: _width(np.argsort(order)[ends]))
        self._width = _width(np.argsort(order)[ends])
        if self._width > WIDEST_BAND:
            order = np.argsort(_lu(graph, "MMD_AT_PLUS_A").perm_c)
        self._order = free[order]
        ends = np.sort(np.argsort(order)[ends], axis=1)

        if self._width > WIDEST_BAND:  # Note where each value lands, by sending its number.
            numbers = np.arange(len(ends) + count) + 1.0
            self._matrix = _symmetric(ends, *np.split(numbers, [len(ends)]))
            self._places = self._matrix.data.astype(np.intp) - 1
        else:
            columns = np.r_[ends[:, 0], np.arange(count)]
            self._places = columns * self._width + np.r_[ends[:, 1], np.arange(count)]

    def factorise(self, links: Array, diagonal: Array) -> Callable[[Array], Array]:
        """Return the solve, which is over all nodes and zero at those that are not free."""
        values = np.concatenate([links[self._links], diagonal[self._order]])
        if not np.isfinite(values).all():
            raise SolveError("the permeability is too large to represent")
        ordered = (self._sparse if self._width > WIDEST_BAND else self._factorise_band)(values)

        def solve(right_side: Array) -> Array:
            result = np.zeros(len(right_side))
            result[self._order] = ordered(right_side[self._order])
            return result

        return solve

    def _factorise_band(self, values: Array) -> Callable[[Array], Array]:
        band = np.zeros((len(self._order), self._width + 1))
        band.ravel()[self._places] = values
        factor, failed = dpbtrf(band.T, lower=True, overwrite_ab=True)
        if failed:
            raise SolveError("the flow equations are singular")
        return lambda right_side: dpbtrs(factor, right_side, lower=True)[0]

    def _sparse(self, values: Array) -> Callable[[Array], Array]:
        layout = (values[self._places], self._matrix.indices, self._matrix.indptr)
        try:
            return _lu(sparse.csc_array(layout), "NATURAL").solve
        except RuntimeError:
            raise SolveError("the flow equations are singular") from None


def _width(ends: Indices) -> int:
    return int(np.abs(ends[:, 0] - ends[:, 1]).max(initial=0))


def _symmetric(ends: Indices, links: Array, diagonal: Array) -> sparse.csc_array:
    upper = sparse.coo_array((links, tuple(ends.T.astype(np.int32))), shape=(len(diagonal),) * 2)
    return (upper + upper.T + sparse.diags_array(diagonal, dtype=float)).tocsc()


def _lu(matrix: sparse.csc_array, order: str) -> "sparse.linalg.SuperLU":
    """SuperLU with no pivoting, which a positive definite matrix does not need."""
    return splu(matrix, order, diag_pivot_thresh=0, panel_size=4, options={"SymmetricMode": True})
