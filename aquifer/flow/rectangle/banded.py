"""Sparse systems with a fixed pattern, factorised as bands.

The pattern is analysed once. After that, assembly is one scatter into LAPACK's storage, and one
factorisation serves both a solve and its transpose.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from aquifer.base import Array, Indices, SolveError


class BandedPattern:
    """The places of a matrix's entries, among the points whose values are unknown.

    Parameters
    ----------
    rows, columns
        For each entry, the point of its equation and the point it multiplies. No place may come
        twice. Entries that touch a point not in `unknown` are left out of the matrix.
    unknown
        The points that have an equation and an unknown value.
    points, directions
        Unknowns are numbered in a sweep along whichever direction gives the narrowest band.
    """

    def __init__(
        self, rows: Indices, columns: Indices, unknown: Indices, points: Array, directions: Array
    ) -> None:
        self._entries = np.flatnonzero(np.isin(rows, unknown) & np.isin(columns, unknown))
        rows = rows[self._entries]
        columns = columns[self._entries]

        def ranks(order: Indices) -> Indices:
            rank = np.zeros(len(points), dtype=np.intp)
            rank[order] = np.arange(len(order))
            return rank

        sweeps = [unknown[_sweep(points[unknown], direction)] for direction in directions]
        self._order = min(
            sweeps, key=lambda order: np.ptp(ranks(order)[rows] - ranks(order)[columns])
        )
        row = ranks(self._order)[rows]
        column = ranks(self._order)[columns]
        self._below = int(np.max(row - column))
        self._above = int(np.max(column - row))
        # LAPACK keeps `below` spare diagonals on top, for the fill that pivoting makes.
        self._shape = (len(unknown), 2 * self._below + self._above + 1)
        self._places = column * self._shape[1] + self._below + self._above + row - column

    def factorise(self, values: Array) -> Callable[[Array, bool], Array]:
        """Return ``solve(right_side, transposed)``, over all points and zero at the known ones."""
        band = np.zeros(self._shape)
        band.ravel()[self._places] = values[self._entries]
        factors, pivots, singular = dgbtrf(band.T, self._below, self._above, overwrite_ab=True)
        if singular:
            raise SolveError("the flow equations are singular")

        def solve(right_side: Array, transposed: bool) -> Array:
            result = np.zeros(len(right_side))
            result[self._order] = dgbtrs(
                factors, self._below, self._above, right_side[self._order], pivots, trans=transposed
            )[0]
            return result

        return solve


def _sweep(points: Array, direction: Array) -> Indices:
    """Order points along a direction, and those level with each other across it."""
    scaled = (points - points[0]) / np.ptp(points, axis=0).max()
    return np.lexsort((scaled @ [-direction[1], direction[0]], np.round(scaled @ direction, 6)))
