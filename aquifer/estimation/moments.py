"""Posterior means and variances are estimated by Monte Carlo, as the paper does, and by `auto`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import stein_cf
from aquifer.base import Array, InputError
from aquifer.estimation.discretisation.budget import Budget, Corrected
from aquifer.sampling.chains import Chains
from stein_cf.base import Caveat
from stein_cf.io.columns import Layout
from stein_cf.io.source import Source

# Two estimates are combined only if they are within this many errors of each other.
FURTHEST_APART = 4
# These kinds of stein_cf's warnings are about the tails.
OF_TAILS = ("heavy-tails", "heavy-scores", "missed-region")
VARIANCE_OF = "the variance of "  # This labels the squared deviations in the warnings.
EMULATOR = "emulator"  # A result names this method if its only control variate was an emulator.


class Uncorrected(NamedTuple):
    """This is a mean as the draws give it. Its error includes the solver's whole shift."""

    mean: Array
    stderr: Array


@dataclass(frozen=True)
class Estimates:
    """This holds three estimates of the same means: the run's, Monte Carlo's and the paper's."""

    best: Corrected
    monte_carlo: Uncorrected
    split: Uncorrected

    def columns(self) -> dict[str, Array]:
        """Return the fields under the names that a result gives them."""
        return {
            **self.best.columns(),
            "mc_mean": self.monte_carlo.mean,
            "mc_stderr": self.monte_carlo.stderr,
            "split_mean": self.split.mean,
            "split_stderr": self.split.stderr,
        }


def estimate_means(
    f: Any,
    draws: Array,
    scores: Array,
    bounds: tuple[Array, Array],
    log_weights: Array | None = None,
    names: list[str] | None = None,
    **options: Any,
) -> stein_cf.Estimate:
    """Use `stein_cf`, or average plainly if there are no scores or too few distinct draws.

    Any `names` of the unknowns are used in its warnings.
    """
    if scores.size:
        x, score = (with_labels(each, names) if names else each for each in (draws, scores))
        source = Source(Layout.regular(draws.shape[:-1]), x)
        try:
            return stein_cf.estimate(
                f, source, score, bounds=bounds, log_weights=log_weights, **options
            )
        except InputError as error:
            if any(map(callable, options.values())):  # The user must hear of a fault of their own.
                failure = Caveat(f"Plain Monte Carlo was used, because {error}.", "own-method")
                return replace(plain_means(f, draws, log_weights), warnings=(failure,))
    return plain_means(f, draws, log_weights)


def plain_means(f: Any, draws: Array, log_weights: Array | None = None) -> stein_cf.Estimate:
    """Return Monte Carlo's estimate, which needs no score."""
    return stein_cf.estimate(f, draws, np.zeros_like(draws), method="mc", log_weights=log_weights)


def integrands(points: Array, chains: Chains) -> Array:
    """Return theta, and then its squared distance from the average of the draws."""
    return np.concatenate([points, (points - chains.draws.mean(axis=(0, 1))) ** 2], axis=-1)


def combined(estimate: stein_cf.Estimate, mean: Array, stderr: Array) -> stein_cf.Estimate:
    """Average an estimate with an independent one, each by its precision, where the two agree.

    On a few hundred draws a control functional often doubts its own error, for want of the tails.
    It then counts for no more than Monte Carlo. If the other is far better, the doubt is dropped.
    """
    others = tuple(each for each in estimate.warnings if each.kind not in OF_TAILS)
    own = estimate.stderr
    if len(others) < len(estimate.warnings):
        own = np.maximum(own, estimate.mc_stderr)
    variance = own**2 + stderr**2 + 1e-300
    agree = np.abs(mean - estimate.mean) < FURTHEST_APART * np.sqrt(variance)
    return replace(
        estimate,
        mean=np.where(
            agree, estimate.mean + own**2 / variance * (mean - estimate.mean), estimate.mean
        ),
        stderr=np.where(agree, own * stderr / np.sqrt(variance), estimate.stderr),
        warnings=others if np.all(agree & (stderr < own / 2)) else estimate.warnings,
    )


def with_control(estimate: stein_cf.Estimate, chains: Chains) -> stein_cf.Estimate:
    """Take the estimate of the chains' emulator for each of the `integrands` that it improves.

    An approximate sampler's plain averages are biased, so the emulator's corrected ones always win.
    """
    assert chains.control
    mean, stderr = chains.control.mean_and_stderr(partial(integrands, chains=chains), chains)
    is_better = stderr < (np.inf if chains.is_approximate else estimate.stderr)
    if not is_better.any():
        return estimate
    return replace(
        estimate,
        mean=np.where(is_better, mean, estimate.mean),
        stderr=np.where(is_better, stderr, estimate.stderr),
        method=estimate.method if chains.has_scores else EMULATOR,
    )


def best_estimate(
    chains: Chains, bounds: tuple[Array, Array], names: list[str], options: Mapping[str, Any]
) -> stein_cf.Estimate:
    """Estimate the means of the `integrands`, with these `options` for `stein_cf.estimate`."""
    labels = [*names, *(VARIANCE_OF + name for name in names)]
    values = integrands(chains.draws, chains)

    def estimate(part: slice) -> stein_cf.Estimate:
        f = with_labels(values[..., part], labels[part])
        return estimate_means(f, chains.draws, chains.scores, bounds, names=names, **options)

    if options.get("method", "auto") == "auto":
        return estimate(slice(None))
    # A named method fits one bandwidth to all its integrands. So we give it theta alone, and its
    # means are then those that a user gets by calling that method on the stored draws.
    means, squares = estimate(slice(len(names))), estimate(slice(len(names), None))
    numbers: dict[str, Any] = {
        key: np.hstack([getattr(means, key), getattr(squares, key)])
        for key in ("mean", "stderr", "mc_mean", "mc_stderr")
    }
    warnings = tuple(dict.fromkeys(means.warnings + squares.warnings))
    return replace(means, **numbers, names=tuple(labels), weights=None, warnings=warnings)


def with_labels(values: Array, names: list[str]) -> dict[str, Array]:
    """Give names to (chains, draws, m) values, for `stein_cf` to use in its warnings."""
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))


def means_and_variances(
    chains: Chains,
    best: stein_cf.Estimate,
    split: Uncorrected,
    budget_of: Callable[[Callable[[Array], Array]], Budget],
) -> tuple[Estimates, Estimates]:
    """Return the estimates of the means and of the variances, each with the solver's part in its
    error.
    """

    def compare(part: slice) -> Estimates:
        budget = budget_of(lambda points: integrands(points, chains)[..., part])
        whole_shift = budget.error(corrected=False)
        return Estimates(
            best=budget.correct(best.mean[part], best.stderr[part]),
            monte_carlo=Uncorrected(
                best.mc_mean[part], np.hypot(best.mc_stderr[part], whole_shift)
            ),
            split=Uncorrected(split.mean[part], np.hypot(split.stderr[part], whole_shift)),
        )

    dimension = chains.draws.shape[-1]
    means = compare(slice(dimension))
    squares = compare(slice(dimension, None))
    helped = (best.mean != best.mc_mean)[dimension:]
    return means, _variances(means, squares, helped)


def _variances(means: Estimates, squares: Estimates, helped: np.ndarray) -> Estimates:
    """Return the variances, as E[(theta - m)^2] - gap^2, where m is the average of the draws.

    Here gap = E[theta] - m, so an error e in the mean makes one of 2 gap e. For Monte Carlo the gap
    is 0, and so it is where the control functional has not `helped` with the square.
    """
    gap = np.where(helped, means.best.mean - means.monte_carlo.mean, 0)
    best = replace(
        squares.best,
        mean=np.maximum(squares.best.mean - gap**2, 0),
        sampling_error=np.hypot(squares.best.sampling_error, 2 * gap * means.best.sampling_error),
        solver_error=np.hypot(squares.best.solver_error, 2 * gap * means.best.solver_error),
    )
    gap = means.split.mean - means.monte_carlo.mean
    split = Uncorrected(
        mean=np.maximum(squares.split.mean - gap**2, 0),
        stderr=np.hypot(squares.split.stderr, 2 * gap * means.split.stderr),
    )
    return Estimates(best, squares.monte_carlo, split)


def papers_estimate(
    chains: Chains, bounds: tuple[Array, Array], best: stein_cf.Estimate
) -> Uncorrected:
    """Estimate the `integrands` by the paper's split estimator, unless the `best` is that already.

    The answer is NaN if there are no scores, or too few distinct draws.
    """
    if best.method == "split":
        return Uncorrected(best.mean, best.stderr)
    f = integrands(chains.draws, chains)
    if chains.has_scores:
        try:
            found = stein_cf.estimate(f, chains.draws, chains.scores, bounds=bounds, method="split")
            return Uncorrected(found.mean, found.stderr)
        except InputError:
            pass
    missing = np.full(f.shape[-1], np.nan)
    return Uncorrected(missing, missing)
