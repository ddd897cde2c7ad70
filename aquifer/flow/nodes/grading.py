"""Grading puts the nodes where they make the least error in all, given each cell's error.

If a cell with the error e is cut into n, they make about e / n together. For a given total of
nodes, the sum of those is least when n is in proportion to sqrt(e).
"""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from aquifer.base import Array
from aquifer.flow.nodes.placement import LATTICE, Nodes
from aquifer.flow.nodes.spacing import FINEST, GROWTH, Grading

# A cell may become between these numbers of cells. The map of errors is too rough to go further.
FEWEST_PARTS, MOST_PARTS = 0.7, 30.0
WIDEST_AREA = 0.1  # At most this share of the site may get closer nodes than it needs.
# A place is graded if it needs less than this share of the spacing that it has.
GRADED_BELOW = 0.75


def grade(nodes: Nodes, errors: Array, count: float, widest: float) -> tuple[int, Grading]:
    """Grade about `count` nodes, no further apart than `widest`.

    Also return how many that comes to.
    """
    points = nodes.points
    spacing = nodes.spacing(points)
    around = KDTree(points).query(points, 7)[1]
    needs = np.sqrt(errors + errors[around].mean(axis=1))
    needs = needs / needs.max() + 1e-9
    fewest = np.maximum((spacing / widest) ** 2, FEWEST_PARTS)

    def parts(log_scale: float) -> Array:
        return np.clip(np.exp(log_scale) * needs, fewest, MOST_PARTS)

    log_scale = brentq(lambda each: parts(each).sum() - count, -10, 30)
    wanted = np.maximum(spacing / np.sqrt(parts(log_scale)), FINEST * widest)
    widest = np.quantile(wanted, 1 - WIDEST_AREA, weights=spacing**2, method="inverted_cdf")

    # The neediest places come first, and each also serves those round it.
    reached = np.full(len(points), widest)
    chosen = []
    for at in np.argsort(wanted, kind="stable"):
        if wanted[at] < GRADED_BELOW * reached[at]:
            chosen.append(at)
            distances = np.linalg.norm(points - points[at], axis=1)
            reached = np.minimum(reached, wanted[at] + GROWTH * distances)
    even = 1 / (widest**2 * LATTICE[1, 1])
    total = int(max(np.sum((spacing / reached) ** 2), even))
    return total, Grading(points[chosen], wanted[chosen] / widest, GROWTH / widest, even / total)
