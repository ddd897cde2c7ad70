"""This does sparse Gaussian elimination, A = L U, on water balances that share one pattern.

Each diagonal entry of a balance outweighs the rest of its column. So no rows need be exchanged, the
pivots are positive, and where the factors fill in is known before any numbers are. A minimum-degree
order keeps their size near n log n, and the work near n^1.5.

L and U share their diagonal, the roots of the pivots. Column j of L is column j of A, less U_kj
times each earlier column k, over that root (the left-looking method; Davis, 2006). The rows of U
come likewise. If A is symmetric, U = L', which is Cholesky's method, at half the work.

The same loops take one matrix, or a batch with a lane for each. Finding the entries costs as much
as the arithmetic, and is done once for all the lanes. That is what makes a batch quick.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aquifer.base import Array, Indices
from aquifer.flow.compiling import compiled
from aquifer.flow.lanes import get, put, unsigned, zeros


class _Layout(NamedTuple):
    """This is the layout of L and U'.

    Column j has its entries from `starts[j]`, in `rows`, diagonal first.

    Left of the diagonal, row j has the entries `left`, from `left_starts[j]`, in `left_columns`.
    """

    starts: np.ndarray
    rows: np.ndarray
    left_starts: np.ndarray
    left: np.ndarray
    left_columns: np.ndarray


class Elimination:
    """This factorises matrices among the sorted `nodes`, with entries for `pairs` and the diagonal.

    Attributes
    ----------
    size
        The number of entries that a triangle and its factor are stored in.
    links, diagonal
        Which of those belongs to each pair, and to each of the nodes.
    is_upper
        For each pair, whether the entry in its first node's row is in the upper triangle.
    """

    def __init__(self, pairs: Indices, nodes: Indices) -> None:
        ends = np.searchsorted(nodes, pairs)
        rank, lower = _order_and_fill(ends, len(nodes))
        self.size = lower.nnz
        numbered = sparse.csc_array(
            (1 + np.arange(lower.nnz), lower.indices, lower.indptr), shape=lower.shape
        )
        left = sparse.tril(numbered, -1, format="csr")
        parts = lower.indptr, lower.indices, left.indptr, left.data - 1, left.indices
        self._layout = _Layout(*map(unsigned, parts))
        self._order = unsigned(nodes[np.argsort(rank)])
        first, second = np.sort(rank[ends], axis=1).T
        self.links = unsigned(numbered[second, first] - 1 if len(ends) else first)
        self.diagonal = unsigned(lower.indptr[rank])
        self.is_upper = rank[ends[:, 0]] < rank[ends[:, 1]]

    def factorise(self, lower: Array, upper: Array) -> None:
        """Turn the triangles into L and U'. They are (size,) or (size, LANES).

        For a symmetric matrix they are one array. A failure leaves a diagonal that is not finite.
        """
        _factorise(lower, upper, upper is lower, self._room(lower), *self._layout)

    def solve(self, lower: Array, upper: Array, right_side: Array) -> Array:
        """Solve L U x = b, or with the factors swapped, its transpose. x is 0 at all other nodes.

        A right side with lanes may be for a batch of factors, or all for the same ones.
        """
        solution = np.zeros(right_side.shape)
        given, room = np.ascontiguousarray(right_side, float), self._room(right_side)
        _substitute(lower, upper, given, solution, room, self._order, *self._layout[:2])
        return solution

    def _room(self, like: Array) -> Array:
        return zeros(len(self._order)) if like.ndim > 1 else np.empty(len(self._order))


def _order_and_fill(ends: Indices, count: int) -> tuple[Indices, sparse.csc_array]:
    """Return each node's place in the order, and the pattern of L. SuperLU finds both for us."""
    links = sparse.coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), (count, count))
    degrees = np.bincount(ends.ravel(), minlength=count)
    # This sample is only just definite, so that no entry of L is small enough to round to zero.
    sample = (sparse.diags_array(degrees + 1e-8) - links - links.T).tocsc()
    options = {"SymmetricMode": True}
    factors = splu(sample, "MMD_AT_PLUS_A", diag_pivot_thresh=0, panel_size=4, options=options)
    return factors.perm_c, factors.L.sorted_indices()


@compiled
def _factorise(
    lower: Array,
    upper: Array,
    is_symmetric: bool,
    column: Array,
    starts: Indices,
    rows: Indices,
    left_starts: Indices,
    left: Indices,
    left_columns: Indices,
) -> None:
    """Factorise in place. The diagonals are left holding 1 / L_jj, so that a solve needs no
    division.
    """
    lanes, numbers = column.size // max(len(column), 1), column.reshape(-1)
    for j in range(len(starts) - 1):
        for side in range(1 if is_symmetric else 2):
            own, other = (upper, lower) if side else (lower, upper)
            for at in range(starts[j], starts[j + 1]):
                put(column, rows[at], get(own, at))
            for each in range(left_starts[j], left_starts[j + 1]):
                u = get(other, left[each])
                for at in range(left[each], starts[left_columns[each] + 1]):
                    put(column, rows[at], get(column, rows[at]) - get(own, at) * u)
            # This inverts the pivot's root in each lane.
            for at in range(j * lanes, (j + 1) * lanes):
                numbers[at] = 1 / np.sqrt(numbers[at])
            inverse = get(lower, starts[j]) if side else get(column, j)
            put(own, starts[j], inverse)
            for at in range(starts[j] + 1, starts[j + 1]):
                put(own, at, get(column, rows[at]) * inverse)


@compiled
def _substitute(
    lower: Array,
    upper: Array,
    right_side: Array,
    solution: Array,
    x: Array,
    order: Indices,
    starts: Indices,
    rows: Indices,
) -> None:
    """Solve L y = b from the top, and then U x = y from the bottom. All three are kept in `x`."""
    for j in range(len(order)):
        put(x, j, get(right_side, order[j]))
    for j in range(len(order)):
        own = get(x, j) * get(lower, starts[j])
        put(x, j, own)
        for at in range(starts[j] + 1, starts[j + 1]):
            put(x, rows[at], get(x, rows[at]) - own * get(lower, at))
    for j in range(len(order) - 1, -1, -1):
        own = get(x, j)
        for at in range(starts[j] + 1, starts[j + 1]):
            own -= get(x, rows[at]) * get(upper, at)
        put(x, j, own * get(upper, starts[j]))
        put(solution, order[j], get(x, j))
