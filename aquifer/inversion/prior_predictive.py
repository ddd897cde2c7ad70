"""The prior predictive sets what draws from the prior predict beside the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from aquifer._support.arguments import as_count
from aquifer._support.lazy import xr
from aquifer.base import Array, InputError
from aquifer.forward.model import Model, predict_or_nan
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.base import Distribution
from stein_cf.display import Displayed, TextTable

MOST_DRAWS = 10_000
MAPPED = 6  # One picture shows maps for this many draws.
FEWEST_COVERED = 0.75  # This is well under 95%, since the heads of one site tend to miss together.


@dataclass(frozen=True, kw_only=True, repr=False)
class PriorDraws(Displayed):
    """This holds draws from the prior. For your own model, `points`, `maps` and `site` are None.

    Attributes
    ----------
    theta, heads
        The draws, (count, d), and the heads at the wells, or your own model's predictions. They are
        NaN where a solve failed.
    points, observed, noise
        The wells, the values observed there, and their standard deviations.
    covered
        The share of the observed values inside the central 95% of the drawn ones, noise added.
    maps
        `log_kappa` and `head` on a grid, for the first six draws that were solved.
    site
        The outline, the boundaries and the pumped wells, as a result stores them.
    variance_kept
        For a Karhunen-Loève field, the share of its variance that the modes hold.
    warnings
        Reasons to doubt the prior.

    Examples
    --------
    >>> posterior.draw_prior(50).covered
    1.0
    """

    theta: Array
    heads: Array
    points: Array | None
    observed: Array
    noise: Array
    covered: float
    maps: xr.Dataset | None
    site: xr.Dataset | None
    variance_kept: float | None
    warnings: tuple[str, ...]

    def _table(self) -> TextTable:
        rows = [["observations in their central 95%", f"{self.covered:.0%}"]]
        return TextTable(f"{len(self.theta)} draws from the prior", [], rows)


def prior_predictive(
    model: Model,
    prior: Distribution,
    likelihood: Likelihood,
    count: int,
    rng: np.random.Generator,
    grid: int | None,
) -> PriorDraws:
    """Draw from the prior, and set what each draw predicts beside the observed water levels."""
    table = model.observations
    shown = table.water_levels if len(table.water_levels) else np.arange(len(table))
    theta = prior.draw(rng, as_count("count", count, 1, MOST_DRAWS))
    with np.errstate(all="ignore"):
        heads = np.array([predict_or_nan(model, each)[shown] for each in theta])
        solved = np.isfinite(heads).all(axis=1)
        if not solved.any():
            raise InputError(f"none of {count} draws from the prior could be solved; narrow it")
        groups = model.maps.of_prior(theta[solved][:MAPPED], grid) if model.maps else {}

    # The chance, over the draws and the noise, of a value below the one observed.
    observed = likelihood.observed[shown]
    noise = likelihood.scales(theta)[:, shown]
    below = ndtr(((observed - heads) / noise)[solved]).mean(axis=0)
    covered = float(np.mean(np.abs(below - 0.5) <= 0.475))

    warnings = [*model.warnings, *prior.warnings]
    if not solved.all():
        warnings.append(
            f"{np.sum(~solved)} of {count} draws could not be solved. Narrow the prior."
        )
    if covered < FEWEST_COVERED:
        warnings.append(
            f"Only {covered:.0%} of the observations are in the range that this prior predicts. "
            "Widen the prior, or check the data and their noise."
        )
    return PriorDraws(
        theta=theta,
        heads=heads,
        points=table.places[shown] if "site" in groups else None,
        observed=observed,
        noise=np.median(noise, axis=0),
        covered=covered,
        maps=groups.get("maps"),
        site=groups.get("site"),
        variance_kept=model.maps.variance_kept() if model.maps else None,
        warnings=tuple(warnings),
    )
