"""The boundary nodes: those on a site's outline and holes.

No node may lie inside the circle that has two successive ones as its diameter. Then each
Voronoi cell is all on its own node's side of the boundary, however thin a notch is
(Gabriel's rule).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, InputError
from aquifer.flow.nodes.spacing import Spacing
from aquifer.site.edges import Ring

MOST_ROUNDS = 60  # Of splitting segments. By then, halving has reached the limit of rounding.


@dataclass(frozen=True)
class BoundaryNodes:
    """Segment i runs from node i to node `following[i]`, with the aquifer on its left.

    Attributes
    ----------
    lengths
        Of the stretch of the true ring that each segment stands for.
    owners, along
        As in a `Ring`, for each segment.
    """

    points: Array
    following: Indices
    lengths: Array
    owners: Indices
    along: Array

    @property
    def circles(self) -> tuple[Array, Array]:
        """The middle and half the length of each segment."""
        ends = self.points[self.following]
        return (self.points + ends) / 2, np.linalg.norm(ends - self.points, axis=1) / 2


def place_boundary_nodes(
    rings: list[Ring], kept: list[Indices], spacing: Spacing, wells: Array
) -> BoundaryNodes:
    """Nodes at the kept vertices and between them. A node's place is its distance round a ring."""
    arcs = [_divide(ring, each, spacing) for ring, each in zip(rings, kept, strict=True)]
    for _ in range(MOST_ROUNDS):
        boundary = _join_rings(rings, kept, arcs)
        segments, shares = _intrusions(boundary, np.concatenate([boundary.points, wells]))
        if not len(segments):
            return boundary
        ring_of = np.repeat(np.arange(len(rings)), [len(arc) for arc in arcs])[segments]
        new = np.concatenate(arcs)[segments] + shares * boundary.lengths[segments]
        arcs = [np.sort(np.r_[arc, new[ring_of == n]]) for n, arc in enumerate(arcs)]
    raise InputError(
        "the outline has a spike or a gap too thin to place nodes on; widen or remove it"
    )


def _position(ring: Ring, kept: Indices, arc: Array) -> Array:
    """The points of the simplified ring at these distances round the true one."""
    known = ring.arc[kept]
    corners = ring.vertices[kept].T
    return np.column_stack([np.interp(arc, known, each, period=ring.arc[-1]) for each in corners])


def _divide(ring: Ring, kept: Indices, spacing: Spacing) -> Array:
    """Divide each edge into steps that are equal when measured in local spacings."""
    corners = np.append(ring.arc[kept], ring.arc[kept[0]] + ring.arc[-1])
    fine = corners
    while True:  # Halve the steps until they follow the spacing closely.
        middles = (fine[:-1] + fine[1:]) / 2
        chords = np.linalg.norm(np.diff(_position(ring, kept, fine), axis=0), axis=1)
        steps = chords / spacing(_position(ring, kept, middles))
        if steps.max() < 0.47:
            break
        fine = np.sort(np.r_[fine, middles[steps >= 0.47]])
    count = np.concatenate([[0], np.cumsum(steps)])
    ends = np.interp(corners, fine, count)
    ticks = [
        np.linspace(start, end, max(int(end - start + 0.63), 1), endpoint=False)
        for start, end in pairwise(ends)
    ]
    return np.interp(np.concatenate(ticks), count, fine)


def _join_rings(rings: list[Ring], kept: list[Indices], arcs: list[Array]) -> BoundaryNodes:
    parts = []
    first = 0
    for ring, each, arc in zip(rings, kept, arcs, strict=True):
        lengths = np.diff(arc, append=arc[0] + ring.arc[-1])
        # Each end is looked up from just inside the segment, as the condition may change there.
        start, end = ((arc + share * lengths) % ring.arc[-1] for share in (1e-4, 1 - 1e-4))
        owners, from_along = ring.condition(start - 1e-4 * lengths, start)
        along = np.column_stack([from_along, ring.condition(end + 1e-4 * lengths, end)[1]])
        following = first + np.roll(np.arange(len(arc)), -1)
        parts.append((_position(ring, each, arc), following, lengths, owners, along))
        first += len(arc)
    return BoundaryNodes(*map(np.concatenate, zip(*parts, strict=True)))


def _intrusions(boundary: BoundaryNodes, nodes: Array) -> tuple[Indices, Array]:
    """The segments whose circle holds a node, and how far along each to split it.

    It is split opposite the node nearest its middle, which then lies outside both new circles. If
    that node is next along the boundary, round a sharp corner, its two sides are made equal.
    """
    middles, radii = boundary.circles
    first = np.arange(len(middles))
    second = boundary.following
    distances, nearest = KDTree(nodes).query(middles, 3)
    distances[(nearest == first[:, None]) | (nearest == second[:, None])] = np.inf
    other = nearest[first, distances.argmin(axis=1)]
    z = nodes @ [1, 1j]
    place = (z[other] - z[first]) / (z[second] - z[first])  # The segment runs from 0 to 1.
    beside = [other == np.argsort(second), other == second[second]]
    shares = np.select(beside, [np.abs(place), 1 - np.abs(1 - place)], place.real)
    segments = np.flatnonzero(distances.min(axis=1) < (1 + 1e-9) * radii)
    return segments, shares[segments]
