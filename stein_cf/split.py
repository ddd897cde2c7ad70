"""The paper's estimator: fit on the leading draws, and average the residual over the rest."""

from dataclasses import dataclass

import numpy as np

from stein_cf.boundary import Boundary
from stein_cf.draws import Draws, stacked
from stein_cf.fit import best_bandwidth, interpolate
from stein_cf.kernels import Kernel
from stein_cf.result import Array
from stein_cf.stein import SteinPoints, pairs, stein_points

MOST_FITTED = 2000  # The fit is cubic in this; beyond it, the fitted draws are thinned.
MOST_SEARCHED = 800  # Likewise for the search for a bandwidth, which fits many times.
FEWEST_FITTED = 3
FEWEST_HELD_OUT = 2
BLOCK = 500  # Held-out draws evaluated at a time.


class TooFewDraws(ValueError):
    """The split leaves too little to fit on, or to average over."""


@dataclass(frozen=True)
class Options:
    """The arguments of `estimate` that shape the control functional."""

    kernel: Kernel
    boundary: Boundary
    bandwidth: float | None
    fraction: float
    constant: float


def split_residuals(draws: Draws, options: Options) -> Array:
    """f minus the control functional, on the held-out draws: (chains, draws, integrands).

    The held-out draws keep their repeats and play no part in the fit, so the residuals have the
    same expectation as f, and their scatter is an honest measure of the error.
    """
    cut = int(options.fraction * draws.x.shape[1] + 1e-9)
    fitted, held_out = draws.part(slice(cut)).distinct(MOST_FITTED), draws.part(slice(cut, None))
    if fitted.x.shape[1] < FEWEST_FITTED or held_out.x.shape[1] < FEWEST_HELD_OUT:
        raise TooFewDraws(
            f"split={options.fraction:g} leaves {fitted.x.shape[1]} distinct draws of x to fit on "
            f"and {held_out.x.shape[1]} a chain to average over; "
            f"at least {FEWEST_FITTED} and {FEWEST_HELD_OUT} are needed"
        )
    spread = stacked(fitted.x).std(axis=0)
    spread[spread == 0] = 1

    def locate(part: Draws) -> SteinPoints:
        x = stacked(part.x)
        return stein_points(x, stacked(part.score), *options.boundary(x, *part.box, spread))

    bandwidth = options.bandwidth
    if bandwidth is None:
        few = fitted.distinct(MOST_SEARCHED)
        among = pairs(locate(few), locate(few))
        bandwidth = best_bandwidth(among, options.kernel, stacked(few.f), options.constant)
    centres, points = locate(fitted), locate(held_out)
    gram = pairs(centres, centres).gram(options.kernel, bandwidth)
    weights = interpolate(gram, stacked(fitted.f), options.constant).weights
    control = [
        pairs(points[start : start + BLOCK], centres).gram(options.kernel, bandwidth) @ weights
        for start in range(0, len(points.x), BLOCK)
    ]
    return held_out.f - np.concatenate(control).reshape(held_out.f.shape)
