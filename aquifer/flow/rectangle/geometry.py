"""The solvers on a lattice handle only the paper's kind of site, which is a rectangle."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.site.edges import NO_FLOW
from aquifer.site.site import Site

# If the length is more than this many widths, the lattice's rows crowd together.
LARGEST_ASPECT = 20

# This maps the number of each fixed-head edge to the heads at its start and at its end.
EdgeHeads = Mapping[int, tuple[float, float]]


@dataclass(frozen=True)
class Rectangle:
    """This is a rectangle with a head given on two opposite edges, and no flow across the others.

    Attributes
    ----------
    outline
        The vertices, counter-clockwise. Edge i runs from vertex i to vertex i + 1.
    fixed
        For each fixed-head edge: where its start and its end lie among `Forcing.values`. A place
        between two values is a fraction.
    """

    outline: Array
    fixed: Mapping[int, Array]

    def edge_heads(self, values: Array) -> EdgeHeads:
        """Return the heads at the ends of each fixed-head edge, from the forcing's values."""
        places = np.arange(len(values))
        return {edge: tuple(np.interp(ends, places, values)) for edge, ends in self.fixed.items()}

    @property
    def edges(self) -> Array:
        """Return the vector along each edge."""
        return np.roll(self.outline, -1, axis=0) - self.outline

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.edges, axis=1)

    @property
    def normals(self) -> Array:
        """Return the outward unit normal of each edge."""
        return self.edges[:, ::-1] * [1, -1] / self.lengths[:, None]

    @property
    def area(self) -> float:
        return float(self.lengths[0] * self.lengths[1])


def is_rectangle(site: Site) -> bool:
    """Tell whether a site has four right angles, no holes, and linear heads on two
    opposite edges.
    """
    ring = site.rings[0]
    linear_heads = all(each.kind == "head" and len(each.values) <= 2 for each in site.boundaries)
    opposite = np.flatnonzero(ring.owners != NO_FLOW).tolist() in ([0, 2], [1, 3])
    if not (len(site.rings) == 1 and len(ring.vertices) == 4 and linear_heads and opposite):
        return False
    shape = as_rectangle(site)
    tangents = shape.edges / shape.lengths[:, None]
    right_angled = np.abs(shape.normals[1:] - tangents[:-1]).max() < 1e-8
    return bool(right_angled and shape.lengths.max() < LARGEST_ASPECT * shape.lengths.min())


def as_rectangle(site: Site) -> Rectangle:
    ring = site.rings[0]
    starts = site.value_starts
    fixed = {}
    for edge, owner in enumerate(ring.owners):
        if owner != NO_FLOW:
            first = starts[owner]
            last = starts[owner + 1] - 1
            fixed[edge] = first + ring.along[edge] * (last - first)
    return Rectangle(ring.vertices, fixed)
