"""The water balance of every Voronoi cell, under the two-point rule."""

import numpy as np

from aquifer._support.adjoint import Linear
from aquifer.base import Array
from aquifer.flow.finite_volume.cholesky import SymmetricPattern


class Balance:
    """A w = supply, where A w is each cell's net outflow across its faces, plus leak * w.

    A is symmetric, so the adjoint problem is the same one with another supply.
    """

    def __init__(
        self, pattern: SymmetricPattern, drop: Linear, conductance: Array, leak: Array
    ) -> None:
        self._drop = drop
        self._conductance = conductance
        self._leak = leak
        touching = np.bincount(drop.matrix.indices, np.repeat(conductance, 2), len(leak))
        self._solve = pattern.factorise(-conductance, touching + leak)

    def surplus(self, supply: Array, head: Array) -> Array:
        """What each cell is left with. One of fixed head sends it out through its boundary."""
        return supply - self._drop.back(self._conductance * self._drop(head)) - self._leak * head

    def head(self, supply: Array, guess: Array | None = None) -> Array:
        """The head that leaves no surplus. At the nodes of fixed head it is the guess, or 0."""
        if guess is None:
            return self._solve(supply)
        return guess + self._solve(self.surplus(supply, guess))
