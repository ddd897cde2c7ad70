"""This hands each edge of a site to its boundary: by number, by a region, or between two places."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import shapely

from aquifer.base import Array, Indices, InputError
from aquifer.site.boundaries import Boundary
from aquifer.site.shapes.lines import arc_lengths

NO_FLOW = -1  # This is the owner of an edge that no water crosses.


@dataclass(frozen=True, eq=False)
class Ring:
    """This is a closed line with the aquifer on its left.

    Edge i runs from vertex i to vertex i + 1.

    Attributes
    ----------
    owners
        For each edge, the number of its boundary, or `NO_FLOW`.
    along
        For each edge, how far along the boundary's values it starts and ends, from 0 to 1.
    """

    closed: ClassVar[bool] = True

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
        """Return the distance along the ring to each vertex, and then back to the first."""
        return arc_lengths(np.vstack([self.vertices, self.vertices[:1]]))

    def condition(self, arc: Array, within: Array) -> tuple[Indices, Array]:
        """Return the owner and `along` at the distance `arc`, on the edge that holds the place
        `within`.
        """
        edge = np.clip(np.searchsorted(self.arc, within, side="right") - 1, 0, len(self.owners) - 1)
        share = (arc - self.arc[edge]) / np.diff(self.arc)[edge]
        start, end = self.along[edge].T
        return self.owners[edge], np.clip(start + share * (end - start), 0, 1)

    def with_vertices_at(self, arc: Array) -> "Ring":
        """Return the same ring, with further vertices at these distances along it."""
        starts = np.union1d(self.arc[:-1], arc)
        ends = np.append(starts[1:], self.arc[-1])
        owners, first = self.condition(starts, (starts + ends) / 2)
        last = self.condition(ends, (starts + ends) / 2)[1]
        closed = np.vstack([self.vertices, self.vertices[:1]])
        vertices = np.column_stack([np.interp(starts, self.arc, each) for each in closed.T])
        return Ring(vertices, owners, np.column_stack([first, last]))

    def reversed(self) -> "Ring":
        """Return the same ring from the same first vertex, the other way round."""
        vertices = np.roll(self.vertices[::-1], 1, axis=0)
        return Ring(vertices, self.owners[::-1], self.along[::-1, ::-1])


def assign_edges(outlines: Sequence[Array], boundaries: Sequence[Boundary]) -> tuple[Ring, ...]:
    """Return the rings of a site. Where two boundaries take the same place, the later one prevails.

    Edge numbers run on from the outline through the holes. A boundary's values run along each
    numbered edge, or else along its whole stretch, in the order of the vertices as they were given.
    """
    for boundary in boundaries:
        _check_numbers(boundary, outlines)
    regions = [each.region for each in boundaries if each.region is not None]
    stretches = {
        owner: _stretch_between(outlines[0], each)
        for owner, each in enumerate(boundaries)
        if each.between is not None
    }
    rings = []
    first_edge = 0
    for number, outline in enumerate(outlines):
        vertices, edges, along_edge = _cut(outline, regions, [] if number else stretches.values())
        ring = Ring(vertices, np.full(len(vertices), NO_FLOW), np.zeros_like(along_edge))
        for owner, boundary in enumerate(boundaries):
            if boundary.is_inner:
                continue
            by_number = isinstance(boundary.edges, list)
            if by_number:
                mine = np.isin(first_edge + edges, boundary.edges)
            elif owner in stretches:
                along_stretch = _along_between(ring, *stretches[owner])
                mine = (along_stretch.mean(axis=1) < 1) & (number == 0)
            elif boundary.region is not None:
                middles = shapely.points((vertices + np.roll(vertices, -1, axis=0)) / 2)
                mine = shapely.dwithin(boundary.region, middles, 1e-9 * ring.arc[-1])
            else:
                whole_ring = 0 if boundary.hole is None else boundary.hole + 1
                mine = np.full(len(edges), whole_ring == number)
            ring.owners[mine] = owner
            ring.along[mine] = 0
            if len(boundary.values) > 1 and mine.any():
                if by_number or owner in stretches:
                    along = along_edge if by_number else np.clip(along_stretch, 0, 1)
                else:
                    along = _along_stretch(ring, mine, boundary)
                ring.along[mine] = along[mine]
        inside_on_left = shapely.is_ccw(shapely.linearrings(vertices)) == (number == 0)
        rings.append(ring if inside_on_left else ring.reversed())
        first_edge += len(outline)

    for owner, boundary in enumerate(boundaries):
        if not (boundary.is_inner or any(owner in ring.owners for ring in rings)):
            raise InputError(
                f"{boundary} has no edge: its region misses the edges of the domain, or later "
                "boundaries take them all"
            )
    return tuple(rings)


def _check_numbers(boundary: Boundary, outlines: Sequence[Array]) -> None:
    edges = sum(map(len, outlines))
    holes = len(outlines) - 1
    if isinstance(boundary.edges, list) and max(boundary.edges, default=0) >= edges:
        raise InputError(
            f"{boundary} names edge {max(boundary.edges)}, but the edges are 0 to {edges - 1}"
        )
    if boundary.hole is not None and boundary.hole >= holes:
        raise InputError(
            f"{boundary} names hole {boundary.hole}, but there are {holes}, counted from 0"
        )


def _stretch_between(outline: Array, boundary: Boundary) -> tuple[float, float]:
    """Return the distance along the outline at which a boundary starts, and its length.

    The length is negative if the boundary runs against the order of the vertices.
    """
    ring = shapely.LinearRing(outline)
    places = shapely.points(boundary.between)
    gaps = shapely.distance(ring, places)
    if gaps.max() > 0.05 * np.sqrt(shapely.Polygon(outline).area):
        x, y = boundary.between[np.argmax(gaps)]
        raise InputError(f"{boundary}: ({x:.10g}, {y:.10g}) is {gaps.max():.3g} from the outline")
    arcs = shapely.line_locate_point(ring, places)
    # A place that all but meets a vertex is taken to be that vertex.
    corners = arc_lengths(shapely.get_coordinates(ring))
    nearest = corners[np.abs(arcs[:, None] - corners).argmin(axis=1)]
    arcs = np.where(np.abs(arcs - nearest) < 1e-4 * ring.length, nearest, arcs)
    *via, length = (arcs[1:] - arcs[0]) % corners[-1]
    if not length:
        raise InputError(f'{boundary} ends where it starts; to go all round, set edges = "all"')
    is_forward = via[0] < length if via else length <= corners[-1] / 2
    return arcs[0], length if is_forward else length - corners[-1]


def _along_between(ring: Ring, start: float, length: float) -> Array:
    """Return how far along a stretch each edge starts and ends. An edge beyond it is past 1."""
    middles = np.sign(length) * ((ring.arc[:-1] + ring.arc[1:]) / 2 - start) % ring.arc[-1]
    return middles[:, None] / abs(length) + np.outer(np.diff(ring.arc) / length, [-0.5, 0.5])


def _cut(
    outline: Array, regions: Sequence[shapely.Polygon], stretches: Iterable[tuple[float, float]]
) -> tuple[Array, Indices, Array]:
    """Cut the edges at the ends of stretches and where they meet a region. Drop any of no length.

    Return each piece's first vertex, the number of its edge, and where on the edge it lies.
    """
    steps = np.roll(outline, -1, axis=0) - outline
    lengths = np.linalg.norm(steps, axis=1)
    least = 1e-9 * lengths.sum()
    edges = shapely.linestrings(np.stack([outline, outline + steps], axis=1))
    numbers, starts = np.arange(len(outline)), np.zeros(len(outline))
    corners = np.r_[0, np.cumsum(lengths)]
    for start, length in stretches:
        arcs = np.array([start, start + length]) % corners[-1]
        cut = np.minimum(np.searchsorted(corners, arcs, "right") - 1, len(outline) - 1)
        numbers = np.r_[numbers, cut]
        starts = np.r_[starts, (arcs - corners[cut]) / np.maximum(lengths[cut], least)]
    for region in regions:
        crossings = shapely.intersection(edges, region.exterior)
        points, cut = shapely.get_coordinates(crossings, return_index=True)
        shares = np.linalg.norm(points - outline[cut], axis=1) / np.maximum(lengths[cut], least)
        numbers = np.r_[numbers, cut]
        starts = np.r_[starts, shares]
    order = np.lexsort((starts, numbers))
    numbers = numbers[order]
    starts = starts[order]
    ends = np.where(np.diff(numbers, append=-1) == 0, np.roll(starts, -1), 1)
    kept = (ends - starts) * lengths[numbers] > least
    vertices = outline[numbers] + starts[:, None] * steps[numbers]
    return vertices[kept], numbers[kept], np.column_stack([starts, ends])[kept]


def _along_stretch(ring: Ring, mine: np.ndarray, boundary: Boundary) -> Array:
    """Return how far along one unbroken stretch each of its edges starts and ends."""
    beginnings = np.flatnonzero(mine & ~np.roll(mine, 1))
    if len(beginnings) > 1:
        raise InputError(
            f"the region of {boundary} holds {len(beginnings)} separate stretches "
            "of edge, so its values have no one order; give one value, or a region for each"
        )
    lengths = np.diff(ring.arc)
    start = (ring.arc[:-1] - ring.arc[beginnings.sum()]) % ring.arc[-1]
    return np.column_stack([start, start + lengths]) / lengths[mine].sum()
