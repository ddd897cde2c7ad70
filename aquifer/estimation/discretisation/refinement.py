"""The solver's error is measured by refinement levels: finer solvers, each tried at a few draws.

What a level changes in the predictions is a smooth function of theta. An emulator carries that
change from the few draws to all the others, and the likelihood turns it into a change in the log
density. With many unknowns, a few draws cannot show even the slopes of the change, so those come
from the two solvers' Jacobians.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer._support.solves.expected import expecting
from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Reweighting, reweighting
from aquifer.forward.model import Model, linearise, predict_or_nan
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.sampling.surrogate.emulator import Emulator, Frame, degrees_for, fit_emulator, frame_of
from aquifer.sampling.surrogate.training import MOST_SURROGATE_UNKNOWNS

# The fractional parts of the multiples of the golden ratio stay evenly spread, however many we
# take.
GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Level:
    """A level is one `model`, with what it `predicted` at the checked draws, or NaN.

    Attributes
    ----------
    slopes, change
        The difference from the level below is a linear part, with any slopes, plus this emulator.
    trend, offset
        What those two miss of the log density has this slope in whitened coordinates, and this
        average. Only the evidence depends on the average.
    emulation_error, offset_error
        The error that is left in a mean, in posterior sds; and the error of the offset.
    """

    model: Model
    predicted: Array
    slopes: Array | None = None
    change: Emulator | None = None
    trend: Array | float = 0.0
    emulation_error: float = 0.0
    offset: float = 0.0
    offset_error: float = 0.0

    @property
    def nodes(self) -> int:
        return self.model.resolution.nodes


@dataclass(frozen=True)
class Refinement:
    """This holds the `levels`, from the run's model to the finest, and the draws `checked`.

    The `frame` whitens the posterior's draws, and `sd` is their standard deviation.
    """

    posterior: Posterior
    frame: Frame
    sd: Array
    checked: Array
    levels: tuple[Level, ...]

    @property
    def head_error(self) -> float:
        """Return the largest change that the first finer level makes in a prediction, in noise sds.

        It is a root mean square over the posterior, and is infinite if every finer solve failed.
        """
        coarse, fine = (level.predicted for level in self.levels[:2])
        changes = (fine - coarse) / self.posterior.joint_likelihood.scales(self.checked)
        solved = np.isfinite(changes).all(axis=1)
        weights = 1 / (1 + self.squared_radius(self.checked[solved]))
        worst = np.max(changes[solved] ** 2, axis=1)
        return float(np.sqrt(np.average(worst, weights=weights))) if solved.any() else np.inf

    def reweighting(self, chains: Chains) -> Reweighting:
        """Return the weights that take these draws to the finest level's posterior."""
        changes = self.changes(chains)
        return reweighting(
            changes=changes[-1],
            last=changes[-1] - changes[-2],
            ratio=self.remaining,
            emulation_error=float(np.linalg.norm([level.emulation_error for level in self.levels])),
        )

    def changes(self, chains: Chains) -> list[Array]:
        """Return each level's log density less our own, at the draws whose outputs were kept."""
        own = chains.log_density[:, :: chains.stride]
        draws = chains.draws[:, :: chains.stride].reshape(own.size, -1)
        predicted = chains.outputs.reshape(own.size, -1)
        z = self.frame(draws)
        missed = np.zeros(own.size)
        changes = [np.zeros(own.shape)]
        for level in self.levels[1:]:
            if level.change:
                predicted = predicted + level.change(draws) + self.linear_part(level, draws)
            missed += level.offset + np.sum(z * level.trend, axis=1)
            finer = self.posterior.log_density_given(draws, predicted) + missed
            changes.append(finer.reshape(own.shape) - own)
        return changes

    @property
    def remaining(self) -> float:
        """Return the change that refining without end would make, over that made by the last level.

        The error is taken to fall as slowly as the model allows, which is usually as 1 / nodes.
        """
        coarser, finest = (level.nodes for level in self.levels[-2:])
        return 1 / ((finest / coarser) ** self.posterior.forward.resolution.order - 1)

    def linear_part(self, level: Level, draws: Array) -> Array | float:
        if level.slopes is None:
            return 0.0
        return (draws - self.frame.centre) / self.sd @ level.slopes

    def squared_radius(self, draws: Array) -> Array:
        """Return how far each draw is from the centre, on a scale whose average is 1."""
        return np.mean(self.frame(draws) ** 2, axis=1)


def begin_refinement(posterior: Posterior, chains: Chains) -> Refinement:
    """Return a refinement whose only level is the posterior's own model."""
    draws = chains.draws.reshape(-1, chains.draws.shape[-1])
    own = Level(posterior.forward, chains.outputs[0, :0])
    return Refinement(posterior, frame_of(draws), draws.std(axis=0) + 1e-300, draws[:0], (own,))


def with_level(
    refinement: Refinement, model: Model, count: int, chains: Chains, map_tasks: ParallelMap
) -> Refinement:
    """Add a finer model, and solve with it at `count` of the chains' draws."""
    model.build()
    slopes = None
    if len(refinement.sd) > MOST_SURROGATE_UNKNOWNS:
        jacobian = partial(_jacobian, refinement.frame.centre, refinement.sd)
        finer, coarser = map_tasks(jacobian, [model, refinement.levels[-1].model])
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(finer - coarser, posinf=0, neginf=0)
    levels = (*refinement.levels, Level(model, chains.outputs[0, :0], slopes))
    longer = replace(refinement, levels=levels)
    return with_more_checks(longer, len(levels) - 1, count, chains, map_tasks)


def with_more_checks(
    refinement: Refinement,
    finest: int,
    count: int,
    chains: Chains,
    map_tasks: ParallelMap,
    leaning: Array | float = 1.0,
) -> Refinement:
    """Bring the levels up to number `finest` to `count` checks each, if there are so many draws.

    New draws are picked in proportion to the `leaning`, which is for (chains, draws). They may be
    the surrogate's draws, so even the first level solves for them.
    """
    refinement = replace(refinement, checked=_pick_draws(refinement, count, chains, leaning))
    levels = list(refinement.levels)
    for number, level in enumerate(levels[: finest + 1]):
        new = refinement.checked[len(level.predicted) : count]
        if len(new):
            more = map_tasks(partial(_check, level.model, count), new)
            level = replace(level, predicted=np.vstack([level.predicted, *more]))
            levels[number] = _fit_level(refinement, level, levels[number - 1]) if number else level
    return replace(refinement, levels=tuple(levels))


def _jacobian(theta: Array, sd: Array, model: Model) -> Array:
    with np.errstate(all="ignore"):
        return linearise(model, theta, sd)[1]


def _check(model: Model, count: int, theta: Array) -> Array:
    """Make one of `count` checks."""
    with expecting(solves=count):
        return predict_or_nan(model, theta)


def _pick_draws(
    refinement: Refinement, count: int, chains: Chains, leaning: Array | float
) -> Array:
    """Pick draws at all radii, but more in the tails, where the solver moves a mean the most."""
    checked = refinement.checked
    if count <= len(checked):
        return checked
    draws = chains.draws[:, :: chains.stride].reshape(-1, checked.shape[1])
    radius = refinement.squared_radius(draws)
    order = np.argsort(radius)
    chances = (1 + radius) * np.maximum(np.ravel(leaning), 0)
    share = np.cumsum(chances[order]) / chances.sum()
    places = (0.99 + GOLDEN * np.arange(len(checked), 4 * count)) % 1
    picked = order[np.searchsorted(share[:-1], places)]
    every = np.vstack([checked, draws[picked]])
    fresh = np.sort(np.unique(every, axis=0, return_index=True)[1])[len(checked) : count]
    return np.vstack([checked, every[fresh]])


def _fit_level(refinement: Refinement, level: Level, below: Level) -> Level:
    """Fit the emulator that best predicts the change in the log density at left-out draws."""
    predicted = level.predicted
    changes = predicted - below.predicted[: len(predicted)]
    solved = np.flatnonzero(np.isfinite(changes).all(axis=1))
    if not len(solved):
        return Level(level.model, predicted, level.slopes)
    draws = refinement.checked[solved]
    fine = predicted[solved]
    changes = changes[solved] - refinement.linear_part(level, draws)
    log_density = partial(refinement.posterior.log_density_given, draws)
    z = refinement.frame(draws)
    weights = 1 / (1 + refinement.squared_radius(draws))  # These undo the leaning to the tails.
    candidates = []
    for degree in degrees_for(*draws.shape):
        change = fit_emulator(draws, changes, refinement.frame, degree)
        misses = log_density(fine) - log_density(fine - change.misses)
        offset = float(np.average(misses, weights=weights))
        misses -= offset
        terms = (weights * misses / weights.sum())[:, None] * z
        error = float(np.linalg.norm(terms) / np.sqrt(z.shape[1]))
        fitted = replace(
            level,
            change=change,
            trend=_shrunk(terms.sum(axis=0), error),
            emulation_error=error,
            offset=offset,
            offset_error=float(np.linalg.norm(weights * misses) / weights.sum()),
        )
        candidates.append(fitted)
    return min(candidates, key=lambda each: each.emulation_error)


def _shrunk(trend: Array, error: float) -> Array:
    """Remove the share that is noise, if each entry has this error (James and Stein, 1961)."""
    noise = max(len(trend) - 2, 0) * error**2 / (float(trend @ trend) + 1e-300)
    return trend * max(1 - noise, 0)
