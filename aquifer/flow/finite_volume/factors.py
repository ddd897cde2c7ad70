"""Factorising the water balance's sparse matrix.

For confined flow it is symmetric and positive definite, so Cholesky's factor serves. For unconfined
flow it is not symmetric, but each diagonal entry outweighs the rest of its column, so an LU
factorisation needs no pivoting either.

A band is quickest for a few thousand nodes, but its memory grows as n^1.5 and its time as n^2.
Beyond that, a minimum-degree order keeps them near n log n and n^1.5.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs, dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from aquifer._support.adjoint import add_at
from aquifer.base import Array, Indices, SolveError

WIDEST_BAND = 120


@dataclass(frozen=True)
class Factors:
    """Solves for a right side, or for rows of them. The result is 0 at nodes that are not free."""

    order: Indices
    solve_in_order: Callable[[Array, bool], Array]

    def solve(self, right_side: Array, *, transposed: bool = False) -> Array:
        result = np.zeros_like(right_side)
        result.T[self.order] = self.solve_in_order(right_side.T[self.order], transposed)
        return result


class Pattern:
    """A matrix with entries for each pair of nodes and on the diagonal, among the `free` nodes."""

    def __init__(self, pairs: Indices, free: Indices, points: Array) -> None:
        self._links = np.flatnonzero(np.isin(pairs, free).all(axis=1))
        ends = np.searchsorted(free, pairs[self._links])
        count = len(free)
        # A matrix of the same pattern, and sure to be definite.
        graph = symmetric(ends, np.full(len(ends), -1.0), np.full(count, float(count)))
        turns = np.linspace(0, np.pi, 12, endpoint=False) + 0.01
        orders = [np.argsort(points[free] @ [np.cos(turn), np.sin(turn)]) for turn in turns]
        orders.append(reverse_cuthill_mckee(graph, symmetric_mode=True))
        order = min(orders, key=lambda order: _width(np.argsort(order)[ends]))
        self._width = _width(np.argsort(order)[ends])
        if self._width > WIDEST_BAND:
            order = np.argsort(lu_without_pivoting(graph, "MMD_AT_PLUS_A").perm_c)
        self._order = free[order]
        first, second = np.argsort(order)[ends].T
        diagonal = np.arange(count)

        # Where each value lands. The two halves of a face land together, and are added.
        rows, columns = np.r_[first, second, diagonal], np.r_[second, first, diagonal]
        if self._width > WIDEST_BAND:
            entries, self._places = np.unique(columns * count + rows, return_inverse=True)
            starts = np.searchsorted(entries, count * np.arange(count + 1))
            self._layout = (entries % count).astype(np.int32), starts.astype(np.int32)
        else:
            self._places = columns * 3 * self._width + rows + 2 * self._width
            lower = np.minimum(first, second) * self._width + np.maximum(first, second)
            self._in_lower_band = np.r_[lower, diagonal * (self._width + 1)]

    def cholesky(self, links: Array, diagonal: Array) -> Factors:
        """For a symmetric matrix, with one of the `links` for each pair."""
        if self._width > WIDEST_BAND:
            return self.lu(links, links, diagonal)
        band = self._band(self._in_lower_band, self._values([links], diagonal), self._width + 1)
        factor, failed = dpbtrf(band, lower=True, overwrite_ab=True)
        _check_regular(failed)
        return Factors(self._order, lambda right, _: dpbtrs(factor, right, lower=True)[0])

    def lu(self, ahead: Array, behind: Array, diagonal: Array) -> Factors:
        """The entries `ahead` are in the row of each pair's first node, and those `behind` not."""
        values = self._values([ahead, behind], diagonal)
        width = self._width
        if width > WIDEST_BAND:
            try:
                lu = lu_without_pivoting(
                    sparse.csc_array(
                        (add_at(self._places, values, len(self._layout[0])), *self._layout)
                    )
                )
            except RuntimeError:
                _check_regular(failed=True)
            return Factors(self._order, lambda right, back: lu.solve(right, "T" if back else "N"))
        band = self._band(self._places, values, 3 * width + 1)
        factor, pivots, failed = dgbtrf(band, width, width, overwrite_ab=True)
        _check_regular(failed)
        return Factors(
            self._order, lambda right, back: dgbtrs(factor, width, width, right, pivots, back)[0]
        )

    def _values(self, links: list[Array], diagonal: Array) -> Array:
        values = np.concatenate([*(each[self._links] for each in links), diagonal[self._order]])
        if not np.isfinite(values).all():
            raise SolveError("the permeability is too large to represent")
        return values

    def _band(self, places: Indices, values: Array, height: int) -> Array:
        return add_at(places, values, height * len(self._order)).reshape(-1, height).T


def _check_regular(failed: int) -> None:
    if failed:
        raise SolveError("the flow equations are singular")


def _width(ends: Indices) -> int:
    return int(np.abs(ends[:, 0] - ends[:, 1]).max(initial=0))


def symmetric(ends: Indices, links: Array, diagonal: Array) -> sparse.csc_array:
    upper = sparse.coo_array((links, tuple(ends.T.astype(np.int32))), shape=(len(diagonal),) * 2)
    return (upper + upper.T + sparse.diags_array(diagonal, dtype=float)).tocsc()


def lu_without_pivoting(
    matrix: sparse.csc_array, order: str = "NATURAL"
) -> "sparse.linalg.SuperLU":
    """By SuperLU."""
    return splu(matrix, order, diag_pivot_thresh=0, panel_size=4, options={"SymmetricMode": True})
