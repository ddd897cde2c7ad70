"""`reweight` gives the posterior under another prior, from the same draws and with no solve.

The likelihood cancels, so each draw has the weight w = new prior / old prior, and

    new score = score + (the new prior's score) - (the old prior's score),
    new evidence = evidence E[w].

With the new scores, control functionals apply as before.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from aquifer.assessment.evidence import NO_CONSTANT, prior_constant, total_constant
from aquifer.assessment.pareto import Weights, smoothed
from aquifer.base import Array, InputError
from aquifer.comparison.swaps import Swap, find_swaps, scored_draws
from aquifer.estimation.moments import estimate_means
from aquifer.forward.chances import chance_columns, least_error
from aquifer.sampling.diagnostics import LOWEST_ESS
from aquifer.storage.reestimate import correct_for_solver
from aquifer.storage.result import Means, Result, Stored, as_result, theta_rows
from stein_cf.display import Displayed, TextTable

# With fewer effective draws than this, not even the error bars mean anything.
FEWEST_EFFECTIVE = 30
FINITE_VARIANCE = 0.5  # The weights have a finite variance if their Pareto k is below this.
MOST_OUTSIDE = 1e-3  # At most this share of the new prior's mass may lie beyond the old bounds.
NEW_PRIOR_DRAWS = 20_000  # This many draws measure that share to a quarter of itself.
NEAR_BOUND = 0.25  # A posterior with weight within this many sds of a bound would go on beyond it.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reweighted(Displayed):
    """This holds what a run would have found under another prior. `reweight` makes these.

    Attributes
    ----------
    estimates, predictions
        As a `Result` has them: "mean", "stderr", "mc_mean", "mc_stderr", "sd", "lower", "upper".
    effective_draws, pareto_k
        How many independent draws the weighted ones are worth; and the shape of the weights' tail.
    warnings
        Reasons to doubt the estimates.

    Examples
    --------
    >>> wide = aq.Posterior(lambda t: t, aq.Gaussian(0, 3), aq.GaussianNoise([2], sd=1))
    >>> swapped = aq.reweight(aq.sample(wide, draws=200, workers=1), aq.Gaussian(0, 2))
    >>> sorted(swapped.estimates["theta_1"])
    ['lower', 'mc_mean', 'mc_stderr', 'mean', 'sd', 'stderr', 'upper']
    """

    estimates: Means
    predictions: dict[str, Means]
    effective_draws: float
    pareto_k: float
    warnings: list[str]
    _before: Result
    _swaps: list[Swap]
    _weights: Weights

    @cached_property
    def evidence(self) -> dict[str, Any]:
        """Return the evidence, with the "log_bayes_factor" of the new prior against the old.

        For a `Density` it takes a few seconds, since the constant of that must be found.
        """
        old = self._before.evidence
        rng = np.random.default_rng(0)
        constant = total_constant([prior_constant(each.new, rng) for each in self._swaps])
        keys = ("log_evidence", "stderr", "log_bayes_factor", "log_bayes_factor_stderr")
        found: dict[str, Any] = dict.fromkeys(keys) | {"warnings": old.get("warnings", [])}
        if constant is None or NO_CONSTANT in found["warnings"]:
            return found | {"warnings": [NO_CONSTANT]}
        factor = self._weights.log_mean - constant.value
        error = float(np.hypot(self._weights.log_mean_error, constant.stderr))
        found |= {"log_bayes_factor": factor, "log_bayes_factor_stderr": error}
        if old.get("log_evidence") is not None:
            found["log_evidence"] = old["log_evidence"] + factor
            found["stderr"] = float(np.hypot(old["stderr"] or np.inf, error))
        return found

    def _frame(self) -> pd.DataFrame:
        kinds = {"theta": self.estimates, **self.predictions}
        return pd.DataFrame(
            {"quantity": kind, "name": name, **row}
            for kind, rows in kinds.items()
            for name, row in rows.items()
        )

    def _table(self) -> TextTable:
        caption = (
            f"Posterior means under the new prior, from {self.effective_draws:.0f} draws' worth"
        )
        return self.estimates._table(caption).shortened()


def reweight(
    result: Stored, prior: Any = None, *, unknowns: Mapping[str, Any] | None = None
) -> Reweighted:
    """Swap a finished run's prior for another over the same theta. Nothing is solved.

    Parameters
    ----------
    result
        A `Result`, or its folder.
    prior
        The new prior of the coefficients, in any form that `Posterior` takes. By default it stays.
    unknowns
        New priors for further unknowns, by name, such as ``{"recharge": LogNormal(5e-4, 2)}``.

    Returns
    -------
    Reweighted

    Raises
    ------
    InputError
        If the new prior has mass where the old had none, or the two posteriors overlap too little.
        It is safest to sample with the widest prior, and reweight to the narrower ones.

    Examples
    --------
    With the prior N(0, 1) and the datum 2, whose noise is N(0, 1), the posterior's mean is 1.

    >>> wide = aq.Posterior(lambda t: t, aq.Gaussian(0, 3), aq.GaussianNoise([2], sd=1))
    >>> swapped = aq.reweight(aq.sample(wide, draws=200, workers=1), aq.Gaussian(0, 1))
    >>> round(swapped.estimates["theta_1"]["mean"], 6)
    1.0
    """
    result = as_result(result)
    # On matrices this small, one thread is the quicker.
    with threadpool_limits(1):
        return _reweighted(result, find_swaps(result, prior, unknowns or {}))


def _reweighted(result: Result, swaps: list[Swap]) -> Reweighted:
    scored = scored_draws(result)
    draws = result.draws[:, scored]
    lower, upper = (each.copy() for each in result.bounds)
    log_weights = np.zeros(draws.shape[:2])
    slopes = np.zeros(draws.shape)  # These are the gradients of the log weights.
    for swap in swaps:
        x, (low, high) = draws[..., swap.entries], swap.new.support
        inside = np.all((low <= x) & (x <= high), axis=-1)
        log_weights[~inside] = -np.inf
        if inside.any():
            log_weights[inside] += swap.new.log_density(x[inside]) - swap.log_density[inside]
            new = np.array([swap.new.score(theta) for theta in x[inside]])
            slopes[inside, swap.entries] = new - swap.scores[inside]
        lower[swap.entries] = np.maximum(lower[swap.entries], low)
        upper[swap.entries] = np.minimum(upper[swap.entries], high)
    log_weights[~np.isfinite(log_weights)] = -np.inf

    for swap in swaps:
        _check_support(result, swap, draws, log_weights)
    weights, effective = _check_overlap(result, log_weights, draws, slopes)
    has_scores = "score" in result.data["sample_stats"]
    scores = result.scores[:, scored] + slopes if has_scores else draws[..., :0]
    sample = _Weighted(draws, scores, (lower, upper), log_weights, result.summary["level"])
    warnings = [f"Of the run itself: {text}" for text in result.warnings]
    if weights.pareto_k > FINITE_VARIANCE:
        warnings.append(
            f"The new posterior reaches where few draws went (Pareto k is {weights.pareto_k:.2f}), "
            "so its sds, intervals and errors may be too small. For sure ones, run again with the "
            "new prior."
        )
    elif effective < LOWEST_ESS:
        warnings.append(
            f"The weighted draws are worth only {effective:.0f} independent ones, so the errors "
            "are rough. For sure ones, run again with the new prior."
        )
    return Reweighted(
        estimates=sample.summarise(draws, theta_rows(result)),
        predictions=_predictions(result, sample, scored),
        effective_draws=effective,
        pareto_k=weights.pareto_k,
        warnings=warnings,
        _before=result,
        _swaps=swaps,
        _weights=weights,
    )


@dataclass(frozen=True)
class _Weighted:
    """This holds draws of the old posterior, with the scores and the bounds of the new."""

    draws: Array
    scores: Array
    bounds: tuple[Array, Array]
    log_weights: Array
    level: float

    def summarise(self, values: Array, before: Mapping[str, Any]) -> Means:
        """Summarise the weighted values. The solver's correction is the one from `before`.

        That correction scales roughly as the variance, so any change in the variance adds to the
        error.
        """
        found = estimate_means(values, self.draws, self.scores, self.bounds, self.log_weights)
        found = correct_for_solver(found, before)
        weights = smoothed(self.log_weights)
        rows = {}
        for at, (name, old) in enumerate(before.items()):
            own = values[..., at]
            variance = np.sum(weights.weights * (own - np.sum(weights.weights * own)) ** 2)
            doubt = (old.get("correction") or 0) * (1 - variance / (own.var() + 1e-300))
            ends = weights.places_of(own, np.array([1 - self.level, 1 + self.level]) / 2)
            numbers = {
                "mean": found.mean[at],
                "stderr": np.hypot(found.stderr[at], doubt),
                "mc_mean": found.mc_mean[at],
                "mc_stderr": np.hypot(found.mc_stderr[at], doubt),
                "sd": np.sqrt(variance),
                **dict(zip(("lower", "upper"), own.ravel()[ends], strict=True)),
            }
            if old.get("is_probability"):
                numbers = self._as_chance(numbers, old, weights.effective / own.size)
            rows[name] = {key: float(value) for key, value in numbers.items()}
        return Means(rows)

    def _as_chance(self, numbers: dict[str, Any], old: Any, kept_share: float) -> dict[str, Any]:
        """Summarise an event. The weights leave only a share of the draws to count it by."""
        error = np.array([max(numbers["stderr"], least_error(self.draws) / kept_share)])
        columns = chance_columns(np.array([numbers["mean"]]), error, self.level)
        sides = {side: old[side] for side in ("below", "above") if old.get(side) is not None}
        return numbers | {key: each[0] for key, each in columns.items()} | sides


def _predictions(result: Result, sample: _Weighted, scored: np.ndarray) -> dict[str, Means]:
    """Reweight the predictions. All their kinds share one fit of the control functional."""
    if not result.predictions:
        return {}
    at = np.searchsorted(scored, result.data["predictions/draw"])
    some = replace(
        sample,
        draws=sample.draws[:, at],
        scores=sample.scores[:, at],
        log_weights=sample.log_weights[:, at],
    )
    values = np.concatenate([result.data[f"predictions/{kind}"] for kind in result.predictions], -1)
    before = {
        f"{kind} {name}": row
        for kind, rows in result.predictions.items()
        for name, row in rows.items()
    }
    found = some.summarise(values, before)
    return {
        kind: Means({name: found[f"{kind} {name}"] for name in rows})
        for kind, rows in result.predictions.items()
    }


def _check_support(result: Result, swap: Swap, draws: Array, log_weights: Array) -> None:
    """Refuse a new prior that reaches past the old one's bounds, where the draws say nothing."""
    lower, upper = (each[swap.entries] for each in result.bounds)
    wider_below, wider_above = swap.new.support[0] < lower, swap.new.support[1] > upper
    if not (wider_below.any() or wider_above.any()):
        return
    new = swap.new.draw(np.random.default_rng(0), NEW_PRIOR_DRAWS)
    outside = (new < lower) | (new > upper)
    x = draws[..., swap.entries]
    near = NEAR_BOUND * x.std(axis=(0, 1))
    at_bound = (wider_below & (x < lower + near)) | (wider_above & (x > upper - near))
    weights = np.exp(log_weights - max(log_weights.max(), -1e300))
    pressed = np.tensordot(weights, at_bound, 2) / (weights.sum() + 1e-300)
    if (share := outside.any(axis=1).mean()) > MOST_OUTSIDE:
        at = int(np.argmax(outside.sum(axis=0)))
        fault = f"the new prior has {100 * share:.2g}% of its mass where the old had none"
    elif pressed.max() > MOST_OUTSIDE:
        at = int(np.argmax(pressed))
        fault = "the new prior has mass where the old had none, and the draws press on that bound"
    else:
        return
    name = list(theta_rows(result))[swap.entries][at]
    raise InputError(
        f"cannot reweight: {fault}. The old one kept {name} within [{lower[at]:g}, {upper[at]:g}], "
        "and no draw says what the data make of the rest. Run again with the new prior, or cut it "
        "to those bounds"
    )


def _check_overlap(
    result: Result, log_weights: Array, draws: Array, slopes: Array
) -> tuple[Weights, float]:
    """Return the weights and their effective number of draws, or refuse if they are too uneven.

    A fit to the largest weights understates k where the new posterior is much the wider. For
    Gaussians, k is the largest eigenvalue of Cov(theta, grad log w), so it is at least that.
    """
    fault = "it rules out every draw"
    if np.isfinite(log_weights).any():
        weights = smoothed(log_weights)
        x, slopes = draws[np.isfinite(log_weights)], slopes[np.isfinite(log_weights)]
        covariance = np.nan_to_num((x - x.mean(axis=0)).T @ slopes / len(x))
        gaussian_k = np.linalg.eigvals(covariance).real.max()
        weights = replace(weights, pareto_k=float(np.fmax(weights.pareto_k, gaussian_k)))
        count = log_weights.size
        before = min(count, *(row["ess"] or 0 for row in theta_rows(result).values()))
        effective = before * weights.effective / count
        if weights.too_uneven:
            fault = (
                f"a few draws bear its weight (Pareto k is {weights.pareto_k:.2f}, and must be "
                f"below {weights.highest_k:.2f})"
            )
        elif effective < FEWEST_EFFECTIVE:
            fault = f"under it the draws are worth only {effective:.0f} independent ones"
        else:
            return weights, effective
    raise InputError(
        f"cannot reweight, since the new posterior overlaps the old too little: {fault}. Run again "
        "with the new prior"
    )
