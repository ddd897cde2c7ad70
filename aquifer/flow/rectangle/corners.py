"""The head is singular where a fixed-head edge meets a no-flow edge at a right angle.

If the given head has slope s away from the corner, the two conditions contradict each other
there, and no smooth function meets both. With z measured from the corner, real along the
fixed-head edge and imaginary along the other, the head holds the harmonic term

    S = -(2 s / pi) Im(z log z).

Its coefficient does not depend on the permeability, so it can be subtracted before solving.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.flow.rectangle.geometry import EdgeHeads, Rectangle


@dataclass(frozen=True)
class Corner:
    """This is one singular term.

    The rows of `axes` point along the fixed-head and the no-flow edge.
    """

    vertex: Array
    axes: Array
    slope: float

    def value(self, points: Array) -> Array:
        z, log_z = self._logarithm(points)
        return -2 * self.slope / np.pi * (z * log_z).imag

    def gradient(self, points: Array) -> Array:
        """Return the (n, 2) gradient.

        It is infinite at the vertex, so the result there means nothing.
        """
        derivative = -2 * self.slope / np.pi * (self._logarithm(points)[1] + 1)
        return np.column_stack([derivative.imag, derivative.real]) @ self.axes

    def _logarithm(self, points: Array) -> tuple[np.ndarray, np.ndarray]:
        z = (points - self.vertex) @ self.axes.T @ np.array([1, 1j])
        return z, np.log(np.where(z == 0, 1, z))


def singular_corners(site: Rectangle, heads: EdgeHeads) -> list[Corner]:
    """Find the singular corners of a site from its angles and boundary conditions."""
    tangents = site.edges / site.lengths[:, None]
    count = len(tangents)
    corners = []
    for edge, (start, end) in heads.items():
        slope = (end - start) / site.lengths[edge]
        # At the edge's start, "away from the corner" is forwards; at its end, backwards.
        for away, vertex, other in ((1, edge, edge - 1), (-1, edge + 1, edge + 1)):
            axes = away * np.array([tangents[edge], -tangents[other % count]])
            right_angle = np.allclose(axes[1], -site.normals[edge])
            if slope and right_angle and other % count not in heads:
                corners.append(Corner(site.outline[vertex % count], axes, away * slope))
    return corners
