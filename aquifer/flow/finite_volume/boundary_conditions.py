"""A site's boundary conditions and sources, as linear maps from its forcing to its cells.

Each segment between boundary nodes has two halves, and each half belongs to the cell of the node at
its end. A Dirichlet condition fixes that node's head. Across any other half,

    inflow = flux + leakance (stage - w),

which is a Neumann condition if the leakance is 0, and otherwise a Robin condition: a river.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear
from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.placement import Nodes
from aquifer.site.site import Forcing, Site


class Terms(NamedTuple):
    """For each cell, its fixed head or 0, and its sources. For each half, its flux and stage."""

    fixed_heads: Array
    sources: Array
    flux: Array
    stage: Array


class BoundaryConditions:
    """What is given, laid out on the nodes.

    Attributes
    ----------
    free
        The nodes whose head is unknown.
    to_cells, to_boundaries
        These add up values on the halves.
    shared
        This shares out values on the cells of fixed head among their halves.
    leakance
        From each boundary's conductance per unit length to each half's.
    """

    def __init__(self, nodes: Nodes, areas: Array) -> None:
        site, boundary = nodes.site, nodes.boundary
        count = len(nodes.points)
        # For each half: its node, its boundary, its length, and how far along that boundary it is.
        node = np.r_[np.arange(len(boundary.points)), boundary.following]
        owner = np.tile(boundary.owners, 2)
        length = np.tile(boundary.lengths, 2) * nodes.frame.size / 2
        at_node = boundary.along.T.ravel()
        at_middle = (3 * at_node + boundary.along[:, ::-1].T.ravel()) / 4
        fixed, flux, river = (site.edge_kinds[owner] == kind for kind in ("head", "flux", "river"))

        to_cells = _one_in_each_column(node, 1.0, count)
        to_boundaries = _one_in_each_column(np.maximum(owner, 0), owner >= 0, len(site.boundaries))
        # Where two fixed-head boundaries meet, the node's head and its outflow are shared.
        fixed_length = to_cells @ (fixed * length)
        shares = _one_in_each_column(
            node, fixed * length / np.where(fixed, fixed_length[node], 1), count
        )
        self.free = np.flatnonzero(fixed_length == 0)
        self.to_cells = Linear(to_cells)
        self.to_boundaries = Linear(to_boundaries)
        self.shared = Linear(shares.T)
        self.leakance = Linear(sparse.diags_array(river * length) @ to_boundaries.T)

        # The recharge that simplifying the outline cuts off, or adds, is spread over the cells.
        self._areas = areas * site.polygon.area / areas.sum()
        self._wells = nodes.wells
        # The three maps from the boundaries' values are stacked, so one product applies them all.
        profiles = [
            shares @ _profile(site, owner, at_node, fixed),
            sparse.diags_array(length) @ _profile(site, owner, at_middle, flux),
            _profile(site, owner, at_node, river),
        ]
        self._profiles = Linear(sparse.vstack(profiles))
        self._ends = [count, count + len(node)]

    def terms(self, forcing: Forcing) -> Terms:
        fixed_heads, flux, stage = np.split(self._profiles(forcing.values), self._ends)
        sources = self._areas * forcing.recharge
        sources[self._wells] += forcing.rates
        return Terms(fixed_heads, sources, flux, stage)

    def terms_back(self, gradient: Terms) -> Forcing:
        """The transpose of `terms`."""
        profiles = np.concatenate([gradient.fixed_heads, gradient.flux, gradient.stage])
        return Forcing(
            recharge=np.array([self._areas @ gradient.sources]),
            rates=gradient.sources[self._wells],
            values=self._profiles.back(profiles),
        )


def _profile(site: Site, owner: Indices, along: Array, chosen: Mask) -> sparse.csr_array:
    """The matrix from `Forcing.values` to the owner's value at each place, or 0 if not chosen."""
    knots = np.concatenate(site.knots)
    starts = np.cumsum([0, *map(len, site.knots)])
    first = starts[:-1][owner]
    last = starts[1:][owner] - 1
    below, share = np.divmod(first + along * (last - first), 1)
    above = np.minimum(below + 1, last)
    count = site.value_starts[-1]
    left = _one_in_each_column(knots[below.astype(np.intp)], chosen * (1 - share), count)
    right = _one_in_each_column(knots[above.astype(np.intp)], chosen * share, count)
    return (left + right).T


def _one_in_each_column(
    rows: Indices, values: Array | Mask | float, height: int
) -> sparse.csr_array:
    """The matrix with one entry in each column, in these rows."""
    entries = np.ones(len(rows)) * values, (rows, np.arange(len(rows)))
    matrix = sparse.csr_array(entries, shape=(height, len(rows)))
    matrix.eliminate_zeros()
    return matrix
