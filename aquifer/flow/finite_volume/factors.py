"""Factorising the water balance's sparse matrix, among the nodes whose head is not fixed.

For confined flow it is symmetric and positive definite. For unconfined flow it is not symmetric.
"""

from dataclasses import dataclass

import numpy as np

from aquifer._support.adjoint import add_at
from aquifer.base import Array, Indices, SolveError
from aquifer.flow.elimination import Elimination
from aquifer.flow.lanes import LANES, in_lanes


@dataclass(frozen=True)
class Factors:
    """L and U'."""

    elimination: Elimination
    lower: Array
    upper: Array

    def solve(self, right_side: Array, *, transposed: bool = False) -> Array:
        """For a right side, or for rows of them. The result is 0 at nodes that are not free."""
        factors = (self.upper, self.lower) if transposed else (self.lower, self.upper)
        if right_side.ndim == 1:
            return self.elimination.solve(*factors, right_side)
        result = np.empty(right_side.shape)
        for first in range(0, len(right_side), LANES):
            rows = right_side[first : first + LANES]
            solved = self.elimination.solve(*factors, in_lanes(rows))
            result[first : first + LANES] = solved.T[: len(rows)]
        return result


class Pattern:
    """A matrix with entries for each pair of nodes and on the diagonal, among the `free` nodes."""

    def __init__(self, pairs: Indices, free: Indices) -> None:
        self._free = free
        self._links = np.flatnonzero(np.isin(pairs, free).all(axis=1))
        self._elimination = found = Elimination(pairs[self._links], free)
        # Where each value lands in a triangle. The two halves of a face are added in one place.
        self._places = np.r_[found.links, found.diagonal].astype(np.intp)

    def factorise(self, ahead: Array, behind: Array, diagonal: Array) -> Factors:
        """The entries `ahead` are in the row of each pair's first node, and those `behind` not."""
        elimination = self._elimination

        def triangle(links: Array) -> Array:
            values = np.concatenate([links, diagonal[self._free]])
            if not np.isfinite(values).all():
                raise SolveError("the permeability is too large to represent")
            return add_at(self._places, values, elimination.size)

        if ahead is behind:
            lower = upper = triangle(ahead[self._links])
        else:
            both = np.array([ahead[self._links], behind[self._links]])
            upper, lower = map(triangle, np.where(elimination.is_upper, both, both[::-1]))
        elimination.factorise(lower, upper)
        if not np.isfinite(lower[elimination.diagonal]).all():
            raise SolveError("the flow equations are singular")
        return Factors(elimination, lower, upper)
