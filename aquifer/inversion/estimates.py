"""Posterior means and variances: by Monte Carlo, by the paper's estimator, and by `auto`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import stein_cf
from aquifer.base import Array, InputError


@dataclass(frozen=True)
class Estimates:
    """Columns such as "mean" and "mc_stderr", each with an entry for every coefficient."""

    means: dict[str, Array]
    variances: dict[str, Array]
    method: str
    warnings: tuple[str, ...]


def integrands(draws: Array, centre: Array) -> Array:
    """Theta, beside its squared distance from the centre."""
    return np.concatenate([draws, (draws - centre) ** 2], axis=-1)


def estimate_moments(
    draws: Array, scores: Array, bounds: tuple[Array, Array], names: list[str], solver_error: Array
) -> Estimates:
    """Estimate the means of the `integrands`, each with the solver's error added to its own.

    With m the average of the draws, the variance is E[(theta - m)^2] - (E[theta] - m)^2.
    """
    labels = [*names, *(f"the variance of {name}" for name in names)]
    values = integrands(draws, draws.mean(axis=(0, 1)))
    columns = zip(labels, np.moveaxis(values, -1, 0), strict=True)
    f = xr.Dataset({label: (("chain", "draw"), column) for label, column in columns})

    def attempt(method: str) -> stein_cf.Estimate | None:
        try:
            return stein_cf.estimate(f, draws, scores, bounds=bounds, method=method)
        except InputError:  # Chains that hardly moved leave nothing to fit.
            return None

    plain = stein_cf.estimate(f, draws, scores, method="mc")
    best = attempt("auto") or plain
    means: dict[str, Array] = {}
    variances: dict[str, Array] = {}
    for prefix, result in {"": best, "mc_": plain, "split_": attempt("split")}.items():
        values, errors = (result.mean, result.stderr) if result else (np.nan * plain.mean,) * 2
        (first, second), (first_error, second_error) = (
            np.split(numbers, 2) for numbers in (values, np.hypot(errors, solver_error))
        )
        gap = first - plain.mean[: len(names)]
        means |= {prefix + "mean": first, prefix + "stderr": first_error}
        variances[prefix + "mean"] = np.maximum(second - gap**2, 0)
        variances[prefix + "stderr"] = np.hypot(second_error, 2 * gap * first_error)
    means["solver_error"], variances["solver_error"] = np.split(solver_error, 2)
    unhelped = np.split(best.mean == plain.mean, 2)[1]
    for key in ("mean", "stderr"):
        variances[key] = np.where(unhelped, variances["mc_" + key], variances[key])
    # A fall-back for some integrands is no cause for doubt, and shows in the columns.
    return Estimates(means, variances, best.method, best.warnings if best.method == "mc" else ())
