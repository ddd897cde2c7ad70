"""The plainest site, which is all that the lattice solvers handle."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.site.site import SEALED, Site

LONGEST = 20  # Over the width. Beyond that the lattice's rows crowd together.


@dataclass(frozen=True)
class Rectangle:
    """A rectangle with a head given on two opposite edges, and no other water in or out.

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
    def area(self) -> float:
        return float(self.lengths[0] * self.lengths[1])


def as_rectangle(site: Site) -> Rectangle | None:
    """The site as a `Rectangle`, if it is one."""
    ring, *holes = site.rings
    plain = all(each.kind == "head" and len(each.values) <= 2 for each in site.boundaries)
    given = np.flatnonzero(ring.owners != SEALED).tolist()
    if holes or site.wells or site.recharge or not plain:
        return None
    if len(ring.vertices) != 4 or given not in ([0, 2], [1, 3]):
        return None
    heads = {}
    for edge in given:
        values = site.boundaries[ring.owners[edge]].values
        start, end = np.interp(ring.along[edge], (0, 1), (values[0], values[-1]))
        heads[edge] = (float(start), float(end))
    shape = Rectangle(ring.vertices, heads)
    square = np.abs(shape.normals[1:] - shape.edges[:-1] / shape.lengths[:-1, None]).max() < 1e-8
    return shape if square and shape.lengths.max() < LONGEST * shape.lengths.min() else None
