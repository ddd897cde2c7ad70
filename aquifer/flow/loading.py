"""This loads the compiled loops of finite volumes before they are needed.

The first call of a loop takes a quarter of a second, or a few seconds if it must be compiled.
"""

import numpy as np

from aquifer.flow.graph import CellGraph


def load_compiled() -> None:
    """Call each compiled loop once, on a problem with two nodes."""
    nodes, ones = np.arange(2), np.ones(2)
    graph = CellGraph(2, nodes[None], ones[1:], nodes)
    c, pullback = graph.conductance(ones)
    graph.factorise(c, c, pullback(c)).solve(ones)
    graph.gradient_in_conductance(ones, ones)
