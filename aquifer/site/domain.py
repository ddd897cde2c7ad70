"""A domain is the ground that a site covers."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import numpy as np
import shapely

from aquifer.base import Array, InputError, Mask
from aquifer.site.shapes.mending import MENDING_TOLERANCE


class Domain:
    """This is a `polygon`, from the vertices of its outline and then of each hole."""

    units: Mapping[str, str] = MappingProxyType({})

    def __init__(self, rings: Sequence[Array]) -> None:
        self.polygon = shapely.Polygon(rings[0], rings[1:])

    @property
    def extent(self) -> Array:
        """Return the lower left and upper right corners of the bounding box."""
        return np.reshape(self.polygon.bounds, (2, 2))

    @property
    def size(self) -> float:
        """Return the side of a square of the same area."""
        return float(np.sqrt(self.polygon.area))

    def contains(self, points: Array) -> Mask:
        """Tell whether each point is inside or, to rounding, on an edge."""
        return shapely.contains_xy(self._padded_polygon, points[..., 0], points[..., 1])

    def take_in(self, points: Array, places: Sequence[str], noun: str) -> tuple[Array, list[str]]:
        """Move points that are just outside onto the edge, with a note.

        Refuse any that are further out.
        """
        outside = np.flatnonzero(~self.contains(points))
        ways = shapely.shortest_line(self.polygon, shapely.points(points[outside]))
        near = shapely.length(ways) <= MENDING_TOLERANCE * self.size
        points = points.copy()
        points[outside[near]] = shapely.get_coordinates(ways[near])[::2]
        self.check_inside(points, places, noun)
        if not len(outside):
            return points, []
        named = "; ".join(places[at] for at in outside[:3].tolist())
        if len(outside) > 3:
            named += f"; and {len(outside) - 3} more"
        return points, [
            f"Moved onto the edge of the domain, from up to {shapely.length(ways).max():.2g} "
            f"outside it: {named}."
        ]

    def check_inside(self, points: Array, places: Sequence[str], noun: str) -> None:
        """Refuse the first point that is outside, naming its place in the input."""
        outside = np.flatnonzero(~self.contains(points))
        if not len(outside):
            return
        x, y = points[outside[0]]
        (left, bottom), (right, top) = self.extent
        message = (
            f"{places[outside[0]]}: the {noun} at ({x:.10g}, {y:.10g}) is outside the domain, "
            f"which spans x = {left:.10g} to {right:.10g} and y = {bottom:.10g} to {top:.10g}"
        )
        if self.contains(points[:, ::-1]).all():
            message += ". Are x and y swapped?"
        elif len(outside) > 1:
            message += f". In all, {len(outside)} of {len(points)} are outside"
        elif left < x < right and bottom < y < top:
            message += ". It lies in a hole, or beyond the outline"
        raise InputError(message)

    @cached_property
    def _padded_polygon(self) -> shapely.Polygon:
        slack = 1e-9 * self.polygon.length + 16 * np.spacing(np.abs(self.extent).max())
        return self.polygon.buffer(slack, quad_segs=2)
