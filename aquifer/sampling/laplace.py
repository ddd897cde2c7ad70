"""This finds the highest point of the target, and the Gaussian that matches its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.sampling.surrogate.mixture import normalise_weights
from aquifer.sampling.target import State, Target
from stein_cf.display import Displayed, TextTable

STARTS = 4  # This many starts are enough to notice a second peak now and then.
CHECKED_DRAWS = 400  # This many draws give the importance sampler's efficiency to a few per cent.
LOWEST_EFFICIENCY = 0.8
# The curvature comes from differences of the score, with this step in prior sds. With no gradient
# the score is itself a difference, and both steps must stand clear of its noise.
SCORE_STEP = 1e-5
STEPS_WITH_NO_GRADIENT = (1e-4, 1e-2)


@dataclass(frozen=True, kw_only=True, repr=False)
class Laplace(Displayed):
    """This is the MAP estimate and the Laplace approximation.

    Attributes
    ----------
    mode, log_density
        The highest point that was found, and the log density there.
    covariance
        The inverse of the curvature at the mode. In a direction with next to no curvature, it is
        capped at four times the prior's.
    solves
        The evaluations that the maximisations and the curvature took.
    warnings
        Reasons to doubt that this Gaussian describes the posterior.

    Examples
    --------
    >>> noise = aq.GaussianNoise([2.0], sd=1)
    >>> laplace = aq.Posterior(lambda theta: theta, aq.Gaussian(0, 1), noise).laplace(workers=1)
    >>> laplace.mode.round(3), laplace.sd.round(3)
    (array([1.]), array([0.707]))
    """

    mode: Array
    log_density: float
    covariance: Array
    warnings: tuple[str, ...]
    solves: int

    @property
    def sd(self) -> Array:
        """Return the standard deviation of each coefficient."""
        return np.sqrt(np.diag(self.covariance))

    def _table(self) -> TextTable:
        rows = [[f"{mode:.5g}", f"{sd:#.3g}"] for mode, sd in zip(self.mode, self.sd, strict=True)]
        return TextTable("Laplace approximation", ["MAP", "sd"], rows).shortened()


def approximate(target: Target, rng: np.random.Generator, map_tasks: ParallelMap) -> Laplace:
    """Maximise from several starts, and difference the score at the highest point."""
    scale = target.draw(rng, 1000).std(axis=0)
    solves_for_a_score = 1 if target.has_score else 2 * len(scale) + 1
    tops = map_tasks(lambda own: maximise(target, target.start(own), scale), rng.spawn(STARTS))
    peak = max((state for state, _ in tops), key=lambda state: state.log_density)
    axes = gaussian_at(target, peak, scale)

    warnings = []
    on_bound = (peak.position <= target.lower) | (peak.position >= target.upper)
    if on_bound.any():
        at = int(np.argmax(on_bound))
        name = target.names[at] if target.names else f"coefficient {at + 1}"
        warnings.append(
            f"The mode lies on a bound, {name} = {peak.position[at]:g}, where no Gaussian can "
            "describe the posterior. Sample it instead, or widen its prior's bounds."
        )
    for state, _ in tops:
        distance = np.linalg.norm(np.linalg.solve(axes, state.position - peak.position))
        if distance > 1 and state.log_density > peak.log_density - 5:
            warnings.append(
                "Searches from different starts ended far apart at like heights: the posterior has "
                "several peaks or a flat ridge. Sample it instead."
            )
            break
    return Laplace(
        mode=peak.position,
        log_density=peak.log_density,
        covariance=axes @ axes.T,
        warnings=tuple(warnings),
        solves=sum(count for _, count in tops) + len(scale) * solves_for_a_score,
    )


def gaussian_at(target: Target, peak: State, scale: Array) -> Array:
    """Return a factor L of the covariance L L' that matches the curvature at a peak.

    The curvature is in units of the prior's spread. Steps point inwards, so they stay in the box.
    """
    step = SCORE_STEP if target.has_score else STEPS_WITH_NO_GRADIENT[1]
    inward = np.where(target.upper - peak.position < peak.position - target.lower, -step, step)
    moved = map(_with_score(target, scale).state, peak.position + np.diag(inward * scale))
    changes = np.array([peak.score - (state or peak).score for state in moved])
    curvature = changes * scale / inward[:, None]
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, 0.25))


def check_gaussian(laplace: Laplace, target: Target, rng: np.random.Generator) -> Laplace:
    """Add a warning if importance weights show that the target is not near this Gaussian."""
    noise = rng.standard_normal((CHECKED_DRAWS, len(laplace.mode)))
    points = laplace.mode + noise @ np.linalg.cholesky(laplace.covariance).T
    values = np.array([target.value(x) if target.contains(x) else -np.inf for x in points])
    finite = np.isfinite(values).any()
    share = (
        normalise_weights(values + np.sum(noise**2, axis=1) / 2)[1] / CHECKED_DRAWS if finite else 0
    )
    if share >= LOWEST_EFFICIENCY:
        return laplace
    warning = (
        f"The posterior is not Gaussian: as importance samples, draws from this approximation are "
        f"only {share:.0%} efficient. The mode and sd may be far from its mean and sd; sample it."
    )
    return replace(laplace, warnings=(*laplace.warnings, warning))


def maximise(target: Target, start: State, scale: Array, steps: int = 500) -> tuple[State, int]:
    """Climb the hill that `start` is on, for up to `steps`. Return the top, and the evaluations.

    The `scale` is that of each coordinate; or with a score and no bounds, it may be a factor L of a
    covariance L L', which makes a long ridge round.
    """
    solves_for_a_score = 1 if target.has_score else 2 * len(scale) + 1
    if not target.has_score:
        target = _with_score(target, scale)
        start = target.state(start.position) or replace(start, score=np.zeros(len(scale)))
    states = [start]
    box = np.column_stack([target.lower, target.upper]) - start.position[:, None]
    if scale.ndim == 1:
        box /= scale[:, None]
    loss = partial(_loss, target, states, scale, box)
    options = {"maxiter": steps, "ftol": 1e-12, "gtol": 1e-6}
    count = minimize(
        loss, 0 * start.position, jac=True, method="L-BFGS-B", bounds=box, options=options
    ).nfev
    return max(states, key=lambda state: state.log_density), count * solves_for_a_score


def _with_score(target: Target, scale: Array) -> Target:
    return (
        target if target.has_score else target.with_differences(STEPS_WITH_NO_GRADIENT[0] * scale)
    )


def _loss(
    target: Target, states: list[State], scale: Array, box: Array, step: Array
) -> tuple[float, Array]:
    """Return minus the log density at a scaled step from the first state, and record the
    new state.
    """
    times: Callable = np.multiply if scale.ndim == 1 else np.matmul
    position = np.clip(states[0].position + times(scale, step), target.lower, target.upper)
    position = np.select(
        [step <= box[:, 0], step >= box[:, 1]], [target.lower, target.upper], position
    )
    if (state := target.state(position)) is None:
        # This is high, but finite, so that the search backs off.
        return 100 - states[0].log_density, 0 * step
    states.append(state)
    return -state.log_density, -times(state.score, scale)
