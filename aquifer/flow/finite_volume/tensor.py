"""An unknown anisotropy cannot be stretched away, since the nodes must not move with theta.

So the fluxes take its matrix instead. With a = log(ratio) / 2, and the direction d,

    K = cosh(a) [1 0; 0 1] + sinh(a) cos(2 d) [1 0; 0 -1] + sinh(a) sin(2 d) [0 1; 1 0].

Both rules for the flow are linear in those three numbers, which we call the `tensor`. The stencil
rule takes n' K grad w. The two-point rule takes the shapes of linear finite elements, which for
K = I are those of the Voronoi faces. One of them may be negative, but the matrix stays definite.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.adjoint import Pullback, Stacked
from aquifer.base import Array
from aquifer.flow.nodes.placement import SiteFrame

PARTS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])


def tensor_in_frame(anisotropy: Any, frame: SiteFrame) -> tuple[Array, Pullback]:
    """Return the tensor for (ratio, direction in degrees), and the pullback to those two."""
    ratio, direction = anisotropy
    a = np.log(ratio) / 2
    twice = 2 * (np.radians(direction) - np.arctan2(frame.axes[0, 1], frame.axes[0, 0]))
    cos, sin = np.cos(twice), np.sin(twice)
    in_ratio = np.array([np.sinh(a), np.cosh(a) * cos, np.cosh(a) * sin]) / (2 * ratio)
    in_direction = np.radians(2) * np.sinh(a) * np.array([0, -sin, cos])
    tensor = np.array([np.cosh(a), np.sinh(a) * cos, np.sinh(a) * sin])
    return tensor, lambda d_tensor: np.array([in_ratio, in_direction]) @ d_tensor


@dataclass(frozen=True)
class TensorSlopes:
    """This gives the stencil rule's slopes for a `tensor`, from those for each of its `parts`."""

    parts: list[Stacked]
    tensor: Array

    def __call__(self, head: Array) -> Array:
        return np.tensordot(self.tensor, [part(head) for part in self.parts], 1)

    def back(self, cotangent: Array) -> Array:
        return np.tensordot(self.tensor, [part.back(cotangent) for part in self.parts], 1)


Slopes = Stacked | TensorSlopes
