"""This numbers a lattice's unknowns so that their matrix is a narrow band, and factorises it.

LAPACK does that for a small job. The compiled loops of `tiles.py` are twice as quick, but take half
a second to load, and several to compile after an install. So only a large job uses them.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from aquifer._support.solves.expected import expected_solves
from aquifer.base import Array, Indices, SolveError
from aquifer.flow.rectangle.tiles import TiledBand

# On this many multiplications, the tiles save about the time that it takes to load them.
LARGE_JOB = 4e9

BandSolve = Callable[[Array, bool], Array]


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
        self._places = rank[rows], rank[columns], len(unknown)
        self._lapack = LapackBand(*self._places)

    @cached_property
    def _tiled(self) -> TiledBand:
        return TiledBand(*self._places)

    def factorise(self, values: Array) -> BandSolve:
        """Return ``solve(right_side, transposed)``, over all points and zero at the known ones."""
        is_large = expected_solves() * self._lapack.multiplications > LARGE_JOB
        factors = (self._tiled if is_large else self._lapack).factorise(values[self._entries])

        def solve(right_side: Array, transposed: bool) -> Array:
            result = np.zeros(len(right_side))
            result[self._order] = factors(right_side[self._order], transposed)
            return result

        return solve


class LapackBand:
    """This factorises matrices of order `count` that have entries at these `rows` and `columns`.

    LAPACK stores the band column by column, with room above it for the rows that it exchanges.
    """

    def __init__(self, rows: Indices, columns: Indices, count: int) -> None:
        self._below, self._above = int(np.max(rows - columns)), int(np.max(columns - rows))
        self._shape = count, 2 * self._below + self._above + 1
        self._places = columns * self._shape[1] + self._below + self._above + rows - columns
        self.multiplications = count * self._below * self._above

    def factorise(self, values: Array) -> BandSolve:
        """Factorise the matrix with these values. Values at the same place are added."""
        below, above, (count, length) = self._below, self._above, self._shape
        packed = np.bincount(self._places, values, count * length).reshape(count, length).T
        factors, exchanges, failure = dgbtrf(packed, below, above, overwrite_ab=True)
        if failure or not np.isfinite(factors[below + above]).all():
            raise SolveError("the flow equations are singular")
        return lambda b, transposed: dgbtrs(factors, below, above, b, exchanges, transposed)[0]


def _sweep(points: Array, direction: Array) -> Indices:
    """Order points along a direction, and those level with each other across it."""
    scaled = (points - points[0]) / np.ptp(points, axis=0).max()
    return np.lexsort((scaled @ [-direction[1], direction[0]], np.round(scaled @ direction, 6)))
