"""The paper's estimator: fit on the leading draws, and average the residual over the rest."""

from dataclasses import dataclass

import numpy as np

from stein_cf.boundary import Boundary
from stein_cf.draws import Draws, Mask, stacked
from stein_cf.fit import best_bandwidth, interpolate
from stein_cf.kernels import Kernel
from stein_cf.result import Array
from stein_cf.stderr import core, mean_and_stderr
from stein_cf.stein import pairs, stein_points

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


def split_estimate(draws: Draws, options: Options) -> tuple[Array, Array]:
    """The mean of f minus the control functional over the held-out draws, and its error.

    The held-out draws keep their repeats and play no part in the fit, so the estimate is
    unbiased. But the residual is tiny wherever the chains went and large in the tails that they
    missed, so its scatter alone understates the error, often tenfold. Two more terms are added:
    the change when the halves swap roles, and the change when the outermost draws are dropped.
    """
    chains, length, _ = draws.x.shape
    cut = int(options.fraction * length + 1e-9)
    leading = np.broadcast_to(np.arange(length) < cut, (chains, length))
    few = draws.distinct(leading, MOST_SEARCHED)
    if len(few) < FEWEST_FITTED or length - cut < FEWEST_HELD_OUT:
        raise TooFewDraws(
            f"split={options.fraction:g} leaves {len(few)} distinct draws of x to fit on and "
            f"{length - cut} a chain to average over; "
            f"at least {FEWEST_FITTED} and {FEWEST_HELD_OUT} are needed"
        )
    x, f, kernel = stacked(draws.x), stacked(draws.f), options.kernel
    spread = np.where(np.ptp(x[few], axis=0) > 0, x[few].std(axis=0), 1.0)
    points = stein_points(x, stacked(draws.score), *options.boundary(x, *draws.box, spread))
    bandwidth = options.bandwidth or best_bandwidth(
        pairs(points[few], points[few]), kernel, f[few], options.constant
    )

    def residuals(fitted: Mask, held_out: Mask) -> Array:
        rows, others = draws.distinct(fitted, MOST_FITTED), np.flatnonzero(held_out)
        gram = pairs(points[rows], points[rows]).gram(kernel, bandwidth)
        weights = interpolate(gram, f[rows], options.constant).weights
        control = [
            pairs(points[block], points[rows]).gram(kernel, bandwidth) @ weights
            for block in np.array_split(others, -(-len(others) // BLOCK))
        ]
        return f[others] - np.concatenate(control)

    mean, scatter = mean_and_stderr(residuals(leading, ~leading).reshape(chains, length - cut, -1))
    variance = scatter**2
    last, inner = leading[:, ::-1], core(draws)
    for fitted, held_out in ((last, ~last), (leading & inner, ~leading & inner)):
        if fitted.any() and held_out.any():
            variance += (residuals(fitted, held_out).mean(axis=0) - mean) ** 2
    # A fit can also be confidently wrong, for instance when the mass lies where delta is flat.
    # Monte Carlo then contradicts it, and the gap between the two is the error.
    plain, plain_error = mean_and_stderr(draws.f)
    gap = (mean - plain) ** 2
    return mean, np.sqrt(np.where(gap > 4**2 * (variance + plain_error**2), gap, variance))
