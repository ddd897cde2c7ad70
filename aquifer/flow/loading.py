"""Loading the solvers' compiled loops ahead of need.

The first call of one takes a quarter of a second; or if it has to be compiled, a few seconds.
"""

import numpy as np
from scipy import sparse

from aquifer.flow.band import Band
from aquifer.flow.finite_volume.factors import Pattern
from aquifer.flow.fused import FusedRows, Pairs


def load_compiled() -> None:
    """Call each, on two nodes."""
    nodes, ones = np.arange(2), np.ones(2)
    solve = Band(nodes, nodes, 2).factorise(ones)
    solve(solve(ones, False), True)
    Pattern(nodes[None], nodes).factorise(-ones[1:], -ones[1:], 2 * ones).solve(ones)
    for product in (FusedRows(sparse.eye_array(2), 1), Pairs(nodes[None], 2, 1)):
        product.back(product(ones))
