"""A potential drives water across a face. It is the head if confined, and otherwise Girinskii's
Phi.

Each face has one bottom and one top, their averages along it. So the two-point rule is

    flow = c (Phi(w_i) - Phi(w_j)).

That is exact for Dupuit's flow on a level bottom. It lets level water rest on any bottom, and lets
no water out of dry ground. The stencil rule needs Phi at all its nodes. About the face's mean head
m it is taken as a parabola, which it is but for drying and the top:

    slopes(Phi) = b(m) slopes(w) + b'(m) (slopes(w^2 / 2) - m slopes(w)).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aquifer._support.adjoint import Linear, add_at
from aquifer.base import Array, Indices, SolveError
from aquifer.flow.finite_volume.ramp import ramp
from aquifer.flow.finite_volume.tensor import Slopes
from aquifer.flow.finite_volume.water_table import WaterTable


@dataclass
class LevelGradient:
    """This collects the gradient in the bottom and the top, as they are at the faces and
    the nodes.
    """

    faces: Array | float = 0.0
    nodes: Array | float = 0.0


class Response(NamedTuple):
    """A response is a function of the head.

    ``back(cotangent, levels)`` gives the gradient in the head.

    It also adds the gradient in the bottom and the top to any `LevelGradient`.
    """

    value: Array
    back: Callable[[Array, LevelGradient | None], Array]


class Confined:
    """The potential is the head itself."""

    def __init__(self, drop: Linear) -> None:
        self._drop = drop

    def drop(self, head: Array) -> Response:
        return Response(self._drop(head), lambda cotangent, _: self._drop.back(cotangent))

    def level(self, head: Array) -> Response:
        return Response(head, lambda cotangent, _: cotangent)

    def slopes(self, slopes: Slopes, head: Array) -> Response:
        return Response(slopes(head), lambda cotangent, _: slopes.back(cotangent))


class Unconfined:
    """This is the potential Phi, over a bottom and under any top.

    `ends` are the faces' nodes, as (2, m).
    """

    def __init__(
        self, ends: Indices, at_nodes: WaterTable, at_faces: WaterTable, floor: float
    ) -> None:
        for table in (at_nodes, at_faces):
            if np.any(np.diff(table.levels, axis=0) < table.width):
                raise SolveError("the top is not above the bottom")
        self._ends = ends
        self._floor = floor
        self.at_nodes = at_nodes
        self.at_faces = at_faces

    def thicknesses(self, head: Array) -> Array:
        """Return the saturated thickness at both ends of each face, which is the slope of Phi
        there.
        """
        return self.at_faces.derivatives(head[self._ends], 1)[0]

    def drop(self, head: Array) -> Response:
        heads = head[self._ends]
        potentials, thicknesses = self.at_faces.derivatives(heads, 0, 1)

        def back(cotangent: Array, levels: LevelGradient | None) -> Array:
            if levels:
                slopes = self.at_faces.in_levels(heads, 0)
                levels.faces += cotangent * (slopes[:, 0] - slopes[:, 1])
            return self._to_nodes(cotangent * thicknesses[0], -cotangent * thicknesses[1])

        return Response(potentials[0] - potentials[1], back)

    def level(self, head: Array) -> Response:
        """Return max(w, floor) for the stencils, since w plunges far below the bottom at a dry
        well.
        """
        depth, slope = ramp(head - self._floor, self.at_nodes.width, 0, 1)
        return Response(self._floor + depth, lambda cotangent, _: cotangent * slope)

    def slopes(self, slopes: Slopes, head: Array) -> Response:
        middle = head[self._ends].mean(axis=0)
        datum = middle[0]  # Any datum will do, but one near the heads keeps their squares small.
        thickness, rise, bend = self.at_faces.derivatives(middle, 1, 2, 3)
        plain = slopes(head)
        curved = slopes((head - datum) ** 2 / 2) - (middle - datum) * plain

        def back(cotangent: Array, levels: LevelGradient | None) -> Array:
            d_thickness = np.sum(cotangent * plain, axis=0)
            d_rise = np.sum(cotangent * curved, axis=0)
            if levels:
                levels.faces += d_thickness * self.at_faces.in_levels(middle, 1)
                levels.faces += d_rise * self.at_faces.in_levels(middle, 2)
            # The middle's part in the thickness cancels its part in `curved`.
            d_middle = bend * d_rise
            d_head = slopes.back(cotangent * (thickness - rise * (middle - datum)))
            d_head += (head - datum) * slopes.back(cotangent * rise)
            return d_head + self._to_nodes(d_middle / 2, d_middle / 2)

        return Response(thickness * plain + rise * curved, back)

    def log_thickness(self, head: Array) -> Response:
        """Return the log of the saturated thickness at the nodes."""
        thickness, rise = self.at_nodes.derivatives(head, 1, 2)

        def back(cotangent: Array, levels: LevelGradient | None) -> Array:
            if levels:
                levels.nodes += cotangent / thickness * self.at_nodes.in_levels(head, 1)
            return cotangent * rise / thickness

        return Response(np.log(thickness), back)

    def _to_nodes(self, of_firsts: Array, of_seconds: Array) -> Array:
        count = self.at_nodes.levels.shape[1]
        first, second = self._ends
        return add_at(first, of_firsts, count) + add_at(second, of_seconds, count)


Potential = Confined | Unconfined
