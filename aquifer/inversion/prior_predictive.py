"""Seeing a prior: fields drawn from it, and the heads they imply beside the data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from aquifer.base import Array, InputError
from aquifer.config.problem import Problem
from aquifer.site.grid import drawn_maps
from aquifer.storage.layout import site_dataset
from stein_cf.display import Displayed, TextTable

MAPPED = 6
FEWEST_COVERED = 0.75


@dataclass(frozen=True, kw_only=True, repr=False)
class PriorDraws(Displayed):
    """Draws from the prior.

    Attributes
    ----------
    theta, heads
        The coefficients, (count, d), and the heads at the wells, with NaN where a solve failed.
    points, observed, noise
        The wells, the heads observed there, and their standard deviations.
    covered
        The share of observed heads inside the central 95% of the drawn ones, noise added.
    maps
        `log_kappa` and `head` on a grid, for the first six draws that were solved.
    site
        The outline, the boundaries and the pumped wells, as a result stores them.
    variance_kept
        For a Karhunen-Loève basis, the share of the field's variance that it holds.
    warnings
        Reasons to doubt the prior.
    """

    theta: Array
    heads: Array
    points: Array
    observed: Array
    noise: Array
    covered: float
    maps: xr.Dataset
    site: xr.Dataset
    variance_kept: float | None
    warnings: tuple[str, ...]

    def _table(self) -> TextTable:
        rows = [["observed heads in their central 95%", f"{self.covered:.0%}"]]
        return TextTable(f"{len(self.theta)} draws from the prior", [], rows)


def preview(problem: Problem, count: int, rng: np.random.Generator) -> PriorDraws:
    """Draw and solve."""
    prior, posterior = problem.prior, problem.posterior
    theta, data = prior.distribution.draw(rng, count), posterior.observations
    with np.errstate(all="ignore"):
        heads = np.array(list(map(posterior.model.predicted_or_nan, theta)))[:, : len(data.heads)]
        solved = np.isfinite(heads).all(axis=1)
        if not solved.any():
            raise InputError(f"none of {count} draws from the prior could be solved; narrow it")
        maps = drawn_maps(posterior.model, theta[solved][:MAPPED], problem.request.grid)
    # The chance, over the draws and the noise, of a head below the one observed.
    noise = np.array(list(map(posterior.likelihood.scales, theta)))[:, : len(data.heads)]
    below = ndtr(((data.heads - heads) / noise)[solved]).mean(axis=0)
    covered = float(np.mean(np.abs(below - 0.5) <= 0.475))
    warnings = problem.warnings
    if not solved.all():
        warnings.append(
            f"{np.sum(~solved)} of {count} fields could not be solved. Narrow the prior."
        )
    if covered < FEWEST_COVERED:
        warnings.append(
            f"Only {covered:.0%} of the observed heads are in the range that this prior predicts. "
            "Widen the prior, or check the heads and observations.noise."
        )
    return PriorDraws(
        theta=theta,
        heads=heads,
        points=data.points,
        observed=data.heads,
        noise=np.median(noise, axis=0),
        covered=covered,
        maps=maps,
        site=site_dataset(problem.survey.site),
        variance_kept=prior.variance_kept,
        warnings=tuple(warnings),
    )
