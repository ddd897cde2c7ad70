"""The domain and its boundary conditions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from aquifer.base import Array


@dataclass(frozen=True)
class Site:
    """A polygon with a head given on some of its edges; no water crosses the others.

    Attributes
    ----------
    outline
        The vertices, counter-clockwise. Edge i runs from vertex i to vertex i + 1.
    heads
        For each fixed-head edge, the head at its start and at its end.
    """

    outline: Array
    heads: Mapping[int, tuple[float, float]]

    @property
    def edges(self) -> Array:
        """The vector along each edge."""
        return np.roll(self.outline, -1, axis=0) - self.outline

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.edges, axis=1)

    @property
    def normals(self) -> Array:
        """The outward unit normal of each edge."""
        return self.edges[:, ::-1] * [1, -1] / self.lengths[:, None]

    @property
    def extent(self) -> Array:
        """The lower left and upper right corners of the bounding box."""
        return np.array([self.outline.min(axis=0), self.outline.max(axis=0)])

    @property
    def polygon(self) -> shapely.Polygon:
        return shapely.Polygon(self.outline)

    def contains(self, points: Array) -> Array:
        """Whether each point is inside or, to rounding, on the outline."""
        return shapely.dwithin(self.polygon, shapely.points(points), 1e-9 * self.lengths.sum())


REFERENCE_SITE = Site(
    outline=np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]),
    heads={0: (0.0, 1.0), 2: (0.0, 1.0)},
)
