"""Every probability that a result holds is summarised here, whatever its event.

An event is 0 or 1 at each draw, so its credible interval would be "0 to 1", which says nothing. We
give an interval for the probability itself, which shows how well that has been computed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from aquifer.base import Array, Mask
from aquifer.forward.maps import Summaries
from stein_cf.stderr import mean_and_stderr


def are_events(values: Array) -> Mask:
    """Mark the quantities whose (chains, draws, m) values are all 0 or 1."""
    return np.all((values == 0) | (values == 1), axis=(0, 1))


def chance_columns(p: Array, stderr: Array, level: float) -> Summaries:
    """Return the columns for probabilities p, which have these positive errors.

    A count of n independent draws has the error sqrt(p (1 - p) / n), or about 1 / n if they all
    agree. We solve that for n, and give Wilson's (1927) interval for so many.
    """
    p = np.clip(p, 0, 1)
    variance = p * (1 - p)
    one_over_n = stderr / np.maximum(variance / stderr, 1)
    spread = ndtri((1 + level) / 2) ** 2 * one_over_n
    half = np.sqrt(spread) * np.sqrt(variance + spread / 4)
    lower, upper = ((p + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
    return {
        "mean": p,
        "stderr": stderr,
        "sd": np.sqrt(variance),
        "lower": np.clip(lower, 0, p),
        "upper": np.clip(upper, p, 1),
        "is_probability": np.ones(len(p)),
    }


def counted_chances(values: Array, draws: Array, level: float) -> Summaries:
    """Summarise (chains, draws, m) events by counting them, at (chains, draws, d) draws."""
    p, stderr = mean_and_stderr(values)
    stderr = np.maximum(stderr, least_error(draws))
    return chance_columns(p, stderr, level) | {"mc_mean": p, "mc_stderr": stderr}


def least_error(draws: Array) -> float:
    """Return 1 / n, for the n independent draws that theta's slowest entry is worth.

    An event with about that probability could easily have been missed by every draw.
    """
    effective = draws.var(axis=(0, 1)) / (mean_and_stderr(draws)[1] ** 2 + 1e-300)
    return float(1 / np.clip(effective.min(), 1, draws[..., 0].size))


def chance_text(p: float) -> str:
    """Write a probability as people say it. One near 0 or 1 keeps the digits that matter."""
    if p == 1:
        return "100%"
    if p > 0.99:
        return f"{100 * p:.{min(int(np.ceil(-np.log10(1 - p + 1e-12))) - 2, 8)}f}%"
    if p >= 1e-3 or p == 0:
        return f"{100 * p:.2g}%"
    return f"1 in {float(f'{1 / p:.2g}'):,.0f}" if p > 1e-9 else f"{p:.1e}"


def chance_in_words(row: Mapping[str, Any]) -> str:
    """Write the probability in a row of a result. If no draw told otherwise, give only a bound."""
    if row["mean"] == 0:
        return f"under {chance_text(row['upper'])}"
    return f"over {chance_text(row['lower'])}" if row["mean"] == 1 else chance_text(row["mean"])
