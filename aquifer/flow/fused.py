"""The solvers' sparse products, fused and compiled. Each is a function with a transpose, `back`.

Stencils that lie close together read nearly the same nodes. So eight rows are fused into one, whose
weights have a lane for each, with zeros where a row does not use the node. Each node is then looked
up once for the eight, and their products are one vector instruction.

A difference across the faces needs no weights at all, and is one loop over their pairs of nodes.
"""

import numpy as np
from scipy import sparse

from aquifer.base import Array, Indices
from aquifer.flow.lanes import LANES, compiled, get, put, total, unsigned, zeros


class FusedRows:
    """For a matrix with several stencils at each of many places.

    The matrix has the `parts` one below another, such as the slopes in x and those in y, with a row
    for each place. Its product is (parts, places), after any first axis of the vectors.
    """

    def __init__(self, matrix: sparse.sparray, parts: int) -> None:
        count, self._columns = matrix.shape
        self._parts, self._places = parts, count // parts
        by_place = sparse.csr_array(matrix)[np.arange(count).reshape(parts, -1).T.ravel()]
        self._blocks = -(-count // LANES)
        by_place.resize(LANES * self._blocks, self._columns)
        fused = by_place.tobsr((LANES, 1))
        weights = zeros(len(fused.data))
        weights[:] = fused.data[..., 0]
        self._matrix = weights, unsigned(fused.indices), unsigned(fused.indptr)

    def __call__(self, vector: Array) -> Array:
        x = _as_rows(vector, self._columns)
        rows = np.zeros((len(x) * self._blocks, LANES))
        _multiply(*self._matrix, x, rows)
        y = self._by_part(rows).copy()
        return y if vector.ndim > 1 else y[0]

    def back(self, cotangent: Array) -> Array:
        y = cotangent if cotangent.ndim > 2 else cotangent[None]
        rows, x = np.zeros((len(y) * self._blocks, LANES)), np.zeros((len(y), self._columns))
        by_part = self._by_part(rows)
        for part in range(self._parts):  # NumPy copies these far sooner one by one.
            by_part[:, part] = y[:, part]
        _multiply_transposed(*self._matrix, rows, x)
        return x if cotangent.ndim > 2 else x[0]

    def _by_part(self, rows: Array) -> Array:
        """A view of each vector's fused rows, as (vectors, parts, places)."""
        used = rows.reshape(-1, LANES * self._blocks)[:, : self._parts * self._places]
        return used.reshape(len(used), -1, self._parts).swapaxes(1, 2)


class Pairs:
    """From `count` values x to x_i + `sign` x_j, for each of the (m, 2) `pairs`.

    It takes one vector, or several as rows.
    """

    def __init__(self, pairs: Indices, count: int, sign: float) -> None:
        self._pairs, self._count, self._sign = unsigned(pairs), count, float(sign)

    def __call__(self, vector: Array) -> Array:
        x = _as_rows(vector, self._count)
        y = np.empty((len(x), len(self._pairs)))
        _combine(self._pairs, self._sign, x, y)
        return y if vector.ndim > 1 else y[0]

    def back(self, cotangent: Array) -> Array:
        y = _as_rows(cotangent, len(self._pairs))
        x = np.zeros((len(y), self._count))
        _share_out(self._pairs, self._sign, y, x)
        return x if cotangent.ndim > 1 else x[0]


def _as_rows(values: Array, length: int) -> Array:
    """A compiled loop would read past the end of one that is too short."""
    if values.shape[-1] != length:
        raise ValueError(f"{length} values are needed, not {values.shape[-1]}")
    return np.ascontiguousarray(values if values.ndim > 1 else values[None], float)


@compiled
def _combine(pairs: Indices, sign: float, x: Array, y: Array) -> None:
    for row in range(len(x)):
        for at in range(len(pairs)):
            y[row, at] = x[row, pairs[at, 0]] + sign * x[row, pairs[at, 1]]


@compiled
def _share_out(pairs: Indices, sign: float, y: Array, x: Array) -> None:
    for row in range(len(x)):
        for at in range(len(pairs)):
            x[row, pairs[at, 0]] += y[row, at]
            x[row, pairs[at, 1]] += sign * y[row, at]


@compiled
def _multiply(weights: Array, columns: Indices, starts: Indices, x: Array, rows: Array) -> None:
    """A block's weights serve every vector while they are in the cache."""
    blocks = len(starts) - 1
    for block in range(blocks):
        for vector in range(len(x)):
            sums = get(rows, vector * blocks + block)
            for at in range(starts[block], starts[block + 1]):
                sums += get(weights, at) * x[vector, columns[at]]
            put(rows, vector * blocks + block, sums)


@compiled
def _multiply_transposed(
    weights: Array, columns: Indices, starts: Indices, rows: Array, x: Array
) -> None:
    blocks = len(starts) - 1
    for block in range(blocks):
        for vector in range(len(x)):
            own = get(rows, vector * blocks + block)
            for at in range(starts[block], starts[block + 1]):
                x[vector, columns[at]] += total(get(weights, at) * own)
