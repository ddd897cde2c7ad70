"""A sink that takes only a share of the passing water ends only that share of the paths.

Over an area that takes q per unit area, the water in a stream tube with the discharge Q per unit
width is lost at the rate q / Q per unit length. Across a line that takes q per unit length, the
share q / Q_n is lost, where Q_n is the discharge across it. So the share that is still flowing is

    exp(-loss),    where    loss = integral of q / Q ds - sum of log(1 - q / Q_n).

Each particle stands for one thread of its stream tube, at a share u of the way through it, and ends
when the loss reaches -log u. The shares are spread evenly over the starts and over the draws.
"""

from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import FiniteVolumes


class Sinks(NamedTuple):
    """This holds what the boundaries take, with a row for each flow, in the site's own frame.

    `per_area` has an entry for each triangle, which is infinite under a fixed head. `per_length`
    has one for each segment of a line, and then a 0 for the edges that are on none.
    """

    per_area: Array
    per_length: Array


def find_sinks(scheme: FiniteVolumes, flows: NodalFlow) -> Sinks:
    nodes, conditions = scheme.nodes, scheme.conditions
    patches, size = nodes.patches, nodes.frame.size
    rates = flows.outflows / conditions.extents

    # The first pieces are the halves of the segments that have a condition.
    owned = np.flatnonzero(nodes.boundary.owners >= 0)
    halves = rates[:, : 2 * len(owned)].reshape(len(rates), 2, -1)
    per_length = np.zeros((len(rates), len(nodes.boundary.owners) + 1))
    per_length[:, owned] = (nodes.segment_lengths / nodes.boundary.lengths)[owned] * halves.mean(1)

    per_area = np.zeros((len(rates), len(patches.triangles)))
    owners = conditions.area_owners[patches.of_triangles]
    for owner in np.unique(owners[owners >= 0]):
        at_nodes = conditions.to_cells(rates * (conditions.owners == owner))
        is_fixed = nodes.site.boundaries[owner].kind == "head"
        own = size**2 * at_nodes[:, patches.triangles[owners == owner]].mean(axis=2)
        per_area[:, owners == owner] = np.inf if is_fixed else own
    return Sinks(np.maximum(per_area, 0), np.maximum(per_length, 0))


def allowed_losses(starts: Array, shifts: Array) -> Array:
    """Return -log u for each flow and each of the (n, 2) `starts`, in the site's own frame.

    The multiples of an irrational number fall evenly between whole numbers (Weyl, 1916), so starts
    on a line or a grid get even shares. Each flow moves them on by its own one of the `shifts`.
    """
    shares = (shifts[:, None] + starts @ (1e4 * np.sqrt([2, 3]))) % 1
    return -np.log1p(-shares)
