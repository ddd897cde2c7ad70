"""Leaving out the detail of an outline that is too fine for the nodes."""

from collections.abc import Callable

import numpy as np
import shapely

from aquifer.base import Array, Indices
from aquifer.site.edges import Ring

TOLERANCE = 0.15  # How far an edge may move, in node spacings.
LONGEST = 1.37  # Of a chord that replaces a curve, in node spacings.


def simplify(
    rings: list[Ring], spacings: list[Callable[[Array], Array]], wells: shapely.Geometry
) -> list[Indices]:
    """The vertices to keep of each ring. More are kept if rings would cross or cut `wells`."""
    for tightness in 0.5 ** np.arange(8):
        kept = [
            _kept(ring, tightness * spacing(ring.vertices))
            for ring, spacing in zip(rings, spacings, strict=True)
        ]
        outline, *holes = (ring.vertices[each] for ring, each in zip(rings, kept, strict=True))
        if min(map(len, kept)) > 2:
            polygon = shapely.Polygon(outline, holes)
            if polygon.is_valid and (wells.is_empty or polygon.contains(wells)):
                return kept
    return [np.arange(len(ring.vertices)) for ring in rings]


def deviation(ring: Ring, kept: Indices) -> float:
    """How far the vertices that were left out lie from the simplified ring."""
    line = shapely.linearrings(ring.vertices[kept])
    return float(shapely.distance(line, shapely.points(ring.vertices)).max())


def _kept(ring: Ring, spacing: Array) -> Indices:
    """Douglas and Peucker's rule, which also halves a long chord so that a curve stays round.

    It starts from the vertices where the boundary condition changes.
    """
    count = len(spacing)
    jumps = np.abs(ring.along[:, 0] - np.roll(ring.along[:, 1], 1)) > 1e-6
    kept = np.flatnonzero((ring.owners != np.roll(ring.owners, 1)) | jumps).tolist() or [0]
    pending = list(zip(kept, [*kept[1:], kept[0] + count], strict=True))
    while pending:
        first, last = pending.pop()
        between = np.arange(first + 1, last) % count
        if not len(between):
            continue
        chord = ring.vertices[last % count] - ring.vertices[first % count]
        offsets = ring.vertices[between] - ring.vertices[first % count]
        share = np.clip(offsets @ chord / max(chord @ chord, 1e-300), 0, 1)
        miss = np.linalg.norm(offsets - np.outer(share, chord), axis=1) / spacing[between]
        # Regular shapes tie, and a slight tilt keeps rounding from choosing.
        if miss.max() > TOLERANCE:
            split = np.argmax(miss * np.linspace(1, 1.001, len(miss)))
        elif miss.max() > 1e-5 and np.linalg.norm(chord) > LONGEST * spacing[between].min():
            split = np.argmin(np.abs(share - 0.5013))
        else:
            continue
        middle = first + 1 + int(split)
        kept.append(middle % count)
        pending += [(first, middle), (middle, last)]
    return np.sort(kept)
