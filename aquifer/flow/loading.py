"""Loading the solvers' compiled loops ahead of need.

The first call of one takes a quarter of a second; or if it has to be compiled, a few seconds.
"""

import numpy as np

from aquifer.flow.band import Band
from aquifer.flow.graph import CellGraph


def load_compiled() -> None:
    """Call each compiled loop once, on a problem with two nodes."""
    nodes, ones = np.arange(2), np.ones(2)
    solve = Band(nodes, nodes, 2).factorise(ones)
    solve(solve(ones, False), True)
    graph = CellGraph(2, nodes[None], ones[1:], nodes)
    c, pullback = graph.conductance(ones)
    graph.factorise(c, c, pullback(c)).solve(ones)
