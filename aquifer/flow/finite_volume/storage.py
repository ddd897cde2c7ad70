"""Storage enters the steady equations as a leak.

The Laplace transform turns S dw/dt into p S w. So for each shift p, a cell loses

    p x capacity x its mean head,        capacity = the integral of S over the cell.

As for leakage, the balance takes the head at the node, and the rest of the mean is a defect.
"""

from dataclasses import dataclass

import numpy as np

from aquifer._support.adjoint import Linear
from aquifer.base import Array
from aquifer.flow.finite_volume.conditions.leakage import cell_means, side_quadrature
from aquifer.flow.finite_volume.conditions.pieces import one_in_each_column
from aquifer.flow.nodes.placement import Nodes
from aquifer.flow.nodes.voronoi import VoronoiCells


class CellStorage:
    """This holds what storage needs of the cells, whatever the storativity is.

    Attributes
    ----------
    areas, capacity
        The area of each cell, and the map from S at the field's points to the capacities.
    of_heads, of_strengths
        Together these give each cell's mean head, less the head at its node.
    """

    def __init__(self, nodes: Nodes, cells: VoronoiCells, *, with_means: bool) -> None:
        cell, count = nodes.patches.sides[0], len(nodes.points)
        areas = side_quadrature(nodes, cells)[0]
        areas *= nodes.site.polygon.area / areas.sum()
        self.capacity = Linear(one_in_each_column(cell, areas, count))
        self.areas = np.bincount(cell, areas)
        if with_means:
            sides = np.arange(len(cell))
            self.of_heads, self.of_strengths = map(
                Linear, cell_means(nodes, cells, sides, cell, count)
            )


@dataclass(frozen=True)
class Storing:
    """This holds the `capacity` of each cell, and the shift p for each row of a solve, as a column.

    The rows go through the same `count` shifts again and again, once for each source.
    """

    capacity: Array
    shifts: Array | float
    count: int = 0
