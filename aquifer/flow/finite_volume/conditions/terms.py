"""This turns a site's boundary conditions and sources into linear maps from its forcing to its
cells.

A boundary comes in pieces, one for each cell that it touches: half a segment between boundary
nodes, or the cell's part of an area. A Dirichlet condition fixes the head of a piece's node. Across
any other piece,

    outflow = leakance (max(w, bed) - stage) - flux,

which is a Neumann condition if the leakance is 0, and otherwise a Robin condition: a river. Most
pieces have no bed. A drain is a river whose bed is at its stage.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear
from aquifer.base import Array, Indices, InputError, Mask
from aquifer.flow.finite_volume.conditions.pieces import (
    along_segments,
    area_owners,
    one_in_each_column,
    over_areas,
    recharge_columns,
)
from aquifer.flow.finite_volume.ramp import ramp
from aquifer.flow.finite_volume.water_table import FLATTEST
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.voronoi import VoronoiCells
from aquifer.site.boundaries import LEAKY
from aquifer.site.site import Forcing, Site

BED_ROUNDING = 1e-3  # max(w, bed) is rounded over this share of the range of the given heads.
SAMPLES = 8  # The stage is averaged over this many points along a piece.


class Terms(NamedTuple):
    """This holds each cell's fixed head or 0, each piece's flux and stage, and each bed's level."""

    fixed_heads: Array
    flux: Array
    stage: Array
    bed: Array


def bed_width(site: Site) -> float:
    return BED_ROUNDING * max(site.head_range, FLATTEST * site.size)


class BoundaryConditions:
    """These are the boundaries, wells and recharge, laid out on the nodes.

    With `line_means`, a piece of a river takes its mean stage and bed, to go with its mean head.

    Attributes
    ----------
    free
        The nodes whose head is unknown.
    nodes, owners, extents, have_heads
        For each piece: its node, its boundary, its length or area, and whether it has a head.
    area_owners
        For each patch, the boundary whose area it lies in, or -1.
    bedded
        The pieces that have a bed.
    to_cells, to_boundaries
        These add up values on the pieces.
    shared
        This shares out values on the cells of fixed head among their pieces.
    leakance
        This takes each boundary's conductance per unit length or area to each piece's.
    """

    def __init__(self, nodes: Nodes, cells: VoronoiCells, *, line_means: bool = False) -> None:
        site = nodes.site
        count = len(nodes.points)
        self.area_owners = area_owners(nodes)
        parts = [along_segments(nodes), *over_areas(nodes, cells, self.area_owners)]
        node, owner, extent, at_node, at_middle = map(np.concatenate, zip(*parts, strict=True))
        for number in np.setdiff1d(np.arange(len(site.boundaries)), owner):
            if site.boundaries[number].is_inner:
                raise InputError(
                    f"{site.boundaries[number]} is too small for the nodes, or lies under later "
                    "boundaries"
                )
        kind = site.edge_kinds[owner]
        fixed, flux, leaky = kind == "head", kind == "flux", np.isin(kind, LEAKY)

        to_cells = one_in_each_column(node, 1.0, count)
        to_boundaries = one_in_each_column(owner, 1.0, len(site.boundaries))
        # Where two fixed-head boundaries meet, the node's head and its outflow are shared.
        fixed_extent = to_cells @ (fixed * extent)
        shares = one_in_each_column(
            node, fixed * extent / np.where(fixed, fixed_extent[node], 1), count
        )
        self.free = np.flatnonzero(fixed_extent == 0)
        self.nodes, self.owners, self.extents, self.have_heads = node, owner, extent, ~flux
        self.to_cells = Linear(to_cells)
        self.to_boundaries = Linear(to_boundaries)
        self.shared = Linear(shares.T)
        self.leakance = Linear(sparse.diags_array(leaky * extent) @ to_boundaries.T)
        self._recharge = recharge_columns(nodes, cells)
        self._wells = nodes.wells

        # The four maps from the boundaries' values and beds are stacked, for one product.
        beds, total = _bed_knots(site)
        self.bedded = np.flatnonzero(np.array([len(each) > 0 for each in beds])[owner])
        self._width = bed_width(site)
        of_beds = at_middle if line_means else at_node
        profiles = [
            shares @ _profile(site.knots, total, owner, at_node, fixed),
            sparse.diags_array(extent) @ _profile(site.knots, total, owner, at_middle, flux),
            _stages(site.knots, total, owner, at_node, at_middle, leaky, means=line_means),
            _profile(beds, total, owner[self.bedded], of_beds[self.bedded], leaky[self.bedded]),
        ]
        self._profiles = Linear(sparse.vstack(profiles))
        starts = np.cumsum([0, *(each.shape[0] for each in profiles)])
        self._parts = list(map(slice, starts[:-1], starts[1:]))
        self._values = site.value_starts[-1]

    def terms(self, forcing: Forcing) -> tuple[Array, Terms]:
        """Return what the recharge and the wells add to each cell, and the boundaries' terms."""
        stacked = self._profiles(np.concatenate([forcing.values, forcing.beds], axis=-1))
        sources = np.zeros((len(self._recharge), *forcing.rates.shape[:-1])).T
        sources += self._recharge @ forcing.recharge
        sources[..., self._wells] += forcing.rates
        return sources, Terms(*(stacked[..., part] for part in self._parts))

    def terms_back(self, d_sources: Array, d_terms: Terms) -> Forcing:
        """Apply the transpose of `terms`.

        All the steady states share the boundaries and the recharge.
        """
        d_numbers = self._profiles.back(_over_rows(np.concatenate(d_terms, axis=-1)))
        return Forcing(
            recharge=_over_rows(d_sources) @ self._recharge,
            rates=d_sources[..., self._wells],
            values=d_numbers[: self._values],
            beds=d_numbers[self._values :],
        )

    def wetness(self, head: Array, terms: Terms) -> tuple[Array, Array]:
        """Return how wet each piece with a bed is, from 0 to 1, and the slope of that in w."""
        wet, slope = ramp(head[self.nodes[self.bedded]] - terms.bed, self._width, 1, 2)
        return wet, slope

    def excess(self, head: Array, terms: Terms) -> tuple[Array, Array | float]:
        """Return max(w, bed) - stage on each piece, and its slope in w."""
        levels = head[..., self.nodes]
        if not len(self.bedded):
            return levels - terms.stage, 1.0
        wet = np.ones(len(levels))
        above, wet[self.bedded] = ramp(levels[self.bedded] - terms.bed, self._width, 0, 1)
        levels[self.bedded] = terms.bed + above
        return levels - terms.stage, wet


def _over_rows(values: Array) -> Array:
    return values.sum(axis=0) if values.ndim > 1 else values


def _bed_knots(site: Site) -> tuple[list[Indices], int]:
    """Return the beds' knots, as `Site.knots` has the values', and the count of both together."""
    count = int(site.value_starts[-1])
    knots = []
    for each, own in zip(site.boundaries, site.knots, strict=True):
        knots.append(own if each.kind == "drain" else count + np.arange(len(each.beds)))
        count += len(each.beds)
    return knots, count


def _stages(
    each: list[Indices],
    count: int,
    owner: Indices,
    at_node: Array,
    at_middle: Array,
    leaky: Mask,
    *,
    means: bool,
) -> sparse.csr_array:
    """Return the matrix that gives each piece's stage.

    The stage at its node gives the exact leakage, if the stage runs straight to the next node.

    If a knot between two nodes bends the stage, its mean height above that chord is added.
    If we want the `means`, each piece gets its mean stage instead.
    """

    def at(share: float) -> sparse.csr_array:
        """Return the stage at this share of the way along the segment, whose first half is the
        piece.
        """
        along = np.clip(at_node + 4 * share * (at_middle - at_node), 0, 1)
        return _profile(each, count, owner, along, leaky)

    mean = reduce(add, map(at, (np.arange(SAMPLES) + 0.5) / (2 * SAMPLES))) / SAMPLES
    return mean if means else at(0) + mean - (3 * at(0) + at(1)) / 4


def _profile(
    each: list[Indices], count: int, owner: Indices, along: Array, chosen: Mask
) -> sparse.csr_array:
    """Return the matrix from `count` numbers to the owner's value at each place, or 0 if not
    chosen.

    Each boundary's values are those at its knots, joined by straight lines.
    """
    knots = np.concatenate(each)
    starts = np.cumsum([0, *map(len, each)])
    first = starts[:-1][owner]
    last = starts[1:][owner] - 1
    below, share = np.divmod(first + along * (last - first), 1)
    above = np.minimum(below + 1, last)
    left = one_in_each_column(knots[below.astype(np.intp)], chosen * (1 - share), count)
    right = one_in_each_column(knots[above.astype(np.intp)], chosen * share, count)
    return (left + right).T
