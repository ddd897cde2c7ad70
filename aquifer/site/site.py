"""The domain, its boundary conditions and its sources.

The head w obeys div(kappa grad w) + recharge + sum of rate * point mass = 0. Whatever is given
(flux, recharge, a well's rate) is positive when it adds water to the aquifer.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import shapely

from aquifer.base import Array, Indices, Mask

SEALED = -1  # The owner of an edge that no water crosses.


@dataclass(frozen=True)
class Boundary:
    """A condition on some of the edges.

    On a "head" boundary w is given, and on a "flux" boundary the inflow per unit length. On a
    "river" the inflow per unit length is conductance * (given head - w). The `values` are evenly
    spaced along the boundary, and joined by straight lines.
    """

    name: str
    kind: Literal["head", "flux", "river"]
    values: tuple[float, ...]
    conductance: float = 0.0


@dataclass(frozen=True)
class Well:
    """A point source. Within `radius` of it, the head is the one in the bore."""

    name: str
    x: float
    y: float
    rate: float
    radius: float


@dataclass(frozen=True, eq=False)
class Ring:
    """A closed line with the aquifer on its left. Edge i runs from vertex i to vertex i + 1.

    Attributes
    ----------
    owners
        For each edge, the number of its boundary, or `SEALED`.
    along
        For each edge, how far along the boundary's values it starts and ends, from 0 to 1.
    """

    vertices: Array
    owners: Indices
    along: Array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ring) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    @property
    def _contents(self) -> tuple[bytes, ...]:
        return tuple(each.tobytes() for each in (self.vertices, self.owners, self.along))

    @cached_property
    def arc(self) -> Array:
        """The distance along the ring to each vertex, and then back to the first."""
        steps = np.diff(self.vertices, axis=0, append=self.vertices[:1])
        return np.concatenate([[0], np.cumsum(np.linalg.norm(steps, axis=1))])

    def condition(self, arc: Array, within: Array) -> tuple[Indices, Array]:
        """The owner and `along` at `arc`, as they are on the edge that holds the place `within`."""
        edge = np.clip(np.searchsorted(self.arc, within, side="right") - 1, 0, len(self.owners) - 1)
        share = (arc - self.arc[edge]) / np.diff(self.arc)[edge]
        start, end = self.along[edge].T
        return self.owners[edge], np.clip(start + share * (end - start), 0, 1)

    def reversed(self) -> "Ring":
        """The same ring from the same first vertex, the other way round."""
        vertices = np.roll(self.vertices[::-1], 1, axis=0)
        return Ring(vertices, self.owners[::-1], self.along[::-1, ::-1])


@dataclass(frozen=True)
class Site:
    """An outline and then any holes, with their boundaries and the sources inside."""

    rings: tuple[Ring, ...]
    boundaries: tuple[Boundary, ...]
    wells: tuple[Well, ...] = ()
    recharge: float = 0.0

    @property
    def extent(self) -> Array:
        """The lower left and upper right corners of the bounding box."""
        return np.reshape(self.polygon.bounds, (2, 2))

    @cached_property
    def polygon(self) -> shapely.Polygon:
        outline, *holes = (ring.vertices for ring in self.rings)
        return shapely.Polygon(outline, holes)

    @property
    def size(self) -> float:
        """The side of a square of the same area."""
        return float(np.sqrt(self.polygon.area))

    @property
    def well_points(self) -> Array:
        return np.reshape([(well.x, well.y) for well in self.wells], (-1, 2))

    @property
    def source_names(self) -> list[str]:
        return ["recharge", *(well.name for well in self.wells)]

    def contains(self, points: Array) -> Mask:
        """Whether each point is inside or, to rounding, on an edge."""
        return shapely.contains_xy(self._padded, points[..., 0], points[..., 1])

    @cached_property
    def _padded(self) -> shapely.Polygon:
        slack = 1e-9 * self.polygon.length + 16 * np.spacing(np.abs(self.extent).max())
        return self.polygon.buffer(slack, quad_segs=2)

    @cached_property
    def forcing(self) -> Array:
        """Every number that drives the flow, in one vector, so that any of them can be varied."""
        return np.concatenate([np.asarray(part, float) for part in self._parts.values()])

    @cached_property
    def slots(self) -> dict[tuple[str, int], Indices]:
        """Where in `forcing` each part lies, such as ("values", 0) for the first boundary's."""
        ends = np.cumsum([len(part) for part in self._parts.values()])
        return dict(zip(self._parts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))

    @property
    def _parts(self) -> dict[tuple[str, int], tuple[float, ...]]:
        return {
            ("recharge", 0): (self.recharge,),
            ("rates", 0): tuple(well.rate for well in self.wells),
            ("conductances", 0): tuple(boundary.conductance for boundary in self.boundaries),
            **{("values", n): boundary.values for n, boundary in enumerate(self.boundaries)},
        }
