"""Nodes in rows and columns on a rectangle, for collocation at points."""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array, Indices
from aquifer.flow.rectangle.geometry import Rectangle


@dataclass(frozen=True)
class Nodes:
    """Points that cover a site, and the condition that holds at each.

    Attributes
    ----------
    points, spacing
        The nodes, (n, 2), and the typical distance between neighbours.
    fixed, heads
        The nodes on fixed-head edges, and the heads there.
    sealed, normals
        The other nodes on no-flow edges, and the outward normals there. A node where two such
        edges meet is listed once for each.
    """

    site: Rectangle
    points: Array
    spacing: float
    fixed: Indices
    heads: Array
    sealed: Indices
    normals: Array

    @property
    def free(self) -> Indices:
        """The nodes whose head is unknown."""
        return np.setdiff1d(np.arange(len(self.points)), self.fixed)


def place_nodes(site: Rectangle, count: int) -> Nodes:
    """About `count` nodes."""
    edges, lengths = site.edges, site.lengths
    spacing = np.sqrt(site.area) / (np.sqrt(count) - 1)
    ticks = [np.linspace(0, 1, max(round(length / spacing), 6) + 1) for length in lengths[:2]]
    s, t = (grid.ravel() for grid in np.meshgrid(*ticks))
    points = site.outline[0] + np.outer(s, edges[0]) + np.outer(t, edges[1])

    on_edge = np.array([t == 0, s == 1, t == 1, s == 0])
    along_edge = [s, t, 1 - s, 1 - t]
    head = np.full(len(points), np.nan)
    for edge, ends in site.heads.items():
        head[on_edge[edge]] = np.interp(along_edge[edge][on_edge[edge]], (0, 1), ends)
    fixed = np.flatnonzero(~np.isnan(head))
    sealed_edge, sealed = np.nonzero(on_edge & np.isnan(head))
    return Nodes(site, points, spacing, fixed, head[fixed], sealed, site.normals[sealed_edge])
