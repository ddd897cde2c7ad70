"""The head has a logarithm round each well, and this puts back what the nodes miss of it.

Near a well of rate Q the head is a smooth function plus (Q / kappa) S, with S = -log(r) / 2 pi. No
rule gets the flow of S right, but the true flow across a face is known: Q times the share of a full
turn that the face takes up, as seen from the well. So each rule's error on S is added back. That
does not depend on kappa, and makes the rules exact for a well in uniform ground. Beyond the
edge of the well's zone the head is not S, so nothing is added there.

For unconfined flow, all this holds for the potential in place of the head.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.voronoi import VoronoiCells

REACH = 8.0  # The corrections reach this many of the widest spacings. Further out, S is smooth.
NEAR_REACH = 3.0  # This shorter reach is in spacings at the well itself.
NODE_RADIUS = 0.16  # At the well's own node, S is taken this many spacings away (Peaceman, 1978).


def missed_flow(
    nodes: Nodes, cells: VoronoiCells, rule: Callable[[Array], Array]
) -> sparse.csr_array:
    """Return the matrix from the wells' rates to the flow that a `rule` for unit kappa misses."""
    start, end = (cells.on_faces(share) @ [1, 1j] for share in (0, 1))
    columns = []
    for (well, at_nodes), own in zip(logarithms(nodes), in_zone(nodes, cells.patches), strict=True):
        exact = np.angle((end - well) / (start - well)) / (2 * np.pi)
        r = np.abs((start + end) / 2 - well)
        columns.append(_faded(r / (REACH * nodes.spacing.widest), own * (exact - rule(at_nodes))))
    return _side_by_side(columns, len(start))


def missed_head(
    nodes: Nodes,
    places: Array,
    patches: Indices,
    reading: sparse.csr_array,
    *,
    only_near: bool = False,
) -> sparse.csr_array:
    """Return the matrix from each well's Q / kappa to the head that interpolation misses at the
    places.

    Early in a transient the head is no logarithm far from the well, so we may want it `only_near`.
    """
    columns = []
    # In a stretched frame a bore is an ellipse. It acts as a circle with the mean of its two radii.
    oval = np.linalg.svd(nodes.frame.axes)[1].mean() if nodes.site.anisotropy else 1.0
    wells = zip(logarithms(nodes), in_zone(nodes, patches), nodes.site.wells, strict=True)
    spacings = nodes.spacing(nodes.points[nodes.wells])
    for ((_, at_nodes), own, given), spacing in zip(wells, spacings, strict=True):
        r = np.linalg.norm(places - nodes.frame.local(np.array([given.x, given.y])), axis=1)
        bore = (given.radius or 0.0) * oval / nodes.frame.size
        exact = -np.log(np.maximum(r, bore)) / (2 * np.pi)
        reach = NEAR_REACH * spacing if only_near else REACH * nodes.spacing.widest
        columns.append(_faded(r / reach, own * (exact - reading @ at_nodes)))
    return _side_by_side(columns, len(places))


def in_zone(nodes: Nodes, patches: Indices) -> Iterator[Mask]:
    """Yield, for each well, which of these patches are in the same piece of a zone as it is."""
    regions = nodes.regions[1]
    for patch in nodes.patches.sides[1][nodes.well_sides]:
        yield regions[patches] == regions[patch]


def logarithms(nodes: Nodes) -> Iterator[tuple[complex, Array]]:
    """Yield each well's place as a complex number, and its S at the nodes."""
    z = nodes.points @ [1, 1j]
    for node in nodes.wells:
        r = np.abs(z - z[node])
        r[node] = NODE_RADIUS * np.partition(r, 6)[1:7].mean()
        yield z[node], -np.log(r) / (2 * np.pi)


def _faded(distance_in_reaches: Array, values: Array) -> sparse.csc_array:
    fade = np.exp(-(distance_in_reaches**4))
    return sparse.csc_array((np.where(fade > 1e-6, fade, 0) * values)[:, None])


def _side_by_side(columns: list[sparse.csc_array], rows: int) -> sparse.csr_array:
    return sparse.hstack([sparse.csc_array((rows, 0)), *columns], format="csr")
