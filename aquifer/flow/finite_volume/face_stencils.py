"""A face's two Gauss points share one stencil of nodes, so each node is fetched once for both."""

from collections.abc import Callable

import numpy as np

from aquifer.base import Array, Indices
from aquifer.flow.compiling import compiled
from aquifer.flow.lanes import LANES, get, in_lanes, put, unsigned
from aquifer.flow.stencils import Stencils


class FaceStencils:
    """This takes values at the nodes to their sums by the (2, faces, size) `weights`.

    It takes one vector to (2, faces), or several vectors to (vectors, 2, faces).
    """

    def __init__(self, stencils: Stencils, weights: Array) -> None:
        self._columns = stencils.columns
        self._layout = unsigned(stencils.neighbours), np.ascontiguousarray(weights)

    def __call__(self, values: Array) -> Array:
        shape = *values.shape[:-1], *self._layout[1].shape[:2]
        return self._apply(_gather, values, 2 * shape[-1]).reshape(shape)

    def back(self, cotangent: Array) -> Array:
        return self._apply(_scatter, cotangent.reshape(*cotangent.shape[:-2], -1), self._columns)

    def _apply(self, loop: Callable, given: Array, size: int) -> Array:
        """Run a loop on one vector, or on several in lanes. Each gives `size` numbers."""
        if given.ndim == 1:
            loop(np.ascontiguousarray(given, float), found := np.zeros(size), *self._layout)
            return found
        groups = []
        for first in range(0, len(given), LANES):
            groups.append(np.zeros((size, LANES)))
            loop(in_lanes(given[first : first + LANES]), groups[-1], *self._layout)
        return (np.hstack(groups) if len(groups) > 1 else groups[0]).T[: len(given)]


@compiled
def _gather(values: Array, sums: Array, neighbours: Indices, weights: Array) -> None:
    faces, size = neighbours.shape
    for face in range(faces):
        first, second = get(sums, face), get(sums, faces + face)
        for k in range(size):
            value = get(values, neighbours[face, k])
            first += value * weights[0, face, k]
            second += value * weights[1, face, k]
        put(sums, face, first)
        put(sums, faces + face, second)


@compiled
def _scatter(d_sums: Array, d_values: Array, neighbours: Indices, weights: Array) -> None:
    """This is the transpose of `_gather`."""
    faces, size = neighbours.shape
    for face in range(faces):
        first, second = get(d_sums, face), get(d_sums, faces + face)
        for k in range(size):
            node = neighbours[face, k]
            share = first * weights[0, face, k] + second * weights[1, face, k]
            put(d_values, node, get(d_values, node) + share)
