"""A lattice has nodes in rows and columns on a rectangle, for collocation at points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from aquifer.base import Array, Indices
from aquifer.flow.rectangle.geometry import EdgeHeads, Rectangle
from aquifer.site.site import Forcing

# A stencil of 25 nodes needs five rows across the rectangle, and room to lean.
FEWEST_INTERVALS = 6

T = TypeVar("T")


@dataclass(frozen=True)
class Lattice:
    """A lattice has points that cover a rectangle, and the condition that holds at each.

    Attributes
    ----------
    points, spacing
        The nodes, (n, 2), and the typical distance between neighbours.
    steps
        The numbers of intervals along the first edge and the second. The nodes go row by row.
    fixed, fixed_edge, along
        The nodes on fixed-head edges; the edge of each, and how far along it, from 0 to 1.
    no_flow, normals
        The other nodes on the edges, and the outward normals there.
    """

    site: Rectangle
    points: Array
    spacing: float
    steps: list[int]
    fixed: Indices
    fixed_edge: Indices
    along: Array
    no_flow: Indices
    normals: Array

    @property
    def free(self) -> Indices:
        """Return the nodes whose head is unknown."""
        return np.setdiff1d(np.arange(len(self.points)), self.fixed)

    def fixed_heads(self, heads: EdgeHeads) -> Array:
        """Return the head at each of the `fixed` nodes."""
        result = np.empty(len(self.fixed))
        for edge, ends in heads.items():
            mine = self.fixed_edge == edge
            result[mine] = np.interp(self.along[mine], (0, 1), ends)
        return result


def lay_lattice(site: Rectangle, count: int) -> Lattice:
    """Lay about `count` nodes on the rectangle."""
    spacing = np.sqrt(site.area) / (np.sqrt(count) - 1)
    steps = [max(round(length / spacing), FEWEST_INTERVALS) for length in site.lengths[:2]]
    s, t = (grid.ravel() for grid in np.meshgrid(*(np.linspace(0, 1, n + 1) for n in steps)))
    points = site.outline[0] + np.outer(s, site.edges[0]) + np.outer(t, site.edges[1])

    on_edge = np.array([t == 0, s == 1, t == 1, s == 0])
    along_edge = np.array([s, t, 1 - s, 1 - t])
    on_fixed_edge = on_edge & np.isin(range(4), list(site.fixed))[:, None]
    fixed, fixed_edge = np.nonzero(on_fixed_edge.T)
    no_flow_edge, no_flow = np.nonzero(on_edge & ~on_fixed_edge.any(axis=0))
    along = along_edge[fixed_edge, fixed]
    normals = site.normals[no_flow_edge]
    return Lattice(site, points, spacing, steps, fixed, fixed_edge, along, no_flow, normals)


class KnownTerms(Generic[T]):
    """This takes a forcing to what `build` makes of its fixed heads, whatever the field.

    The last answer is kept, since a sampler asks for the same one at every step.
    """

    def __init__(self, site: Rectangle, build: Callable[[EdgeHeads], T]) -> None:
        self._site = site
        self._build = build
        self._last: tuple[bytes, T] | None = None

    def __call__(self, forcing: Forcing) -> T:
        last = self._last
        key = forcing.values.tobytes()
        if last is None or last[0] != key:
            last = self._last = key, self._build(self._site.edge_heads(forcing.values))
        return last[1]
