"""Means by quadrature, for checking samplers in up to three dimensions.

Each axis of the box is mapped by x = centre + scale sinh(t), and a Gauss-Legendre rule is laid in
t. That crowds the points onto the peak and still reaches the walls, as heavy tails require. The
rule is refined, and moved to the latest mean and sd, until two rules in a row agree.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from aquifer.base import Array, InputError
from aquifer.sampling.target import Target
from aquifer.sampling.workers import Map

# Points on each axis in successive rules, by dimension.
ORDERS = {1: (24, 36, 54, 80, 120, 180, 400), 2: (20, 30, 44, 64, 96, 144), 3: (16, 24, 34, 48, 64)}
BATCH = 500  # Points evaluated in one task.


@dataclass(frozen=True, kw_only=True)
class Moments:
    """Posterior moments by quadrature.

    Attributes
    ----------
    mean, sd
        For each coefficient.
    error
        The largest change in either at the last refinement. It leaves out the solver's error.
    warnings
        Reasons to doubt the result.
    """

    mean: Array
    sd: Array
    error: float
    warnings: tuple[str, ...]


def integrate(target: Target, tolerance: float, spread: Map) -> Moments:
    """The target's mean and sd."""
    dimension = len(target.lower)
    if dimension not in ORDERS:
        raise InputError(
            f"quadrature is limited to {max(ORDERS)} coefficients, and there are {dimension}; "
            "sample instead"
        )
    mean, sd = _peak(target)
    for order in ORDERS[dimension]:
        points, log_weights = _rule(target, mean, sd, order)
        batches = np.array_split(points, -(-len(points) // BATCH))
        values = np.concatenate(spread(partial(_values, target), batches))
        weights = softmax(log_weights + values)
        previous, mean = np.array([mean, sd]), weights @ points
        # A rule that misses a narrow peak sees no spread at all: close in by steps.
        sd = np.maximum(np.sqrt(weights @ (points - mean) ** 2), sd / 100)
        error = float(np.abs([mean, sd] - previous).max())
        if error <= tolerance and order != ORDERS[dimension][0]:
            break
    warnings = []
    if error > tolerance:
        warnings.append(
            f"The finest rule still moved the result by {error:.1e}, more than the tolerance. "
            "Trust it to that accuracy only, or sample instead."
        )
    if failures := int(np.isinf(values).sum()):
        warnings.append(
            f"The density failed at {failures} of {len(values)} points, which were given no "
            "weight. Raise solver.nodes or narrow prior.bounds."
        )
    return Moments(mean=mean, sd=sd, error=error, warnings=tuple(warnings))


def _peak(target: Target) -> tuple[Array, Array]:
    """The highest point found from several starts, and the width along each axis there."""

    def loss(position: Array) -> tuple[float, Array]:
        state = target.state(position)
        return (np.inf, 0 * position) if state is None else (-state.log_density, -state.score)

    rng = np.random.default_rng(0)
    box = np.column_stack([target.lower, target.upper])
    climbs = [minimize(loss, target.start(rng).position, jac=True, bounds=box) for _ in range(4)]
    peak = min(climbs, key=lambda climb: climb.fun).x
    size = target.upper - target.lower
    steps = 1e-5 * np.where(peak < box.mean(axis=1), size, -size)
    curvature = np.diag([loss(peak + step)[1] - loss(peak)[1] for step in np.diag(steps)]) / steps
    return peak, np.maximum(curvature, size**-2) ** -0.5


def _rule(target: Target, centre: Array, scale: Array, order: int) -> tuple[Array, Array]:
    """The product rule's points, and their log weights up to a constant."""
    roots, weights = np.polynomial.legendre.leggauss(order)
    start, end = np.arcsinh((np.array([target.lower, target.upper]) - centre) / scale)
    index = np.indices([order] * len(centre)).reshape(len(centre), -1).T
    t = start + (end - start) * (roots[index] + 1) / 2
    return centre + scale * np.sinh(t), np.log(weights[index] * np.cosh(t)).sum(axis=1)


def _values(target: Target, points: Array) -> Array:
    return np.array([target.value(point) for point in points])
