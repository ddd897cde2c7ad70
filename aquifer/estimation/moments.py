"""Posterior means and variances: by Monte Carlo, by the paper's estimator, and by `auto`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import stein_cf
from aquifer.base import Array, InputError
from aquifer.estimation.budget import Reweighting
from aquifer.sampling.chains import Chains


@dataclass(frozen=True)
class Estimates:
    """Columns such as "mean" and "mc_stderr", each with an entry for every coefficient."""

    means: dict[str, Array]
    variances: dict[str, Array]


def integrands(draws: Array) -> Array:
    """Theta, beside its squared distance from the average of the (chains, draws, d) draws."""
    return np.concatenate([draws, (draws - draws.mean(axis=(0, 1))) ** 2], axis=-1)


def best_estimate(
    chains: Chains, bounds: tuple[Array, Array], names: list[str]
) -> stein_cf.Estimate:
    """The means of the `integrands`, by `auto`."""
    labels = [*names, *(f"the variance of {name}" for name in names)]
    columns = zip(labels, np.moveaxis(integrands(chains.draws), -1, 0), strict=True)
    f = xr.Dataset({label: (("chain", "draw"), column) for label, column in columns})
    try:
        return stein_cf.estimate(f, chains.draws, chains.scores, bounds=bounds)
    except InputError:  # Chains that hardly moved leave nothing to fit.
        return stein_cf.estimate(f, chains.draws, chains.scores, method="mc")


def moments(
    chains: Chains, bounds: tuple[Array, Array], best: stein_cf.Estimate, weights: Reweighting
) -> Estimates:
    """The `best` estimate corrected for the solver, and the other two left as the draws give them.

    With m the average of the draws, the variance is E[(theta - m)^2] - (E[theta] - m)^2.
    """
    f = integrands(chains.draws)
    budget = weights.budget(f[:, :: chains.stride])
    try:
        split = stein_cf.estimate(f, chains.draws, chains.scores, bounds=bounds, method="split")
        others = {"split_": (split.mean, split.stderr)}
    except InputError:
        others = {"split_": (np.nan * best.mean, np.nan * best.mean)}
    columns = budget.columns(best.mean, best.stderr)
    for prefix, (mean, stderr) in ({"mc_": (best.mc_mean, best.mc_stderr)} | others).items():
        columns[prefix + "mean"] = mean
        columns[prefix + "stderr"] = np.hypot(stderr, budget.error(corrected=False))
    means, variances = (
        {key: np.split(v, 2)[half] for key, v in columns.items()} for half in (0, 1)
    )

    # Where the second moment gained nothing, the variance is Monte Carlo's throughout.
    helped = np.split(best.mean != best.mc_mean, 2)[1]
    for prefix, counted in (("", helped), ("split_", True)):
        gap = counted * (means[prefix + "mean"] - means["mc_mean"])
        variances[prefix + "mean"] = np.maximum(variances[prefix + "mean"] - gap**2, 0)
        errors = ["split_stderr"] if prefix else ["stderr", "sampling_error", "solver_error"]
        for key in errors:
            variances[key] = np.hypot(variances[key], 2 * gap * means[key])
    return Estimates(means, variances)
