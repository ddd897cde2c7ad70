"""This finds the highest point of the target, and the Gaussian that matches its curvature there."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from aquifer._support.solves.ledger import OutOfSolves, allowance, require_solves, solves_left
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.base import Array
from aquifer.sampling.maximising import maximise, tangent_at
from aquifer.sampling.surrogate.mixture import normalise_weights
from aquifer.sampling.target import State, Target
from stein_cf.display import Displayed, TextTable

# This many starts are enough to notice a second peak now and then, and this many draws give the
# importance sampler's efficiency to a few per cent.
STARTS, CHECKED_DRAWS = 4, 400
# With no gradient, the model is probably costly, and each step of a search takes d solves.
COSTLY_STARTS, COSTLY_CHECKED_DRAWS = 2, 100
LOWEST_EFFICIENCY = 0.8
SCORE_STEP = 1e-5  # The curvature comes from differences of the score, with this step in prior sds.


@dataclass(frozen=True, kw_only=True, repr=False)
class Laplace(Displayed):
    """This is the MAP estimate and the Laplace approximation.

    Attributes
    ----------
    mode, log_density
        The highest point that was found, and the log density there.
    covariance
        The inverse of the curvature at the mode. In a direction with next to no curvature, it is
        capped at four times the prior's. For a model with no gradient, it is Gauss-Newton's.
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
    if target.has_score:
        with allowance(max(solves_left() - len(scale), solves_left() / 2)):
            tops = map_tasks(
                lambda own: maximise(target, target.start(own), scale), rng.spawn(STARTS)
            )
        peak = max((state for state, _ in tops), key=lambda state: state.log_density)
        axes = gaussian_at(target, peak, scale)
    else:
        peak, axes, tops = _search_by_tangents(target, scale, rng, map_tasks)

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
        solves=sum(count for _, count in tops) + len(scale),
    )


def _search_by_tangents(
    target: Target, scale: Array, rng: np.random.Generator, map_tasks: ParallelMap
) -> tuple[State, Array, list[tuple[State, int]]]:
    """Return the highest peak, a factor of its covariance, and each search's end and cost.

    The searches take turns, and each shares out its differences. The first starts at the prior's
    centre. A later one starts from a prior draw, and stops if it comes near the peak in hand.
    """
    wide = target.draw(rng, 1000)
    plain = replace(target, guess=None)
    first = target.state(np.median(wide, axis=0)) or plain.start(rng, 1)
    with allowance(max(solves_left() - len(scale), solves_left() / 2)):
        tops = [maximise(target, first, scale, map_tasks=map_tasks)]
    peak, axes = tops[0][0], gaussian_at(target, tops[0][0], scale, map_tasks)

    def is_near_peak(position: Array) -> bool:
        return bool(np.linalg.norm(np.linalg.solve(axes, position - peak.position)) < 1)

    with suppress(OutOfSolves):
        for _ in range((STARTS if len(scale) <= 8 else COSTLY_STARTS) - 1):
            require_solves(20 * len(scale))
            tops.append(maximise(target, plain.start(rng, 1), scale, 6, map_tasks, is_near_peak))
            if tops[-1][0].log_density > peak.log_density and not is_near_peak(
                tops[-1][0].position
            ):
                tops.append(maximise(target, tops[-1][0], scale, map_tasks=map_tasks))
                peak, axes = tops[-1][0], gaussian_at(target, tops[-1][0], scale, map_tasks)
    return peak, axes, tops


def gaussian_at(
    target: Target, peak: State, scale: Array, map_tasks: ParallelMap = in_turn
) -> Array:
    """Return a factor L of the covariance L L' that matches the curvature at a peak.

    With no score, that is the curvature of the tangent's posterior. If the solves run out, the
    answer is the prior's spread.
    """
    try:
        if target.has_score:
            bends = curvature_of(target, peak.position, scale, peak.score)
        else:
            bends = curvature_of(tangent_at(target, peak, map_tasks), peak.position, scale)
    except OutOfSolves:
        return np.diag(scale)
    values, vectors = np.linalg.eigh(bends)
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, 0.25))


def curvature_of(
    target: Target, position: Array, scale: Array, score: Array | None = None
) -> Array:
    """Return minus the log density's Hessian, in units of `scale`. Any `score` saves a solve.

    The steps point inwards, so they stay in the box. One that fails shows no curvature.
    """
    if score is None:
        here = target.state(position)
        score = here.score if here else np.zeros(len(scale))
    inward = np.where(target.upper - position < position - target.lower, -SCORE_STEP, SCORE_STEP)
    moved = map(target.state, position + np.diag(inward * scale))
    changes = np.array([score - state.score if state else 0 * score for state in moved])
    bends = changes * scale / inward[:, None]
    return (bends + bends.T) / 2


def check_gaussian(
    laplace: Laplace, target: Target, rng: np.random.Generator, map_tasks: ParallelMap = in_turn
) -> Laplace:
    """Add a warning if importance weights show that the target is not near this Gaussian."""
    count = CHECKED_DRAWS if target.has_score else COSTLY_CHECKED_DRAWS
    noise = rng.standard_normal((count, len(laplace.mode)))
    points = laplace.mode + noise @ np.linalg.cholesky(laplace.covariance).T
    values, is_inside = np.full(count, -np.inf), target.contains(points)
    values[is_inside] = map_tasks(target.value, points[is_inside])
    log_weights = values + np.sum(noise**2, axis=1) / 2
    share = normalise_weights(log_weights)[1] / count if np.isfinite(values).any() else 0
    if share >= LOWEST_EFFICIENCY:
        return laplace
    warning = (
        f"The posterior is not Gaussian: as importance samples, draws from this approximation are "
        f"only {share:.0%} efficient. The mode and sd may be far from its mean and sd; sample it."
    )
    return replace(laplace, warnings=(*laplace.warnings, warning))
