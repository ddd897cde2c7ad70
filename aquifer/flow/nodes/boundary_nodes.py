"""The boundary nodes lie on a site's outline and holes, and on the lines inside it.

No node may lie inside the circle that has two successive ones as its diameter. Then each
Voronoi cell is all on its own node's side of the boundary, however thin a notch is
(Gabriel's rule). And no face crosses an inner line, but that between two of the line's own nodes.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, InputError, Mask
from aquifer.flow.nodes.network import SAME
from aquifer.flow.nodes.simplify import corners_of
from aquifer.flow.nodes.spacing import Spacing
from aquifer.site.edges import Ring

# After this many rounds of splitting segments, halving has reached the limit of rounding.
MOST_ROUNDS = 60


@dataclass(frozen=True)
class BoundaryNodes:
    """This holds the `points`, and the segments that join them.

    A ring's segments have the aquifer on their left.

    Attributes
    ----------
    ends
        The two nodes of each segment.
    inner
        Which segments are inside the site.
    lengths
        The length of the stretch of the true path that each segment stands for.
    owners, along
        The boundary that each segment belongs to, and how far along that its two ends are.
    """

    points: Array
    ends: Indices
    inner: Mask
    lengths: Array
    owners: Indices
    along: Array

    @property
    def circles(self) -> tuple[Array, Array]:
        """Return the middle and half the length of each segment."""
        first, second = self.points[self.ends.T]
        return (first + second) / 2, np.linalg.norm(second - first, axis=1) / 2

    def segments_between(self, one: Indices, other: Indices) -> Indices:
        """Return the segment that joins each pair of nodes, or -1."""
        codes = np.sort(self.ends, axis=1) @ [2**31, 1]
        wanted = np.minimum(one, other).astype(np.int64) * 2**31 + np.maximum(one, other)
        order = np.argsort(codes)
        found = order[np.minimum(np.searchsorted(codes, wanted, sorter=order), len(codes) - 1)]
        return np.where(codes[found] == wanted, found, -1)


def place_boundary_nodes(
    paths: list[Ring], kept: list[Indices], spacing: Spacing, others: Array
) -> BoundaryNodes:
    """Place nodes at the kept vertices and between them, so that no node is in a segment's circle.

    A node's place is its distance along a true path.
    """
    arcs = [_divide(path, each, spacing) for path, each in zip(paths, kept, strict=True)]
    for _ in range(MOST_ROUNDS):
        boundary = _join(paths, kept, arcs)
        segments, shares = _intrusions(boundary, np.concatenate([boundary.points, others]))
        if not len(segments):
            return boundary
        path_of = np.repeat(np.arange(len(paths)), [len(arc) - 1 for arc in arcs])[segments]
        starts = np.concatenate([arc[:-1] for arc in arcs])
        new = starts[segments] + shares * boundary.lengths[segments]
        arcs = [np.sort(np.r_[arc, new[path_of == n]]) for n, arc in enumerate(arcs)]
    raise InputError(
        "the outline, or a line inside it, has a spike or a gap too thin to place nodes on; widen "
        "or remove it"
    )


def _distances(path: Ring, kept: Indices) -> Array:
    """Return the distance along the true path to each corner of the simplified one."""
    known = path.arc[kept]
    return np.append(known, known[0] + path.arc[-1]) if path.closed else known


def _position(path: Ring, kept: Indices, arc: Array) -> Array:
    """Return the points of the simplified path at these distances along the true one."""
    known = _distances(path, kept)
    return np.column_stack([np.interp(arc, known, each) for each in corners_of(path, kept).T])


def _divide(path: Ring, kept: Indices, spacing: Spacing) -> Array:
    """Divide each edge into steps that are equal when measured in local spacings."""
    corners = _distances(path, kept)
    fine = corners
    while True:  # Halve the steps until they follow the spacing closely.
        middles = (fine[:-1] + fine[1:]) / 2
        chords = np.linalg.norm(np.diff(_position(path, kept, fine), axis=0), axis=1)
        steps = chords / spacing(_position(path, kept, middles))
        if steps.max() < 0.47:
            break
        fine = np.sort(np.r_[fine, middles[steps >= 0.47]])
    count = np.concatenate([[0], np.cumsum(steps)])
    ends = np.interp(corners, fine, count)
    ticks = [
        np.linspace(start, end, max(int(end - start + 0.63), 1), endpoint=False)
        for start, end in pairwise(ends)
    ]
    return np.interp(np.concatenate([*ticks, ends[-1:]]), count, fine)


def _join(paths: list[Ring], kept: list[Indices], arcs: list[Array]) -> BoundaryNodes:
    """Join the nodes of all the paths. Where paths meet, or one closes, they share a node."""
    parts = []
    first = 0
    for path, each, arc in zip(paths, kept, arcs, strict=True):
        lengths = np.diff(arc)
        # Each end is looked up from just inside the segment, as the condition may change there.
        start, end = ((arc[:-1] + share * lengths) % path.arc[-1] for share in (1e-4, 1 - 1e-4))
        owners, from_along = path.condition(start - 1e-4 * lengths, start)
        along = np.column_stack([from_along, path.condition(end + 1e-4 * lengths, end)[1]])
        ends = first + np.arange(len(lengths))[:, None] + [0, 1]
        inner = np.full(len(lengths), not path.closed)
        parts.append((_position(path, each, arc), ends, inner, lengths, owners, along))
        first += len(arc)
    points, ends, *rest = map(np.concatenate, zip(*parts, strict=True))
    leaders = np.arange(len(points))
    same = KDTree(points).query_pairs(SAME, output_type="ndarray")
    np.minimum.at(leaders, same[:, 1], same[:, 0])
    distinct, numbers = np.unique(leaders, return_inverse=True)
    return BoundaryNodes(points[distinct], numbers[ends.astype(np.intp)], *rest)


def _intrusions(boundary: BoundaryNodes, nodes: Array) -> tuple[Indices, Array]:
    """Return the segments whose circle holds a node, and how far along each to split it.

    It is split opposite the node nearest its middle, which then lies outside both new circles. If
    that node is next along the boundary, round a sharp corner, its two sides are made equal.
    """
    middles, radii = boundary.circles
    first, second = boundary.ends.T
    distances, nearest = KDTree(nodes).query(middles, 3)
    distances[(nearest == first[:, None]) | (nearest == second[:, None])] = np.inf
    other = nearest[np.arange(len(middles)), distances.argmin(axis=1)]
    z = nodes @ [1, 1j]
    with np.errstate(all="ignore"):
        place = (z[other] - z[first]) / (z[second] - z[first])  # The segment runs from 0 to 1.
    beside = [boundary.segments_between(end, other) >= 0 for end in (first, second)]
    shares = np.select(beside, [np.abs(place), 1 - np.abs(1 - place)], place.real)
    intruded = (distances.min(axis=1) < (1 + 1e-9) * radii) & (np.abs(shares - 0.5) < 0.5 - 1e-7)
    return np.flatnonzero(intruded), shares[intruded]
