"""Finite volumes need only a graph: cells, and connections through which water flows between them.

Nothing here knows where the cells are. Voronoi cells in a plane are one such graph, and several
layers, or a grid from another program, would be another.

The flow from cell i to cell j is given by the two-point rule,

    flow = c (w_i - w_j),        c = shape / (the mean of 1 / kappa between the two cells),

where w is the head. A connection's shape is the width of its face over its length. The mean is
exact if log kappa is linear along the connection (Scharfetter and Gummel, 1969):

    mean = (1 / kappa_j - 1 / kappa_i) / t,        t = log kappa_i - log kappa_j.

The rule is only of second order, but every c is positive, so it is stable whatever the contrast.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array, Indices, SolveError
from aquifer.flow.compiling import compiled
from aquifer.flow.elimination import Elimination
from aquifer.flow.lanes import LANES, get, in_lanes, put, unsigned, zeros


class CellGraph:
    """This is the graph of `count` cells, of which only the `free` ones have an unknown head.

    An array of values for the cells or the connections may have a second axis, with a lane for each
    field of a batch.

    Parameters
    ----------
    pairs, shapes
        The two cells of each connection, as (m, 2), and its shape.
    sides
        For each end of each connection, which entry of log kappa it takes. By default a cell has
        one value, but a cell that is cut by the edge of a zone has one for each side.

    Attributes
    ----------
    ends
        The first cells of all the connections, and the second cells, as (2, m).
    drop
        The map from heads to w_i - w_j. Its transpose takes flows to each cell's net outflow.
    """

    def __init__(
        self, count: int, pairs: Indices, shapes: Array, free: Indices, sides: Indices | None = None
    ) -> None:
        self.count, self.shapes, self.free = count, shapes, free
        self.ends = pairs.T.copy()
        self.sides = unsigned(pairs if sides is None else sides)
        self.drop = across_pairs(pairs, count, -1)

        # Each connection and each cell has a place in a triangle of the matrix. Those that involve
        # a fixed head share one spare place at the end, which the elimination never reads.
        among_free = np.isin(pairs, free).all(axis=1)
        self._elimination = found = Elimination(pairs[among_free], free)
        links, diagonal = np.full(len(pairs), found.size), np.full(count, found.size)
        links[among_free], diagonal[free] = found.links, found.diagonal
        self._places = unsigned(pairs), unsigned(links), unsigned(diagonal)
        self._is_upper = np.zeros(len(pairs), bool)
        self._is_upper[among_free] = found.is_upper

    def conductance(self, log_kappa: Array, shapes: Array | None = None) -> tuple[Array, Pullback]:
        """Return each connection's c, and the pullback from a gradient in c to one in log kappa.

        Any other `shapes` take the place of the graph's own.
        """
        lanes = np.ascontiguousarray(log_kappa.reshape(len(log_kappa), -1))
        c, share = np.empty((2, len(self.shapes), lanes.shape[1]))
        _two_point(
            lanes, np.exp(-lanes), self.sides, self.shapes if shapes is None else shapes, c, share
        )
        c, share = (each.reshape(-1, *log_kappa.shape[1:]) for each in (c, share))

        def pullback(d_c: Array) -> Array:
            d_log_kappa = np.zeros(log_kappa.shape)
            _share_out(np.ascontiguousarray(d_c), c, share, self.sides, d_log_kappa)
            return d_log_kappa

        return c, pullback

    def gradient_in_conductance(self, adjoint: Array, head: Array) -> Array:
        """Return dJ/dc = -(v_i - v_j) (w_i - w_j) for each connection, where v is the adjoint."""
        d_c = np.empty((len(self.shapes), *head.shape[1:]))
        _opposed_drops(adjoint, head, self._places[0], d_c)
        return d_c

    def factorise(self, of_firsts: Array, of_seconds: Array, leak: Array) -> "Factors":
        """Factorise the matrix of the water balance, among the free cells.

        Each connection's flow is ``of_firsts w_i - of_seconds w_j``, and each cell loses a further
        ``leak w``. For confined flow both are the same array c, and the matrix is symmetric. One
        field that has no solution raises `SolveError`. In a batch, its lane is left as NaN.
        """

        def triangle(links: Array) -> Array:
            size = self._elimination.size + 1
            entries = zeros(size) if leak.ndim > 1 else np.zeros(size)
            given = map(np.ascontiguousarray, (links, of_firsts, of_seconds, leak))
            _assemble(entries, *given, *self._places)
            if entries.ndim == 1 and not np.isfinite(entries[:-1]).all():
                raise SolveError("the permeability is too large to represent")
            return entries

        if of_firsts is of_seconds:
            lower = upper = triangle(of_firsts)
        else:
            upper = triangle(np.where(self._is_upper, of_seconds, of_firsts))
            lower = triangle(np.where(self._is_upper, of_firsts, of_seconds))
        self._elimination.factorise(lower, upper)
        if lower.ndim == 1 and not np.isfinite(lower[self._elimination.diagonal]).all():
            raise SolveError("the flow equations are singular")
        return Factors(self._elimination, lower, upper)


@dataclass(frozen=True)
class Factors:
    """These are the factors L and U' of a water balance, which solve it for any supply."""

    elimination: Elimination
    lower: Array
    upper: Array

    def solve(self, supply: Array, *, transposed: bool = False) -> Array:
        """Return the heads, which are 0 in the cells that are not free.

        A batch's supply has a lane for each field. One field's may have a row for each state.
        """
        factors = (self.upper, self.lower) if transposed else (self.lower, self.upper)
        if supply.ndim == self.lower.ndim:
            return self.elimination.solve(*factors, supply)
        groups = [supply[first : first + LANES] for first in range(0, len(supply), LANES)]
        solved = [self.elimination.solve(*factors, in_lanes(rows)).T for rows in groups]
        return np.vstack(solved)[: len(supply)]


@dataclass(frozen=True)
class ShiftedFactors:
    """These are the factors of several matrices, which lie in the lanes of their `batches`.

    Row k of a supply is for matrix k. If there are more rows than matrices, they go round again.
    """

    batches: list[Factors]

    def solve(self, supply: Array, *, transposed: bool = False) -> Array:
        heads = np.empty(supply.shape, order="F")
        for first in range(0, len(supply), LANES):
            rows, batch = slice(first, first + LANES), first // LANES % len(self.batches)
            heads[rows] = self.batches[batch].solve(supply[rows].T, transposed=transposed).T
        return heads


def across_pairs(pairs: Indices, count: int, sign: float) -> Linear:
    """Return the map from `count` values x to x_i + sign x_j, for each of the (m, 2) pairs."""
    layout = np.tile([1.0, sign], len(pairs)), pairs.flatten(), 2 * np.arange(len(pairs) + 1)
    return Linear(sparse.csr_array(layout, shape=(len(pairs), count)))


@compiled
def _assemble(
    entries: Array,
    off_diagonal: Array,
    of_firsts: Array,
    of_seconds: Array,
    leak: Array,
    pairs: Indices,
    links: Indices,
    diagonal: Indices,
) -> None:
    """Add each connection to the diagonal at both its cells, and subtract it from their link."""
    for cell in range(len(diagonal)):
        put(entries, diagonal[cell], get(leak, cell))
    for link in range(len(links)):
        first, second = diagonal[pairs[link, 0]], diagonal[pairs[link, 1]]
        put(entries, first, get(entries, first) + get(of_firsts, link))
        put(entries, second, get(entries, second) + get(of_seconds, link))
        put(entries, links[link], get(entries, links[link]) - get(off_diagonal, link))


@compiled
def _two_point(
    log_kappa: Array, resistance: Array, sides: Indices, shapes: Array, c: Array, share: Array
) -> None:
    """Fill in c, and the `share` d log c / d log kappa_i. The share of kappa_j is 1 minus that."""
    for link in range(len(shapes)):
        i, j = sides[link, 0], sides[link, 1]
        for lane in range(c.shape[1]):
            t, own = log_kappa[i, lane] - log_kappa[j, lane], resistance[i, lane]
            if abs(t) < 0.01:  # The formula would lose its digits, so we take its Taylor series.
                mean = own * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
                share[link, lane] = 1 / 2 - t * (1 / 12 - t * t * (1 / 720))
            else:
                mean = (resistance[j, lane] - own) / t
                share[link, lane] = (1 - own / mean) / t
            c[link, lane] = shapes[link] / mean


@compiled
def _share_out(d_c: Array, c: Array, share: Array, sides: Indices, d_log_kappa: Array) -> None:
    """Add each connection's gradient in log c to log kappa at its two ends."""
    for link in range(len(sides)):
        i, j = sides[link, 0], sides[link, 1]
        d_log_c = get(d_c, link) * get(c, link)
        of_first = d_log_c * get(share, link)
        put(d_log_kappa, i, get(d_log_kappa, i) + of_first)
        put(d_log_kappa, j, get(d_log_kappa, j) + (d_log_c - of_first))


@compiled
def _opposed_drops(v: Array, w: Array, pairs: Indices, products: Array) -> None:
    for link in range(len(pairs)):
        i, j = pairs[link, 0], pairs[link, 1]
        put(products, link, (get(v, j) - get(v, i)) * (get(w, i) - get(w, j)))
