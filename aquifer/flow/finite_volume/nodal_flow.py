"""This holds a solved flow, and reads the head from it at any place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aquifer._support.adjoint import Linear, Pullback, add_at
from aquifer.base import Array, Indices
from aquifer.flow.finite_volume.ramp import ramp
from aquifer.flow.finite_volume.water_table import WaterTable, drying_width, surface_columns
from aquifer.flow.finite_volume.wells import missed_head
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.visibility import visible_stencils


class NodalFlow(NamedTuple):
    """This is a solved flow, from which every head and discharge follows.

    Several flows have a row each.

    Attributes
    ----------
    heads
        The head at each node.
    strengths
        The size of the logarithm round each well, which is its rate over kappa there.
    outflows
        The water that leaves across each piece of the boundaries.
    surfaces
        The numbers of the bottom and the top, if the flow is unconfined.
    """

    heads: Array
    strengths: Array
    outflows: Array
    surfaces: Array

    def rows(self, chosen: int | slice | Indices) -> "NodalFlow":
        """Select one or some of several flows."""
        return NodalFlow(*(part[chosen] for part in self))


def stacked(flows: Sequence[NodalFlow]) -> NodalFlow:
    """Join several flows into one, with a row for each."""
    return NodalFlow(*map(np.array, zip(*flows, strict=True)))


class HeadReader:
    """This reads heads at fixed places by interpolation, and adds what that misses near wells."""

    def __init__(self, nodes: Nodes, places: Array) -> None:
        centres = nodes.frame.local(places)
        self._stencils, _, patches = visible_stencils(nodes, centres)
        interpolation = self._stencils.matrix(self._stencils.value)
        self.of_heads = Linear(interpolation)
        self.of_strengths = Linear(missed_head(nodes, centres, patches, interpolation))

    def __call__(self, flow: NodalFlow) -> Array:
        return self.read(flow)[0]

    def read(self, flow: NodalFlow) -> tuple[Array, Pullback]:
        """Return the heads, and their pullback to the flow's heads, strengths and surfaces."""
        heads = self.of_heads(flow.heads)
        if flow.strengths.size:
            heads += self.of_strengths(flow.strengths)
        return heads, lambda d: (self.of_heads.back(d), self.of_strengths.back(d), flow.surfaces)


class WaterTableReader(HeadReader):
    """This reads unconfined heads. Here the potential is what is smooth, apart from wells'
    logarithms.

    So that is interpolated, over the bottom of the place itself. Dry ground reads as its bottom.
    """

    def __init__(self, nodes: Nodes, places: Array) -> None:
        super().__init__(nodes, places)
        self._levels = surface_columns(nodes.site, places, nodes.widest)
        self._width = drying_width(nodes.site)
        self._neighbours = self._stencils.neighbours.T.copy()
        self._weights = self._stencils.value.T.copy()

    def __call__(self, flow: NodalFlow) -> Array:
        if flow.heads.ndim > 1:
            return np.array([self(flow.rows(row)) for row in range(len(flow.heads))])
        return self.read(flow)[0]

    def depths(self, flow: NodalFlow) -> Array:
        """Return how far above the bottom the water stands, with a row for each flow."""
        return self(flow) - flow.surfaces @ self._levels[0].T

    def read(self, flow: NodalFlow) -> tuple[Array, Pullback]:
        table = WaterTable(self._levels @ flow.surfaces, self._width)
        around = flow.heads[self._neighbours]
        (potentials,) = table.derivatives(around, 0)
        head = table.head(
            np.sum(self._weights * potentials, axis=0) + self.of_strengths(flow.strengths)
        )
        bottom = table.levels[0]
        depth, wet = ramp(head - bottom, self._width, 0, 1)

        def back(cotangent: Array) -> tuple[Array, Array, Array]:
            # Phi(head) = potential, so b d head = d potential - (d Phi / d levels) d levels.
            d_potential = cotangent * wet / table.derivatives(head, 1)[0]
            d_around = d_potential * self._weights
            d_levels = np.sum(d_around * table.in_levels(around, 0), axis=1)
            d_levels -= d_potential * table.in_levels(head, 0)
            d_levels[0] += cotangent * (1 - wet)
            d_around *= table.derivatives(around, 1)[0]
            return (
                add_at(self._neighbours.ravel(), d_around.ravel(), len(flow.heads)),
                self.of_strengths.back(d_potential),
                np.tensordot(d_levels, self._levels),
            )

        return bottom + depth, back
