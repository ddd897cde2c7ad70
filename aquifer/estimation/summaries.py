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
from stein_cf.stderr import mean_and_stderr

MOST_COMPONENTS = 24  # A smooth map's further components hold too little to matter.
COMPONENT_DRAWS = 200  # The components are found from this many draws.
# Each interval has a fit of its own. If there are more than this, they are the draws' own.
MOST_FITTED_INTERVALS = 300


class Block(NamedTuple):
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
    blocks: Iterable[Block],
    draws: Array,
    scores: Array,
    bounds: tuple[Array, Array],
    level: float,
) -> Iterator[dict[str, Array]]:
    """Yield each block's columns, such as "mean" and "lower", with an entry for each quantity."""
    reduced = [_reduce(block, level) for block in blocks]
    parts = [each.components for each in reduced] + [each.named**2 for each in reduced]
    best = estimate_means(np.concatenate(parts, axis=-1), draws, scores, bounds)
    ends = np.cumsum([part.shape[-1] for part in parts])[:-1]
    found = list(zip(np.split(best.mean, ends), np.split(best.stderr, ends), strict=True))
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


def _intervals(
    parts: list[Array], draws: Array, scores: Array, bounds: tuple[Array, Array], level: float
) -> list[Interval]:
    """Return the intervals for each part. They share one fit."""
    f = np.concatenate(parts, axis=-1)
    whole = Interval(np.empty((2, 0)), np.empty((2, 0)))
    if f.size:
        use_scores = f.shape[-1] <= MOST_FITTED_INTERVALS
        whole = credible_interval(f, draws, scores, bounds, level, use_scores=use_scores)
    ends = np.cumsum([part.shape[-1] for part in parts])[:-1]
    return list(map(Interval, np.hsplit(whole.ends, ends), np.hsplit(whole.stderr, ends)))


def _reduce(block: Block, level: float) -> _Reduced:
    values, budget = block.values, block.budget
    mean, stderr = mean_and_stderr(values)
    centred = (values - mean).reshape(-1, values.shape[-1])
    sd = np.sqrt(np.mean(centred**2, axis=0))
    directions = (
        np.eye(values.shape[-1])
        if values.shape[-1] <= MOST_COMPONENTS
        else _leading_directions(centred)
    )
    components = centred @ directions.T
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


def _leading_directions(centred: Array) -> Array:
    """Return orthonormal rows that span most of the variation, and none that spans only
    rounding.
    """
    _, sizes, rows = np.linalg.svd(
        centred[:: -(-len(centred) // COMPONENT_DRAWS)], full_matrices=False
    )
    return rows[: np.clip(np.sum(sizes > 1e-6 * sizes[0]), 1, MOST_COMPONENTS)]
