"""This scheme takes over on the lattice when the field is too steep for wide stencils.

It is a water balance on the rectangular cell round each node. The flow from node i to its neighbour
j is c (w_i - w_j), by the two-point rule that `graph.py` explains:

    c = shape kappa_i t / (e^t - 1),        t = log kappa_i - log kappa_j.

Every c is positive, so the heads stay between those on the boundary, whatever the contrast.
"""

import numpy as np
from scipy.special import exprel

from aquifer._support.adjoint import Linear, Pullback, add_at
from aquifer.base import Array, Indices, SolveError
from aquifer.flow.graph import across_pairs
from aquifer.flow.rectangle.high_order import Solve
from aquifer.flow.rectangle.lattice import KnownTerms, Lattice
from aquifer.flow.rectangle.pattern import BandedPattern
from aquifer.flow.stencils import interpolation
from aquifer.site.site import Forcing


class ConservativeScheme:
    """This gives the heads at the `observed` points, from log kappa at the nodes."""

    def __init__(self, nodes: Lattice, observed: Array) -> None:
        pairs, self._shapes = _connections(nodes)
        self._ends = i, j = pairs.T
        self._drop = across_pairs(pairs, len(nodes.points), -1)
        rows, columns = np.r_[i, j, i, j], np.r_[i, j, j, i]
        self._pattern = BandedPattern(rows, columns, nodes.free, nodes.points, nodes.site.normals)
        self._fixed = nodes.fixed
        self._fixed_heads = KnownTerms(nodes.site, nodes.fixed_heads)
        self._read = Linear(interpolation(nodes.points, observed, size=16, degree=2, power=3))

    def factorise(self, log_kappa: Array) -> Solve:
        """Return the solve, which gives the heads and their pullback to log kappa."""
        (i, j), drop, count = self._ends, self._drop, len(log_kappa)
        t = drop(log_kappa)
        with np.errstate(all="ignore"):
            # The heads do not depend on the scale of kappa, so we divide by its typical value.
            c = self._shapes * np.exp(log_kappa[i] - log_kappa.mean()) / exprel(t)
        if not np.isfinite(c).all():
            raise SolveError("the permeability is too large to represent")
        inverse = self._pattern.factorise(np.r_[c, c, -c, -c])

        def solve(forcing: Forcing) -> tuple[Array, Pullback]:
            given = np.zeros(count)
            given[self._fixed] = self._fixed_heads(forcing)
            head = given - inverse(drop.back(c * drop(given)), False)

            def pullback(cotangent: Array) -> Array:
                # With A v = dJ/dw, each connection has dJ/dc = -(v_i - v_j) (w_i - w_j).
                d_log_c = -c * drop(inverse(self._read.back(cotangent), True)) * drop(head)
                of_first = d_log_c * _share_of_first(t)
                return add_at(i, of_first, count) + add_at(j, d_log_c - of_first, count)

            return self._read(head), pullback

        return solve


def _connections(nodes: Lattice) -> tuple[Indices, Array]:
    """Return the (m, 2) pairs of neighbours, and for each its face's width over its length."""
    numbers = np.arange(len(nodes.points)).reshape(nodes.steps[1] + 1, -1)
    along, across = nodes.site.lengths[:2] / nodes.steps
    pairs, shapes = [], []
    for rows, shape in (numbers, across / along), (numbers.T, along / across):
        faces = np.full(rows[:, 1:].shape, shape)
        faces[[0, -1]] /= 2  # A cell on an edge is half as wide.
        pairs.append(np.column_stack([rows[:, :-1].ravel(), rows[:, 1:].ravel()]))
        shapes.append(faces.ravel())
    return np.vstack(pairs), np.concatenate(shapes)


def _share_of_first(t: Array) -> Array:
    """Return d log c / d log kappa_i = 1 / t - 1 / (e^t - 1), or its Taylor series near t = 0."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(t) < 0.01, 1 / 2 - t / 12 + t**3 / 720, 1 / t - 1 / np.expm1(t))
