"""This gives posterior sds and credible intervals, each with its standard error."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

import stein_cf
from aquifer.base import Array, InputError
from aquifer.estimation.discretisation.budget import Corrected


@dataclass(frozen=True)
class Interval:
    """This holds the lower and upper `ends` of central intervals, and their errors, as (2, m)."""

    ends: Array
    stderr: Array

    def columns(self) -> dict[str, Array]:
        """Return the fields under the names that a result gives them."""
        return {
            "lower": self.ends[0],
            "lower_stderr": self.stderr[0],
            "upper": self.ends[1],
            "upper_stderr": self.stderr[1],
        }

    def shifted(self, means: Corrected) -> "Interval":
        """Give the ends the solver's correction to the `means`, and its error."""
        return Interval(self.ends + means.correction, np.hypot(self.stderr, means.solver_error))

    def stretched(self, means: Array, variances: Corrected) -> "Interval":
        """Give the ends the solver's correction to the `variances`, and its error.

        If a variance grows by a share e, distances from the mean grow by the share e / 2.
        """
        size = np.maximum(variances.mean, 2 * np.abs(variances.correction)) + 1e-300
        rate = (self.ends - means) / (2 * size)
        return Interval(
            self.ends + rate * variances.correction,
            np.hypot(self.stderr, rate * variances.solver_error),
        )

    def within(self, lower: Array, upper: Array) -> "Interval":
        return replace(self, ends=np.clip(self.ends, lower, upper))


def credible_interval(
    f: Array,
    draws: Array,
    scores: Array,
    bounds: tuple[Array, Array],
    level: float,
    *,
    use_scores: bool = True,
) -> Interval:
    """Return the intervals of (chains, draws, m) values that have the probability `level`.

    They are the draws' own if there are no scores, or too few distinct draws.
    """
    levels = [(1 - level) / 2, (1 + level) / 2]
    if use_scores and scores.size:
        with suppress(InputError):
            found = stein_cf.quantile(f, draws, scores, levels, bounds=bounds)
            return Interval(found.value, found.stderr)
    found = stein_cf.quantile(f, draws, np.zeros_like(draws), levels, method="mc")
    return Interval(found.value, found.stderr)


def sd_columns(variance: Array, stderr: Array, plain_sd: Array) -> dict[str, Array]:
    """Return the root of a variance, with its error, which is the variance's over twice the sd.

    If the variance's own error has swamped it, we return the `plain_sd` of the draws.
    """
    sd = np.where(variance > stderr, np.sqrt(np.abs(variance)), plain_sd)
    return {"sd": sd, "sd_stderr": np.divide(stderr, 2 * sd, out=np.zeros_like(sd), where=sd > 0)}
