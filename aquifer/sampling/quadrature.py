"""Quadrature gives means in up to three dimensions, by which samplers can be checked.

Each axis of the box is mapped by x = centre + scale sinh(t), and a Gauss-Legendre rule is laid in
t. That crowds the points onto the peak and still reaches the bounds, as heavy tails require. The
rule is refined, and moved to the latest mean and sd, until two rules in a row agree.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array, InputError
from aquifer.sampling.laplace import approximate
from aquifer.sampling.target import Target
from stein_cf.display import Displayed, TextTable

# Successive rules have this many points on each axis, for each dimension.
RULE_SIZES = {
    1: (24, 36, 54, 80, 120, 180, 400),
    2: (20, 30, 44, 64, 96, 144),
    3: (16, 24, 34, 48, 64),
}
POINTS_PER_TASK = 500  # One task evaluates this many points.


@dataclass(frozen=True, kw_only=True, repr=False)
class Moments(Displayed):
    """This holds the posterior moments that quadrature has found.

    Attributes
    ----------
    mean, sd
        The mean and the sd of each unknown.
    error
        The largest change in either at the last refinement. It leaves out the solver's error.
    warnings
        Reasons to doubt the result.

    Examples
    --------
    >>> noise = aq.GaussianNoise([2.0], sd=1)
    >>> moments = aq.Posterior(lambda theta: theta, aq.Gaussian(0, 1), noise).quadrature(workers=1)
    >>> moments.mean.round(3), moments.sd.round(3)
    (array([1.]), array([0.707]))
    """

    mean: Array
    sd: Array
    error: float
    warnings: tuple[str, ...]

    def _table(self) -> TextTable:
        rows = [[f"{mean:.6g}", f"{sd:#.4g}"] for mean, sd in zip(self.mean, self.sd, strict=True)]
        return TextTable(f"Theta by quadrature, to about {self.error:.0e}", ["mean", "sd"], rows)


def integrate(target: Target, tolerance: float, map_tasks: ParallelMap) -> Moments:
    """Return the target's mean and sd."""
    dimension = len(target.lower)
    if dimension not in RULE_SIZES:
        raise InputError(
            f"quadrature is limited to {max(RULE_SIZES)} coefficients, and there are {dimension}; "
            "sample instead"
        )
    rng = np.random.default_rng(0)
    peak = approximate(target, rng, map_tasks)
    mean, sd = peak.mode, peak.sd
    # An open side is closed at twice the reach of many prior draws, or well beyond the peak.
    low, middle, high = np.quantile(target.draw(rng, 20_000), [0, 0.5, 1], axis=0)
    target = replace(
        target,
        lower=_finite_or(target.lower, np.minimum(2 * low - middle, mean - 8 * sd)),
        upper=_finite_or(target.upper, np.maximum(2 * high - middle, mean + 8 * sd)),
    )
    for order in RULE_SIZES[dimension]:
        points, log_weights = _rule(target, mean, sd, order)
        values = in_batches(map_tasks, target.value, points, POINTS_PER_TASK)
        weights = softmax(log_weights + values)
        previous = np.array([mean, sd])
        mean = weights @ points
        # A rule that misses a narrow peak sees no spread at all: close in by steps.
        sd = np.maximum(np.sqrt(weights @ (points - mean) ** 2), sd / 100)
        error = float(np.abs([mean, sd] - previous).max())
        if error <= tolerance and order != RULE_SIZES[dimension][0]:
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
            "weight. Narrow the prior; for a Darcy model, more solver.nodes may also help."
        )
    return Moments(mean=mean, sd=sd, error=error, warnings=tuple(warnings))


def _finite_or(bounds: Array, otherwise: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, otherwise)


def _rule(target: Target, centre: Array, scale: Array, order: int) -> tuple[Array, Array]:
    """Return the product rule's points, and their log weights up to a constant."""
    abscissae, weights = np.polynomial.legendre.leggauss(order)
    start, end = np.arcsinh((np.array([target.lower, target.upper]) - centre) / scale)
    index = np.indices([order] * len(centre)).reshape(len(centre), -1).T
    t = start + (end - start) * (abscissae[index] + 1) / 2
    return centre + scale * np.sinh(t), np.log(weights[index] * np.cosh(t)).sum(axis=1)
