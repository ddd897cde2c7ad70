"""This mends the small faults that digitising leaves: overshoots, spikes, and rings that touch.

Vertices are moved but never removed, so the edges keep their numbers.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from aquifer.base import Array

# This is a share of the square root of the area. The default nodes are 30 times as far apart.
MENDING_TOLERANCE = 1e-3
# These shares of the tolerance are tried, and the smallest that works is taken.
STEPS = (1 / 64, 1 / 16, 1 / 4, 1 / 2)


def find_fault(rings: Sequence[Array]) -> Array | None:
    """Return a place where an outline and its holes cross or touch, themselves or each other."""
    for ring in rings:
        if not (polygon := shapely.Polygon(ring)).is_valid:
            place = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]")
            return np.array(place.split() or ring[0], float)
    lines = np.array([shapely.LinearRing(ring) for ring in rings])
    for first, second in shapely.STRtree(lines).query(lines, "intersects").T:
        if first < second:
            return shapely.get_coordinates(lines[first] & lines[second])[0]
    return None


def mend(rings: Sequence[Array], name: str) -> tuple[list[Array], list[str]]:
    """Return the mended rings, and a note.

    They are unchanged if they have no fault, or a large one.
    """
    fault = find_fault(rings)
    if fault is None:
        return list(rings), []
    tolerance = MENDING_TOLERANCE * np.sqrt(abs(shapely.Polygon(rings[0]).area))
    for reach in tolerance * np.array(STEPS):
        mended = [_without_short_edges(ring, reach) for ring in rings]
        if not _has_collapsed(mended):
            mended = [_without_spikes(ring, reach) for ring in mended]
        if _has_collapsed(mended):
            break
        if find_fault(mended) is not None:
            mended = _drawn_apart(mended, reach)
        if find_fault(mended) is None:
            x, y = fault
            return mended, [
                f"{name} crossed or touched itself at ({x:.10g}, {y:.10g}). That was mended: no "
                f"ground wider than {2 * reach:.2g} was added or lost."
            ]
    return list(rings), []


def _has_collapsed(rings: list[Array]) -> bool:
    return any(len(np.unique(ring, axis=0)) < 3 for ring in rings)


def _without_short_edges(ring: Array, reach: float) -> Array:
    """Move each vertex that is within `reach` of the one before onto it, and likewise at
    the end.
    """
    ring = ring.copy()
    for at in np.flatnonzero(np.linalg.norm(np.diff(ring, axis=0), axis=1) < reach) + 1:
        if np.linalg.norm(ring[at] - ring[at - 1]) < reach:
            ring[at] = ring[at - 1]
    near_first = np.linalg.norm(ring - ring[0], axis=1) < reach
    ring[np.logical_and.accumulate(near_first[::-1])[::-1]] = ring[0]
    return ring


def _without_spikes(ring: Array, reach: float) -> Array:
    """Where the line goes out and comes back along itself, move the tip to its foot."""
    corners, copies = _corners(ring)
    back, ahead = (np.roll(corners, shift, axis=0) - corners for shift in (1, -1))
    lengths = np.linalg.norm([back, ahead], axis=2)
    width = np.abs(back[:, 0] * ahead[:, 1] - back[:, 1] * ahead[:, 0]) / lengths.max(axis=0)
    is_tip = (np.sum(back * ahead, axis=1) > 0) & (width < reach)
    to_foot = np.where((lengths[0] < lengths[1])[:, None], back, ahead)
    return np.where(is_tip[:, None], corners + to_foot, corners)[copies]


def _drawn_apart(rings: list[Array], reach: float) -> list[Array]:
    """Draw back each corner that is within `reach` of an edge that is not its own."""
    corners, copies = zip(*map(_corners, rings), strict=True)
    points = np.vstack(corners)
    starts = np.cumsum([0, *map(len, corners)])[:-1]
    numbers = [start + np.arange(len(each)) for start, each in zip(starts, corners, strict=True)]
    before, after = (np.concatenate([np.roll(each, n) for each in numbers]) for n in (1, -1))
    edges = shapely.linestrings(np.stack([points, points[after]], axis=1))
    corner, edge = shapely.STRtree(edges).query(shapely.points(points), "dwithin", reach)
    touching = np.unique(corner[(edge != corner) & (edge != before[corner])])

    bisector = _unit(points[before] - points) + _unit(points[after] - points)
    bent = touching[np.linalg.norm(bisector[touching], axis=1) > 1e-6]
    points[bent] += 2 * reach * _unit(bisector[bent])
    return [points[start + each] for start, each in zip(starts, copies, strict=True)]


def _corners(ring: Array) -> tuple[Array, np.ndarray]:
    """Return the vertices that differ from the one before, and which of those each vertex is."""
    is_new = np.any(ring != np.roll(ring, 1, axis=0), axis=1)
    return ring[is_new], (np.cumsum(is_new) - 1) % max(is_new.sum(), 1)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
