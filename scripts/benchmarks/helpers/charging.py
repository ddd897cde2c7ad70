"""A peer's time to an RMSE counts its mesh's bias, just as our own error counts our solver's.

The peers are run on one mesh, whose bias b is known. On it, the error e of a mean falls as the root
of the time after burn-in. To reach the RMSE E, the draws must make e^2 = E^2 - b^2. A finer mesh
has less bias, but dearer solves, and the peer is given whichever mesh is quickest. We let the bias
fall as the fourth power of the spacing. That is the best that these elements can do.
"""

import time

import numpy as np
from oracles.problems import PEER_CELLS, FemPosterior, reference

MESHES = (PEER_CELLS, 14, 16, 20, 24, 32, 40, 48)


def seconds_a_solve(dimension):
    """Time the log density on each of the meshes."""
    found, theta = [], reference(dimension)["mean"]
    for cells in MESHES:
        posterior, times = FemPosterior(dimension, cells), []
        for _ in range(15):
            start = time.perf_counter()
            posterior.value(theta)
            times.append(time.perf_counter() - start)
        found.append(float(np.median(times)))
    return found


def time_to(rmse, dimension, burn_in, end, costs):
    """Return the peer's seconds and solves, and the mesh that it should use.

    It had taken the (seconds, solves) of `burn_in`, and at the `end` had (seconds, solves, error).
    """
    exact, cells = reference(dimension), np.array(MESHES)
    bias = np.sqrt(np.mean((exact["coarse_mean"] - exact["mean"]) ** 2)) * (PEER_CELLS / cells) ** 4
    longer = end[2] ** 2 / np.maximum(rmse**2 - bias**2, 1e-30)
    seconds, solves = (burn_in[k] + (end[k] - burn_in[k]) * longer for k in (0, 1))
    seconds += solves * np.maximum(np.subtract(costs, costs[0]), 0)
    best = np.argmin(seconds)
    return seconds[best], solves[best], cells[best]
