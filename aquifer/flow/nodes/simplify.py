"""This leaves out any detail of an outline, or of a line inside it, that is too fine for
the nodes.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import shapely

from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.network import SAME, Network
from aquifer.site.edges import Ring

EDGE_TOLERANCE = 0.15  # An edge may move by this many node spacings.
# Graded nodes allow less, since at a ragged edge the error is in proportion to it.
GRADED_TOLERANCE = 0.08
STRAIGHT = 1e-5  # A line that bends by less than this many spacings is straight.
MOST_TIGHTENINGS = 20  # The tolerance is halved at most this often, on one path or another.
LONGEST_CHORD = 1.37  # A chord that replaces a curve is at most this many node spacings long.


def simplify(
    network: Network,
    spacings: list[Callable[[Array], Array]],
    tolerance: float,
    slacks: list[Array],
    wells: shapely.Geometry,
) -> list[Indices]:
    """Return the vertices to keep of each path. More are kept if paths would cross, or cut `wells`.

    No vertex is missed by more than `tolerance` spacings, or its own of the `slacks`.
    """
    paths = network.paths
    tightness = np.ones(len(paths))
    for _ in range(MOST_TIGHTENINGS):
        kept = [
            _kept(
                path, tight * spacing(path.vertices), tolerance, slack, network.at_junctions(path)
            )
            if tight > 0.5**8
            else np.arange(len(path.vertices))
            for path, tight, spacing, slack in zip(paths, tightness, spacings, slacks, strict=True)
        ]
        spoilt = _spoilt(network, kept, wells)
        if not spoilt.any():
            return kept
        tightness[spoilt] /= 2
    return [np.arange(len(path.vertices)) for path in paths]


def corners_of(path: Ring, kept: Indices) -> Array:
    """Return the simplified path, from its start to its end. A ring ends where it starts."""
    return path.vertices[np.r_[kept, kept[0]] if path.closed else kept]


def deviation(path: Ring, kept: Indices) -> float:
    """Return how far the vertices that were left out lie from the simplified path."""
    line = shapely.linestrings(corners_of(path, kept))
    return float(shapely.distance(line, shapely.points(path.vertices)).max())


def _spoilt(network: Network, kept: list[Indices], wells: shapely.Geometry) -> Mask:
    """Tell which paths have been simplified too much. The rings are judged together."""
    is_ring = np.arange(len(kept)) < len(network.rings)
    corners = list(map(corners_of, network.paths, kept))
    outline, *holes = corners[: len(network.rings)]
    if min(map(len, [outline, *holes])) < 4:
        return is_ring
    polygon = shapely.Polygon(outline, holes)
    if not (polygon.is_valid and (wells.is_empty or polygon.contains(wells))):
        return is_ring
    spoilt = np.zeros(len(kept), bool)
    if not network.courses:
        return spoilt

    ends = np.vstack([np.stack([each[:-1], each[1:]], axis=1) for each in corners])
    path = np.repeat(np.arange(len(kept)), [len(each) - 1 for each in corners])
    # Edges may share their ends, so a little is cut from each.
    cores = shapely.linestrings(ends + 1e-6 * (ends[:, ::-1] - ends))
    one, other = shapely.STRtree(cores).query(cores, "intersects")
    spoilt[path[one[one != other]]] = True
    outside = ~shapely.contains_xy(polygon, *ends.mean(axis=1).T) & ~is_ring[path]
    collapsed = shapely.length(cores) < SAME
    spoilt[path[outside | collapsed | shapely.intersects(wells, cores)]] = True
    return spoilt | (is_ring & (outside.any() or spoilt[is_ring].any()))


def _kept(path: Ring, spacing: Array, tolerance: float, slack: Array, pinned: Mask) -> Indices:
    """Pick vertices by Douglas and Peucker's rule, and halve any long chord so that a curve stays
    round.

    It starts from the vertices that are `pinned`, and those where the boundary condition changes.
    """
    count = len(spacing)
    jumps = np.abs(path.along[:, 0] - np.roll(path.along[:, 1], 1)) > 1e-6
    changes = (path.owners != np.roll(path.owners, 1)) | jumps
    if path.closed:
        kept = np.flatnonzero(changes | pinned).tolist() or [0]
        pending = list(pairwise([*kept, kept[0] + count]))
    else:
        kept = np.flatnonzero(np.r_[True, changes[1:], True] | pinned).tolist()
        pending = list(pairwise(kept))
    allowed = np.minimum(tolerance * spacing, slack)
    while pending:
        first, last = pending.pop()
        between = np.arange(first + 1, last) % count
        if not len(between):
            continue
        chord = path.vertices[last % count] - path.vertices[first % count]
        offsets = path.vertices[between] - path.vertices[first % count]
        share = np.clip(offsets @ chord / max(chord @ chord, 1e-300), 0, 1)
        miss = np.linalg.norm(offsets - np.outer(share, chord), axis=1) / allowed[between]
        # Regular shapes tie, and a slight tilt keeps rounding from choosing.
        if miss.max() > 1:
            split = np.argmax(miss * np.linspace(1, 1.001, len(miss)))
        elif (
            miss.max() > STRAIGHT / tolerance
            and np.linalg.norm(chord) > LONGEST_CHORD * spacing[between].min()
        ):
            split = np.argmin(np.abs(share - 0.5013))
        else:
            continue
        middle = first + 1 + int(split)
        kept.append(middle % count)
        pending += [(first, middle), (middle, last)]
    return np.sort(kept)
