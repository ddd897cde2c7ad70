"""This finds weights for several priors, and the mixture of their posteriors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, softmax

from aquifer.base import Array
from aquifer.comparison.entry import NORMAL_SCORES
from aquifer.forward.chances import chance_columns

MOST_ITERATIONS = 10_000
SETTLED = 1e-8  # The iterations stop when no weight changes by more than this.


def stacking_weights(terms: Array) -> Array:
    """Return the weights of the mixture that best predicts left-out data (Yao and others, 2018).

    The `terms` are each prior's expected log predictive density (elpd) for each observation, as
    (priors, n). The weights maximise sum_i log sum_k w_k exp(elpd_ki). That is concave, and
    expectation-maximisation climbs it.
    """
    densities = softmax(terms, axis=0)
    weights = np.full(len(terms), 1 / len(terms))
    for _ in range(MOST_ITERATIONS):
        before, weights = weights, weights * np.mean(densities / (weights @ densities), axis=1)
        if np.abs(weights - before).max() < SETTLED:
            break
    return weights


def mixture(
    rows: Sequence[dict[str, Any]], weights: Array, log_errors: Array, level: float
) -> dict[str, float]:
    """Mix one quantity's posteriors, given `weights` whose logarithms have the `log_errors`.

    The mixture's variance is the mean of their variances, plus the variance of their means.
    """
    means, errors, sds = (np.array([row[key] for row in rows]) for key in ("mean", "stderr", "sd"))
    mean = weights @ means
    grid = np.unique([row["quantiles"] for row in rows])
    scores = [np.interp(grid, row["quantiles"], NORMAL_SCORES, -np.inf, np.inf) for row in rows]
    below = weights @ ndtr(np.array(scores))
    lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], below, grid)
    stderr = np.linalg.norm(weights * np.hypot(errors, log_errors * (means - mean)))
    if all(row.get("is_probability") for row in rows):
        chance = chance_columns(np.array([mean]), np.array([stderr]), level)
        lower, upper = chance["lower"][0], chance["upper"][0]
    return {
        "mean": float(mean),
        "stderr": float(stderr),
        "sd": float(np.sqrt(weights @ (sds**2 + (means - mean) ** 2))),
        "lower": float(lower),
        "upper": float(upper),
    }


def mixed_maps(maps: Sequence[xr.Dataset], weights: Array) -> xr.Dataset | None:
    """Return the mixture's mean and sd of log kappa, or None if the maps do not share a grid."""
    first = maps[0]
    if not all(each[axis].equals(first[axis]) for each in maps for axis in "xy"):
        return None
    means, sds = (np.array([m[f"log_kappa_{key}"].values for m in maps]) for key in ("mean", "sd"))
    mean = np.tensordot(weights, means, 1)
    sd = np.sqrt(np.tensordot(weights, sds**2 + (means - mean) ** 2, 1))
    return first[["log_kappa_mean", "log_kappa_sd"]].copy(
        data={"log_kappa_mean": mean, "log_kappa_sd": sd}
    )
