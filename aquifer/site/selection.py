"""Handing the edges of a polygon to its boundaries: by number, or by a region that holds them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import shapely

from aquifer.base import Array, Indices, InputError
from aquifer.site.site import SEALED, Boundary, Ring

# Edge numbers, which run on from the outline through the holes; a whole ring's number; or a region.
Selection: TypeAlias = list[int] | int | shapely.Polygon


def assign(
    outlines: Sequence[Array], boundaries: Sequence[Boundary], selections: Sequence[Selection]
) -> tuple[Ring, ...]:
    """The rings of a site. Where two boundaries claim the same place, the later one prevails.

    A boundary's values run along each numbered edge, or else along its whole stretch, in the order
    of the vertices as they were given.
    """
    regions = [each for each in selections if isinstance(each, shapely.Polygon)]
    rings, first = [], 0
    for number, outline in enumerate(outlines):
        vertices, numbers, along = _cut(outline, regions)
        ring = Ring(vertices, np.full(len(vertices), SEALED), np.zeros_like(along))
        for owner, (boundary, chosen) in enumerate(zip(boundaries, selections, strict=True)):
            if isinstance(chosen, shapely.Polygon):
                middles = shapely.points((vertices + np.roll(vertices, -1, axis=0)) / 2)
                mine = shapely.dwithin(chosen, middles, 1e-9 * ring.arc[-1])
            elif isinstance(chosen, list):
                mine = np.isin(first + numbers, chosen)
            else:
                mine = np.full(len(numbers), chosen == number)
            ring.owners[mine], ring.along[mine] = owner, 0
            if len(boundary.values) > 1 and mine.any():
                stretch = not isinstance(chosen, list)
                ring.along[mine] = (_stretch(ring, mine, boundary) if stretch else along)[mine]
        inside_left = shapely.is_ccw(shapely.linearrings(vertices)) == (number == 0)
        rings.append(ring if inside_left else ring.reversed())
        first += len(outline)

    for owner, boundary in enumerate(boundaries):
        if not any(owner in ring.owners for ring in rings):
            raise InputError(
                f"boundary {boundary.name!r} has no edge: its region misses the edges of the "
                "domain, or later boundaries take them all"
            )
    return tuple(rings)


def _cut(outline: Array, regions: Sequence[shapely.Polygon]) -> tuple[Array, Indices, Array]:
    """Cut the edges where they enter or leave a region, and drop those of no length.

    Returns each piece's first vertex, the number of its edge, and where on the edge it lies.
    """
    steps = np.roll(outline, -1, axis=0) - outline
    lengths = np.linalg.norm(steps, axis=1)
    least = 1e-9 * lengths.sum()
    edges = shapely.linestrings(np.stack([outline, outline + steps], axis=1))
    numbers, starts = np.arange(len(outline)), np.zeros(len(outline))
    for region in regions:
        crossings = shapely.intersection(edges, region.exterior)
        points, cut = shapely.get_coordinates(crossings, return_index=True)
        shares = np.linalg.norm(points - outline[cut], axis=1) / np.maximum(lengths[cut], least)
        numbers, starts = np.r_[numbers, cut], np.r_[starts, shares]
    order = np.lexsort((starts, numbers))
    numbers, starts = numbers[order], starts[order]
    ends = np.where(np.diff(numbers, append=-1) == 0, np.roll(starts, -1), 1)
    kept = (ends - starts) * lengths[numbers] > least
    vertices = outline[numbers] + starts[:, None] * steps[numbers]
    return vertices[kept], numbers[kept], np.column_stack([starts, ends])[kept]


def _stretch(ring: Ring, mine: np.ndarray, boundary: Boundary) -> Array:
    """How far along one unbroken stretch each of its edges starts and ends."""
    beginnings = np.flatnonzero(mine & ~np.roll(mine, 1))
    if len(beginnings) > 1:
        raise InputError(
            f"the region of boundary {boundary.name!r} holds {len(beginnings)} separate stretches "
            "of edge, so its values have no one order; give one value, or a region for each"
        )
    lengths = np.diff(ring.arc)
    start = (ring.arc[:-1] - ring.arc[beginnings.sum()]) % ring.arc[-1]
    return np.column_stack([start, start + lengths]) / lengths[mine].sum()
