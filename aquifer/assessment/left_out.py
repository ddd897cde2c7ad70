"""This predicts one observation from all the others, given weighted draws of that posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from aquifer.assessment.pareto import Weights
from aquifer.base import Array
from aquifer.estimation.discretisation.refinement import GOLDEN
from aquifer.inversion.likelihood.joint import Likelihood

# This many simulated measurements place the ends of an interval to 2% of its sd.
SIMULATED_MEASUREMENTS = 2000


@dataclass(frozen=True)
class LeftOut:
    """This holds what the other data say of one observation.

    Attributes
    ----------
    elpd, elpd_error
        The log of its predictive density at the value observed; and the sampling error of that.
    mean, stderr, sd
        The mean of the model's value for it, the error of that mean, and the sd. With correlated
        noise, that value includes the part of its noise that the other data predict.
    lower, upper
        The central interval for a measurement, with its noise.
    method
        How it was found: "psis" (reweighting), "gauss-newton" (linearising) or "refit".
    """

    elpd: float
    elpd_error: float
    mean: float
    stderr: float
    sd: float
    lower: float
    upper: float
    method: str
    reliable: bool


@dataclass(frozen=True)
class CrossValidation:
    """This holds any prediction for each observation, and the `solves` that they took.

    Leave-one-out also has the log likelihood's pointwise `terms`, as (chains, draws, observations),
    and each observation's `leverage`: the share of its left-out variance that it takes away.
    """

    rows: list[LeftOut]
    warnings: list[str]
    solves: int = 0
    pareto_k: Array | None = None
    terms: Array | None = None
    leverage: Array | None = None

    def column(self, name: str) -> Array:
        return np.array([getattr(row, name) for row in self.rows])


def predictive(
    likelihood: Likelihood,
    row: int,
    draws: Array,
    values: Array,
    scales: Array,
    weights: Weights,
    level: float,
    spreads: Array | float = 0.0,
) -> dict[str, float]:
    """Summarise the model's weighted `values` at (chains, draws, d) draws, as fields of `LeftOut`.

    At each draw, the observation is centred on its value, and its noise has one of the `scales`.
    Each value may be the mean of a Gaussian, with one of the `spreads` as its sd. For the interval,
    evenly spaced quantiles of the values are paired with those of the Gaussian and of the noise.
    """
    mean, stderr = weights.mean_and_stderr(values)
    sd = float(np.sqrt(np.sum(weights.weights * ((values - mean) ** 2 + spreads**2))))
    steps = np.arange(SIMULATED_MEASUREMENTS) + 0.5
    picked = weights.places_of(values, steps / SIMULATED_MEASUREMENTS)
    at = draws.reshape(values.size, -1)[picked]
    errors = likelihood.errors(row, scales.ravel()[picked], at, (GOLDEN * steps % 1)[:, None])[:, 0]
    errors = errors + np.broadcast_to(spreads, values.shape).ravel()[picked] * ndtri(
        np.sqrt(2) * steps % 1
    )
    lower, upper = np.quantile(values.ravel()[picked] + errors, [(1 - level) / 2, (1 + level) / 2])
    return {"mean": mean, "stderr": stderr, "sd": sd, "lower": lower, "upper": upper}


def total_and_error(terms: Array) -> tuple[float, float]:
    """Return a sum over the observations, and how much it would vary with another set of
    as many.
    """
    spread = terms.std(ddof=1) if len(terms) > 1 else np.nan
    return float(terms.sum()), float(np.sqrt(len(terms)) * spread)
