"""This gives posterior means, errors and intervals for many quantities at once.

A map has thousands of values but few independent ways to vary. So only its leading principal
components go to the control functional, and what they leave out is averaged plainly.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Budget
from aquifer.estimation.moments import estimate_means
from aquifer.estimation.spread import Interval, credible_interval, sd_columns
from aquifer.estimation.unsolved import AllDraws
from stein_cf.stderr import mean_and_stderr

# A map gets as many components as there are unknowns, but within these limits.
FEWEST_COMPONENTS, MOST_COMPONENTS = 24, 100
COMPONENT_DRAWS = 300  # The components are found from this many draws.
MOST_FITTED = 300  # Up to this many named quantities each get fits of their own.


class Sampled(NamedTuple):
    """This holds (chains, draws, m) `values`, and the solver's part in their errors.

    If each quantity `is_named`, its sd and its interval use the scores too, and get errors. Those
    of a map are the draws' own.
    """

    values: Array
    budget: Budget
    is_named: bool = False


@dataclass(frozen=True)
class _Reduced:
    """The quantities are mc_mean + `components` @ `directions`, plus a rest that is averaged.

    `named` holds their departures from mc_mean if they are named, and otherwise has no columns.
    """

    columns: dict[str, Array]
    components: Array
    directions: Array
    rest_error: Array
    budget: Budget
    named: Array


def summarise(
    blocks: Iterable[Sampled], every: AllDraws, bounds: tuple[Array, Array], level: float
) -> Iterator[dict[str, Array]]:
    """Yield each block's columns, such as "mean" and "lower", with an entry for each quantity.

    The blocks' values are at the solved ones among `every` draw.
    """
    draws, scores = every.solved(every.draws), every.solved(every.scores)
    most = int(np.clip(draws.shape[-1], FEWEST_COMPONENTS, MOST_COMPONENTS))
    reduced = [_reduce(block, level, most) for block in blocks]
    parts = [each.components for each in reduced] + [each.named**2 for each in reduced]
    best = _means_and_errors(np.concatenate(parts, axis=-1), every, bounds)
    ends = np.cumsum([part.shape[-1] for part in parts])[:-1]
    found = list(zip(*(np.split(each, ends) for each in best), strict=True))
    intervals = _intervals([each.named for each in reduced], draws, scores, bounds, level)
    for at, (each, interval) in enumerate(zip(reduced, intervals, strict=True)):
        (mean, stderr), (square, square_error) = found[at], found[len(reduced) + at]
        gap, plain = mean @ each.directions, each.columns["mc_mean"]
        sampling = np.sqrt(stderr**2 @ each.directions**2 + each.rest_error**2)
        means = each.budget.correct(plain + gap, sampling)
        columns = means.columns() | each.columns
        if each.named.size:
            error = np.hypot(square_error, 2 * gap * sampling)
            columns |= sd_columns(square - gap**2, error, columns["sd"])
            columns |= replace(interval, ends=plain + interval.ends).shifted(means).columns()
        yield columns


def _means_and_errors(
    f: Array, every: AllDraws, bounds: tuple[Array, Array]
) -> tuple[Array, Array]:
    solved = every.solved(every.draws), every.solved(every.scores)
    if not every.are_worth_using:
        found = estimate_means(f, *solved, bounds)
        return found.mean, found.stderr
    linear, rest = every.split(f)
    found = estimate_means(linear, every.draws, every.scores, bounds)
    rest_mean, rest_error = mean_and_stderr(rest)
    return found.mean + rest_mean, np.hypot(found.stderr, rest_error)


def _intervals(
    parts: list[Array], draws: Array, scores: Array, bounds: tuple[Array, Array], level: float
) -> list[Interval]:
    """Return the intervals for each part. They share one fit."""
    f = np.concatenate(parts, axis=-1)
    whole = Interval(np.empty((2, 0)), np.empty((2, 0)))
    if f.size:
        use_scores = f.shape[-1] <= MOST_FITTED
        whole = credible_interval(f, draws, scores, bounds, level, use_scores=use_scores)
    ends = np.cumsum([part.shape[-1] for part in parts])[:-1]
    return list(map(Interval, np.hsplit(whole.ends, ends), np.hsplit(whole.stderr, ends)))


def _reduce(block: Sampled, level: float, most_components: int) -> _Reduced:
    values, budget = block.values, block.budget
    mean, stderr = mean_and_stderr(values)
    centred = (values - mean).reshape(-1, values.shape[-1])
    sd = np.sqrt(np.mean(centred**2, axis=0))
    if values.shape[-1] <= (MOST_FITTED if block.is_named else most_components):
        directions, components = np.eye(values.shape[-1]), centred
    else:
        # Measured in its own sd, a place that is well known counts as much as any other.
        unit = sd + 0.01 * sd.mean() + 1e-300
        rows = _leading_directions(centred / unit, most_components)
        directions, components = rows * unit, centred @ (rows / unit).T
    rest = np.sqrt(np.maximum(np.mean((centred - components @ directions) ** 2, axis=0), 0))
    lower, upper = mean + np.quantile(centred, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {
        "mc_mean": mean,
        "mc_stderr": np.hypot(stderr, budget.error(corrected=False)),
        "sd": sd,
        "lower": lower,
        "upper": upper,
    }
    shaped = components.reshape(*values.shape[:2], -1)
    named = values - mean if block.is_named else np.empty((*values.shape[:2], 0))
    return _Reduced(columns, shaped, directions, stderr * rest / (sd + 1e-300), budget, named)


def _leading_directions(centred: Array, most: int) -> Array:
    """Return orthonormal rows that span most of the variation, but none that is only rounding."""
    _, sizes, rows = np.linalg.svd(
        centred[:: -(-len(centred) // COMPONENT_DRAWS)], full_matrices=False
    )
    return rows[: np.clip(np.sum(sizes > 1e-6 * sizes[0]), 1, most)]
