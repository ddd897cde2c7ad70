"""This does Gaussian elimination on a banded matrix, in square tiles of eight rows and columns.

Step k takes the tile D on the diagonal as its pivot. With C below it, and B to its right,

    [ D  B ]   [ D  0 ] [ I  D^-1 B           ]
    [ C  E ] = [ C  I ] [ 0  E - C (D^-1 B) ],

and the next step goes on with what is left of E. In the end the tiles hold C, D^-1 and D^-1 B, so
that A = L U, with C and D in L, and D^-1 B in U. One factorisation serves A and its transpose.

No rows are exchanged. A water balance needs none, since each diagonal entry outweighs the rest of
its column; nor does collocation, for the fields that its nodes resolve. That, and the tiles, make
this twice as quick as LAPACK on bands so narrow.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array, Indices, SolveError
from aquifer.flow.compiling import compiled
from aquifer.flow.lanes import LANES, get, get_tile, put, total, unsigned, zeros


class TiledBand:
    """This factorises matrices of order `count` that have entries at these `rows` and `columns`.

    Each row is stored as 2 `width` + 1 rows of lanes, of which the middle one is in the diagonal
    tile. Step k changes only the tiles up to `reach[k]` below and to the right of its own.
    """

    def __init__(self, rows: Indices, columns: Indices, count: int) -> None:
        steps = np.arange(-(-count // LANES))
        # The last tile is filled up with the identity.
        padding = np.arange(count, LANES * len(steps))
        rows, columns = np.r_[rows, padding], np.r_[columns, padding]
        near, far = np.sort([rows // LANES, columns // LANES], axis=0)
        furthest = steps.copy()
        np.maximum.at(furthest, near, far)
        self.reach = np.maximum.accumulate(furthest) - steps
        self.width = int(self.reach.max(initial=0))
        stored = rows * (2 * self.width + 1) + self.width - rows // LANES
        self._places = unsigned(stored * LANES + columns)

    def factorise(self, values: Array) -> "BandFactors":
        """Factorise the matrix with these values. Values at the same place are added."""
        tiles = zeros(LANES * len(self.reach) * (2 * self.width + 1))
        if not _factorise(tiles, self._places, values, self.reach, self.width):
            raise SolveError("the flow equations are singular")
        return BandFactors(self, tiles)


@dataclass(frozen=True)
class BandFactors:
    """These are the factors L and U. Calling them solves A x = b, or its transpose."""

    band: TiledBand
    tiles: Array

    def __call__(self, right_side: Array, transposed: bool) -> Array:
        reach = self.band.reach
        x = np.zeros((len(reach), LANES))
        solution = x.ravel()[: len(right_side)]
        solution[:] = right_side
        (_solve_transposed if transposed else _solve)(self.tiles, x, reach, self.band.width)
        return solution


@compiled
def _factorise(tiles: Array, places: Indices, values: Array, reach: Indices, width: int) -> bool:
    """Fill in the tiles, and eliminate. Return False if a pivot fails."""
    for at in range(len(places)):
        tiles[places[at] // LANES, places[at] % LANES] += values[at] if at < len(values) else 1.0
    stride = 2 * width + 1
    for k in range(len(reach)):
        corner = k * LANES * stride + width
        # Gauss-Jordan elimination turns [D, B] into [D^-1, D^-1 B].
        for lane in range(LANES):
            own = corner + lane * stride
            inverse = 1 / tiles[own, lane]
            if not abs(inverse) < np.inf:
                return False
            tiles[own, lane] = 1
            for j in range(reach[k] + 1):
                put(tiles, own + j, get(tiles, own + j) * inverse)
            for other in range(corner, corner + LANES * stride, stride):
                if other != own:
                    multiple = tiles[other, lane]
                    tiles[other, lane] = 0
                    for j in range(reach[k] + 1):
                        put(
                            tiles, other + j, get(tiles, other + j) - get(tiles, own + j) * multiple
                        )
        # We do E -= C (D^-1 B) for one tile of D^-1 B at a time, which stays in the processor's
        # registers.
        for j in range(1, reach[k] + 1):
            tile = get_tile(tiles, corner + j, stride)
            for row in range(LANES, LANES * (reach[k] + 1)):
                in_c = corner + row * stride - row // LANES
                left = get(tiles, in_c + j)
                for lane in range(LANES):
                    left -= tile[lane] * tiles[in_c, lane]
                put(tiles, in_c + j, left)
    return True


@compiled
def _solve(tiles: Array, x: Array, reach: Indices, width: int) -> None:
    """Solve A x = b in place: L y = b from the top, and then U x = y from the bottom."""
    stride = 2 * width + 1
    for k in range(len(reach)):
        corner = k * LANES * stride + width
        before = get(x, k)
        for lane in range(LANES):
            x[k, lane] = total(get(tiles, corner + lane * stride) * before)
        y = get(x, k)
        for row in range(LANES, LANES * (reach[k] + 1)):
            in_c = corner + row * stride - row // LANES
            x[k + row // LANES, row % LANES] -= total(get(tiles, in_c) * y)
    for k in range(len(reach) - 1, -1, -1):
        for lane in range(LANES):
            own = (k * LANES + lane) * stride + width
            products = get(x, k) * 0.0
            for j in range(1, reach[k] + 1):
                products += get(tiles, own + j) * get(x, k + j)
            x[k, lane] -= total(products)


@compiled
def _solve_transposed(tiles: Array, x: Array, reach: Indices, width: int) -> None:
    """Solve A' x = b in place: U' y = b from the top, and then L' x = y from the bottom."""
    stride = 2 * width + 1
    for k in range(len(reach)):
        corner = k * LANES * stride + width
        for j in range(1, reach[k] + 1):
            left = get(x, k + j)
            for lane in range(LANES):
                left -= get(tiles, corner + lane * stride + j) * x[k, lane]
            put(x, k + j, left)
    for k in range(len(reach) - 1, -1, -1):
        corner = k * LANES * stride + width
        left = get(x, k)
        for row in range(LANES, LANES * (reach[k] + 1)):
            in_c = corner + row * stride - row // LANES
            left -= get(tiles, in_c) * x[k + row // LANES, row % LANES]
        put(x, k, left)
        solved = get(tiles, corner) * x[k, 0]
        for lane in range(1, LANES):
            solved += get(tiles, corner + lane * stride) * x[k, lane]
        put(x, k, solved)
