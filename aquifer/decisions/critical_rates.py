"""This finds the critical pumping rate at each posterior draw, from which the safe yield follows.

The user sets limits on predictions, such as a lowest head at a wetland. As some wells pump more,
one limit is the first to be crossed. Their total rate at that moment is the critical rate.

A limit's margin is how far its prediction stays on the safe side. If the wells take the shares s of
a total q, and the flow is linear, then

    margin_j = margin_j(0) - q sum_i use_ji s_i,        critical q = min over j of the root.

The risk at a rate is the probability that the critical rate lies below it. So the safe yield is a
quantile of the critical rate. If the flow is not linear, we interpolate between solves at several
q.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from aquifer.base import Array


def critical_totals(totals: Array, margins: Array) -> Array:
    """Return each draw's critical total, from its (totals, draws, limits) `margins`.

    The `totals` rise from 0. Beyond the last, each margin goes on in a straight line. The answer is
    0 if a limit is crossed with no pumping, and infinite if none is ever crossed.
    """
    is_crossed = margins < 0
    after = np.where(is_crossed.any(axis=0), is_crossed.argmax(axis=0), len(totals) - 1)
    after = np.maximum(after, 1)
    start, end = (np.take_along_axis(margins, at[None], 0)[0] for at in (after - 1, after))
    falls = start - end > 1e-12 * np.abs(start)
    share = np.divide(start, start - end, out=np.full(start.shape, np.inf), where=falls)
    roots = totals[after - 1] + share * (totals[after] - totals[after - 1])
    return np.where(is_crossed[0], 0, roots).min(axis=-1)


def best_shares(at_rest: Array, uses: Array, risk: float) -> Array:
    """Return the shares of the wells for which the safe total is largest, if the flow is linear.

    The margins `at_rest` are (draws, limits), and a unit rate `uses` (draws, limits, wells) of
    them. One over the critical total is the load, max_j uses_j . s / at_rest_j. We minimise the
    quantile of the load that is exceeded with the probability `risk`.

    Both a maximum and a quantile have corners. So we average over the ranks near that quantile, and
    soften the maximum, less and less.
    """
    count, _, wells = uses.shape
    is_safe = (at_rest > 0).all(axis=1)
    loads = uses[is_safe] / at_rest[is_safe, :, None]
    ranks = np.arange(len(loads)) + 0.5 - (1 - risk) * count
    weights = softmax(-(ranks**2) / (2 * (risk * (1 - risk) * count + 1)))
    shares = np.full(wells, 1 / wells)

    def objective(s: Array, sharpness: float, unit: float) -> tuple[float, Array]:
        each = loads @ s / unit
        blend = softmax(sharpness * each, axis=1)
        softened = each.max(axis=1) - np.log(blend.max(axis=1)) / sharpness
        order = np.argsort(softened)
        slopes = np.einsum("nj,nji->ni", blend[order], loads[order]) / unit
        return weights @ softened[order], weights @ slopes

    for sharpness in (10, 100, 1000):
        unit = weights @ np.sort(np.abs(loads @ shares).max(axis=1)) + 1e-300
        found = minimize(
            objective,
            shares,
            args=(sharpness, unit),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * wells,
            constraints={"type": "eq", "fun": lambda s: s.sum() - 1},
            options={"ftol": 1e-9},
        )
        shares = np.where(found.x > 1e-6, found.x, 0)
        shares /= shares.sum()
    return shares
