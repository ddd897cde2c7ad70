"""This numbers a lattice's unknowns so that their matrix is a narrow band."""

from collections.abc import Callable

import numpy as np

from aquifer.base import Array, Indices
from aquifer.flow.band import Band


class BandedPattern:
    """This says where a matrix's entries lie, among the points whose values are unknown.

    Parameters
    ----------
    rows, columns
        For each entry, the point of its equation and the point it multiplies. Entries that touch a
        point not in `unknown` are left out of the matrix.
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
        rank = ranks(self._order)
        self._band = Band(rank[rows], rank[columns], len(unknown))

    def factorise(self, values: Array) -> Callable[[Array, bool], Array]:
        """Return ``solve(right_side, transposed)``, over all points and zero at the known ones."""
        factors = self._band.factorise(values[self._entries])

        def solve(right_side: Array, transposed: bool) -> Array:
            result = np.zeros(len(right_side))
            result[self._order] = factors(right_side[self._order], transposed)
            return result

        return solve


def _sweep(points: Array, direction: Array) -> Indices:
    """Order points along a direction, and those level with each other across it."""
    scaled = (points - points[0]) / np.ptp(points, axis=0).max()
    return np.lexsort((scaled @ [-direction[1], direction[0]], np.round(scaled @ direction, 6)))
