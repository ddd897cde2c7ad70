"""A solved flow, and reading the head from it at any place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aquifer._support.adjoint import Linear
from aquifer.base import Array
from aquifer.flow.finite_volume.wells import missed_head
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.visibility import visible_stencils


class NodalFlow(NamedTuple):
    """Every head and discharge is linear in these. For several flows, each has a column.

    Attributes
    ----------
    heads
        At each node.
    strengths
        Of the logarithm at each well: its rate over kappa there.
    outflows
        Across each half of a segment between boundary nodes.
    """

    heads: Array
    strengths: Array
    outflows: Array


def side_by_side(flows: Sequence[NodalFlow]) -> NodalFlow:
    """Several flows as one, with a column for each."""
    return NodalFlow(*(np.stack(part, axis=1) for part in zip(*flows, strict=True)))


class HeadReader:
    """From a flow to the heads at fixed places: interpolation, and what that misses near wells."""

    def __init__(self, nodes: Nodes, places: Array) -> None:
        centres = nodes.frame.local(places)
        local, _ = visible_stencils(nodes, centres)
        interpolation = local.matrix(local.value)
        self.of_heads = Linear(interpolation)
        self.of_strengths = Linear(missed_head(nodes, centres, interpolation))

    def __call__(self, flow: NodalFlow) -> Array:
        heads = self.of_heads(flow.heads)
        if len(flow.strengths):
            heads += self.of_strengths(flow.strengths)
        return heads
