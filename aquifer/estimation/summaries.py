"""This gives posterior means, errors and intervals for many quantities at once.

A map has thousands of values but few independent ways to vary. So only its leading principal
components go to the control functional, and what they leave out is averaged plainly.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Budget
from aquifer.estimation.moments import estimate_means
from stein_cf.stderr import mean_and_stderr

MOST_COMPONENTS = 24  # A smooth map's further components hold too little to matter.
COMPONENT_DRAWS = 200  # The components are found from this many draws.


@dataclass(frozen=True)
class _Reduced:
    """The quantities are mc_mean + `components` @ `directions`, plus a rest that is averaged."""

    columns: dict[str, Array]
    components: Array
    directions: Array
    rest_error: Array
    budget: Budget


def summarise(
    blocks: Iterable[tuple[Array, Budget]],
    draws: Array,
    scores: Array,
    bounds: tuple[Array, Array],
    level: float,
) -> Iterator[dict[str, Array]]:
    """Yield each block's columns, such as "mean" and "lower", with an entry for each quantity.

    A block is the quantities' values, (chains, draws, m), and the solver's part in their errors.
    """
    reduced = [_reduce(*block, level) for block in blocks]
    f = np.concatenate([each.components for each in reduced], axis=-1)
    best = estimate_means(f, draws, scores, bounds)
    ends = np.cumsum([len(each.directions) for each in reduced])[:-1]
    for each, mean, stderr in zip(
        reduced, np.split(best.mean, ends), np.split(best.stderr, ends), strict=True
    ):
        sampling = np.sqrt(stderr**2 @ each.directions**2 + each.rest_error**2)
        estimate = each.columns["mc_mean"] + mean @ each.directions
        yield each.budget.correct(estimate, sampling).columns() | each.columns


def _reduce(values: Array, budget: Budget, level: float) -> _Reduced:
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
    return _Reduced(columns, shaped, directions, stderr * rest / (sd + 1e-300), budget)


def _leading_directions(centred: Array) -> Array:
    """Return orthonormal rows that span most of the variation, and none that spans only
    rounding.
    """
    _, sizes, rows = np.linalg.svd(
        centred[:: -(-len(centred) // COMPONENT_DRAWS)], full_matrices=False
    )
    return rows[: np.clip(np.sum(sizes > 1e-6 * sizes[0]), 1, MOST_COMPONENTS)]
