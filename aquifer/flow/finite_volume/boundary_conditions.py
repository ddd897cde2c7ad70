"""A site's boundary conditions and sources, as linear maps from its `forcing` to its cells.

Each segment of the rim has two halves, and each half belongs to the cell of the node at its end.
"""

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear, Pullback
from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.placement import Scatter
from aquifer.site.site import Site


class Conditions:
    """What is given. Across a half that has no fixed head, the inflow is gain - leakance * w.

    Attributes
    ----------
    free
        The nodes whose head is unknown.
    to_cells, to_boundaries
        These add up values on the halves.
    shared
        This shares out values on the cells of fixed head among their halves.
    """

    def __init__(self, nodes: Scatter, areas: Array) -> None:
        site, rim = nodes.site, nodes.rim
        node = np.r_[np.arange(len(rim.points)), rim.following]
        owner, length = np.tile(rim.owners, 2), np.tile(rim.lengths, 2) * nodes.frame.size / 2
        kind = np.array([boundary.kind for boundary in site.boundaries] + ["sealed"])[owner]
        at_node = rim.along.T.ravel()
        at_middle = (3 * at_node + rim.along[:, ::-1].T.ravel()) / 4

        count, width = len(nodes.points), len(site.forcing)
        to_cells = _placed(node, 1.0, count)
        to_boundaries = _placed(np.maximum(owner, 0), owner >= 0, len(site.boundaries))
        # Where two fixed-head boundaries meet, the node's head and its outflow are shared.
        fixed, river = kind == "head", kind == "river"
        whole = to_cells @ (fixed * length)
        shares = _placed(node, fixed * length / np.where(fixed, whole[node], 1), count)
        self.free = np.flatnonzero(whole == 0)
        self.to_cells, self.to_boundaries = Linear(to_cells), Linear(to_boundaries)
        self.shared = Linear(shares.T)

        # The recharge that simplifying the outline cuts off, or adds, is spread over the cells.
        rain = areas * site.polygon.area / areas.sum()
        sources = _placed(np.repeat(site.slots["recharge", 0], count), rain, width).T
        sources += _placed(nodes.wells, 1.0, count) @ _placed(site.slots["rates", 0], 1.0, width).T
        maps = [
            shares @ _profile(site, owner, at_node, fixed),
            sources,
            sparse.diags_array(length) @ _profile(site, owner, at_middle, kind == "flux"),
            _profile(site, owner, at_node, river),
            _placed(site.slots["conductances", 0][owner], river * length, width).T,
        ]
        self._maps = Linear(sparse.vstack(maps))
        self._ends = np.cumsum([each.shape[0] for each in maps[:-1]])

    def terms(self, forcing: Array) -> tuple[tuple[Array, ...], Pullback]:
        """The fixed heads and the sources of each cell; the gain and the leakance of each half."""
        fixed, sources, inflow, stage, leakance = np.split(self._maps(forcing), self._ends)

        def pullback(cotangents: tuple[Array, ...]) -> Array:
            d_fixed, d_sources, d_gain, d_leakance = cotangents
            parts = d_fixed, d_sources, d_gain, d_gain * leakance, d_leakance + d_gain * stage
            return self._maps.back(np.concatenate(parts))

        return (fixed, sources, inflow + leakance * stage, leakance), pullback


def _profile(site: Site, owner: Indices, along: Array, chosen: Mask) -> sparse.csr_array:
    """The matrix from the forcing to the owner's value at each place, or 0 if it is not chosen."""
    slots = [site.slots["values", number] for number in range(len(site.boundaries))]
    first, last = np.array([(each[0], each[-1]) for each in slots])[owner].T
    below, share = np.divmod(first + along * (last - first), 1)
    sides = (below, 1 - share), (np.minimum(below + 1, last), share)
    left, right = (_placed(at.astype(np.intp), chosen * w, len(site.forcing)) for at, w in sides)
    return (left + right).T


def _placed(rows: Indices, values: Array | Mask | float, height: int) -> sparse.csr_array:
    """The matrix with one entry in each column, in these rows."""
    entries = np.ones(len(rows)) * values, (rows, np.arange(len(rows)))
    matrix = sparse.csr_array(entries, shape=(height, len(rows)))
    matrix.eliminate_zeros()
    return matrix
