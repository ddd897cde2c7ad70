"""This turns a study's table into root mean square errors, and the rates at which they fall."""

import numpy as np
import pandas as pd

from aquifer.base import Array
from aquifer.studies.design import DRAWS_KEY

POOLED = "theta"  # This quantity stands for all the unknowns together.
RESOLVED = 3  # An RMSE under this many times the reference's own error says little.
RMSE_COLUMNS = ("draws", "replicates", "rmse", "rmse_error", "coverage", "reference_error")
RATES = ("sizes", "rate", "rate_error", "resolved")


def by_replicate(table: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """Return each replicate's squared errors, for each quantity and averaged over the unknowns."""
    rows = table[table["error"].notna()]
    # An error is taken with the correction or without, and its own error bar follows suit.
    whole = (rows["error"] == rows["mean"] - rows["reference"]) & (rows["correction"] != 0)
    bar = np.hypot(rows["stderr"].where(whole, rows["sampling_error"]), rows["reference_error"])
    keys = ["cell", *axes, "estimator", "quantity", "replicate"]
    each = rows[[*keys, "draws"]].assign(
        square=rows["error"] ** 2,
        reference_square=rows["reference_error"] ** 2,
        covered=1.0 * (rows["error"].abs() <= 2 * bar),
    )
    pooled = each[rows["kind"] == "unknown"].assign(quantity=POOLED)
    return pd.concat([pooled.groupby(keys, sort=False, as_index=False).mean(), each])


def errors_table(squares: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """Return the RMSE over the replicates, with its standard error by the delta method."""
    keys = ["cell", *axes, "estimator", "quantity"]
    found = squares.groupby(keys, sort=False, as_index=False).agg(
        draws=("draws", "mean"),
        replicates=("square", "size"),
        square=("square", "mean"),
        square_stderr=("square", "sem"),
        coverage=("covered", "mean"),
        reference_square=("reference_square", "mean"),
    )
    rmse = np.sqrt(found["square"])
    found = found.assign(
        rmse=rmse,
        rmse_error=found["square_stderr"] / (2 * rmse),
        reference_error=np.sqrt(found["reference_square"]),
    )
    return found[[*keys, *RMSE_COLUMNS]]


def rates_table(squares: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """Return the slope of log RMSE against log draws, from the replicates that have every size."""
    keys = ["cell", *(axis for axis in axes if axis != DRAWS_KEY), "estimator", "quantity"]
    rows = []
    for labels, group in squares.groupby(keys, sort=False) if DRAWS_KEY in axes else ():
        square = (
            group.pivot(index="replicate", columns=DRAWS_KEY, values="square").dropna().to_numpy()
        )
        draws = group.groupby(DRAWS_KEY)["draws"].mean().to_numpy()
        if len(square) and np.ptp(draws) > 0 and square.mean(axis=0).min() > 0:
            slope, error = fitted_slope(draws, square)
            resolved = square.mean(axis=0).min() > RESOLVED**2 * group["reference_square"].mean()
            rows.append((*labels, len(draws), slope / 2, error / 2, int(resolved)))
    return pd.DataFrame(rows, columns=[*keys, *RATES])


def fitted_slope(sizes: Array, squares: Array) -> tuple[float, float]:
    """Return the slope of the log mean of (replicates, sizes) squared errors, and its standard
    error.

    A replicate's sizes share their draws, so their errors are not independent. The jackknife over
    whole replicates allows for that. From few replicates it can be small by luck, so it is taken
    to be no less than it would be for Gaussian errors in the averages of such nested draws.
    """
    centred = np.log(sizes) - np.log(sizes).mean()
    weights = centred / (centred @ centred)

    def slope(means: Array) -> Array:
        return np.log(np.maximum(means, 1e-300)) @ weights

    count = len(squares)
    total = squares.sum(axis=0)
    if count < 3:
        return float(slope(total)), np.nan
    shared = np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes)
    variance = max(
        (count - 1) * slope(total - squares).var(), 2 / count * weights @ shared @ weights
    )
    return float(slope(total)), float(np.sqrt(variance))
