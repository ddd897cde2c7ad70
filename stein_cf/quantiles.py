"""`probability` and `quantile` give the tails of a distribution, with control variates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from stein_cf.arguments import brief_repr, check_choice
from stein_cf.base import Array, Caveat, InputError, Mask
from stein_cf.checks.before import reason_to_average, sample_warnings
from stein_cf.draws import Bounds, Draws
from stein_cf.events import EventFit, Events
from stein_cf.fits.methods import METHODS
from stein_cf.fits.options import Options
from stein_cf.io.sample import Sample, gather
from stein_cf.result import Statistic
from stein_cf.threads import one_thread

MOST_ROWS = 1000  # One call takes at most this many levels or thresholds.
# The slope of the quantile function is measured over this distance to each side, in normal scores.
SLOPE_SPAN = 0.4
SLOPE_ERROR = 0.25  # That slope is known to about this share, and so is a step that uses it.
ROUGH_STEPS = 3  # This many of Newton's steps come before the one that uses the whole fit.


def probability(
    f: Any,
    x: Any,
    score: Any = None,
    *,
    above: ArrayLike | None = None,
    below: ArrayLike | None = None,
    bounds: Bounds = None,
    method: str = "auto",
    discard: int = 0,
    log_density: Any = None,
    log_weights: Any = None,
) -> Statistic:
    """Estimate the probability that f is above a threshold, below one, or between two.

    Parameters
    ----------
    f, x, score, bounds, discard, log_density, log_weights
        These are as for `estimate`. Give the quantity itself as `f`, and not its indicator.
    above, below
        A threshold; or a list of them, for a row of results each. In a table of shape
        (rows, integrands), each integrand has its own.
    method
        The method of `estimate` that fits the indicator, once its jump has been taken out.

    Returns
    -------
    Statistic
        Its values lie between 0 and 1, and those for one side are in the order of their thresholds.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(1000, 1))
    >>> round(probability(np.exp(x[:, 0]), x, -x, above=np.e).value, 2)  # It is 0.159.
    0.16
    """
    check_choice("method", method, METHODS)
    if above is None and below is None:
        raise InputError("give a threshold, as above= or below=, or both")
    sample = gather(
        f,
        x,
        score,
        bounds=bounds,
        log_density=log_density,
        log_weights=log_weights,
        discard=discard,
    )
    count = len(sample.f.names)
    lower = _table("above", -np.inf if above is None else above, count)
    upper = _table("below", np.inf if below is None else below, count)
    if len(lower) != len(upper) and min(len(lower), len(upper)) > 1:
        raise InputError(f"above has {len(lower)} thresholds, and below has {len(upper)}")
    lower, upper = np.broadcast_arrays(lower, upper)
    if not np.all(lower < upper):
        raise InputError("above must be less than below: the event is above < f < below")

    warnings, fit = _checked(sample, method)
    events = _events(sample, lower, upper)
    outcome = plain = events.plain()
    if fit:
        outcome, of_fit = fit.estimate(events, method, Options())
        warnings += of_fit
    value = np.clip(outcome.mean, 0, 1).reshape(lower.shape)
    if above is None or below is None:
        value = _in_order(value, upper if above is None else -lower)
    return _statistic(
        [value, np.sqrt(outcome.variance), plain.mean, np.sqrt(plain.variance)],
        [_event_label(*each) for each in zip(lower, upper, strict=True)],
        has_rows=any(np.ndim(side) > 0 for side in (above, below) if side is not None),
        sample=sample,
        method=method if fit and not np.all(outcome.unhelped) else "mc",
        warnings=warnings + events.warnings(),
    )


def quantile(
    f: Any,
    x: Any,
    score: Any = None,
    levels: ArrayLike = (0.05, 0.95),
    *,
    bounds: Bounds = None,
    method: str = "auto",
    discard: int = 0,
    log_density: Any = None,
    log_weights: Any = None,
) -> Statistic:
    """Estimate quantiles of f, such as the ends of a credible interval.

    The quantile c solves P(f < c) = level. Newton's method finds it, from the plain quantile.

    Parameters
    ----------
    f, x, score, bounds, discard, log_density, log_weights
        These are as for `estimate`.
    levels
        A probability between 0 and 1; or a list of them, for a row of results each.
    method
        This is as for `probability`.

    Returns
    -------
    Statistic
        Its values lie within the range of the draws of f, and are in the order of their levels.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(1000, 1))
    >>> quantile(x[:, 0], x, -x, [0.05, 0.95]).value.round(1)
    array([-1.6,  1.6])
    """
    check_choice("method", method, METHODS)
    sample = gather(
        f,
        x,
        score,
        bounds=bounds,
        log_density=log_density,
        log_weights=log_weights,
        discard=discard,
    )
    draws = sample.draws
    wanted = _table("levels", levels, 1)
    if not np.all((wanted > 0) & (wanted < 1)):
        raise InputError(f"levels must lie between 0 and 1, such as 0.05, not {brief_repr(levels)}")
    warnings, fit = _checked(sample, method)

    start, slope = _plain_quantiles(draws, wanted[:, 0])
    at_start = _events(sample, np.full_like(start, -np.inf), start)
    plain_error = slope * np.sqrt(at_start.plain().variance).reshape(start.shape)
    value, stderr, helped = start, plain_error, np.zeros(start.shape, bool)

    def step(value: Array, chances: Array) -> Array:
        moved = value + slope * (wanted - chances.reshape(value.shape))
        return np.clip(moved, draws.f.min(axis=0), draws.f.max(axis=0))

    if fit:
        events = at_start
        for _ in range(ROUGH_STEPS):
            with one_thread():
                value = step(value, draws.weight @ fit.smoothed(events) / len(draws.x))
            events = _events(sample, np.full_like(start, -np.inf), value)
        outcome, of_fit = fit.estimate(events, method, Options())
        warnings += of_fit
        helped = ~np.reshape(outcome.unhelped, start.shape) & ~_is_atom(draws, start)
        helped &= ~at_start.is_rare.reshape(start.shape)
        last = step(value, outcome.mean)
        of_chance = slope * np.sqrt(outcome.variance).reshape(start.shape)
        stderr = np.where(helped, np.hypot(of_chance, SLOPE_ERROR * (last - value)), stderr)
        value = _in_order(np.where(helped, last, start), wanted)
    return _statistic(
        [value, stderr, start, plain_error],
        [f"{100 * level:g}%" for level in wanted[:, 0]],
        has_rows=np.ndim(levels) > 0,
        sample=sample,
        method=method if helped.any() else "mc",
        warnings=warnings + at_start.warnings(),
    )


def _checked(sample: Sample, method: str) -> tuple[list[Caveat], EventFit | None]:
    """Return the warnings about the draws, and the fit to make, unless we must only count."""
    warnings = sample_warnings(sample, use_scores=method != "mc")
    if method == "mc":
        return warnings, None
    if reason := reason_to_average(sample.draws, warnings):
        return [*warnings, reason], None
    return warnings, EventFit(sample)


def _table(name: str, given: ArrayLike, integrands: int) -> Array:
    """Return a number, a list or a table of numbers, as (rows, integrands)."""
    try:
        numbers = np.asarray(given, dtype=float)
        numbers = numbers if numbers.ndim > 1 else numbers.reshape(-1, 1)
        table = np.broadcast_to(numbers, (len(numbers), integrands))
    except (TypeError, ValueError):
        table = np.empty(0)
    if not table.size or np.isnan(table).any():
        raise InputError(
            f"{name} must be a number, a list of numbers, or a table of shape (rows, "
            f"{integrands}), not {brief_repr(given)}"
        )
    if len(table) > MOST_ROWS:
        raise InputError(f"{name} has {len(table)} rows; the limit is {MOST_ROWS}")
    return table


def _events(sample: Sample, above: Array, below: Array) -> Events:
    return Events(sample, np.indices(above.shape)[1].ravel(), above.ravel(), below.ravel())


def _plain_quantiles(draws: Draws, levels: Array) -> tuple[Array, Array]:
    """Return the quantiles of the draws, and their slopes with respect to the level.

    A slope is the inverse of the density. We measure it against the level's normal score z, since a
    quantile is nearly linear in that.
    """
    z = ndtri(levels)
    around = np.r_[levels, ndtr(z - SLOPE_SPAN), ndtr(z + SLOPE_SPAN)]
    weighted: dict[str, Any] = {"weights": draws.weight, "method": "inverted_cdf"}
    found = np.quantile(draws.f, around, axis=0, **(weighted if np.ptp(draws.weight) else {}))
    middle, lower, upper = np.split(found, 3)
    normal_density = np.exp(-(z[:, None] ** 2) / 2) / np.sqrt(2 * np.pi)
    return middle, (upper - lower) / (2 * SLOPE_SPAN * normal_density)


def _is_atom(draws: Draws, values: Array) -> Mask:
    """Mark the values that f takes at several distinct draws, as a count does.

    The probability jumps there, so Newton's method does not apply.
    """
    return np.array([np.sum(draws.f[draws.distinct] == row, axis=0) > 1 for row in values])


def _in_order(values: Array, keys: Array) -> Array:
    """Sort each column into the order of its `keys`. That never raises the total error
    (Chernozhukov, Fernandez-Val and Galichon, 2009).
    """
    # Equal keys share a rank, and so get equal values.
    ranks = np.transpose([np.searchsorted(np.sort(column), column) for column in keys.T])
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)


def _event_label(above: Array, below: Array) -> str:
    """Name a row of events, such as "above 2"."""
    sides = {"above": above, "below": below}
    return ", ".join(
        f"{word} {side[0]:g}" if np.all(side == side[0]) else f"{word} its threshold"
        for word, side in sides.items()
        if np.isfinite(side).any()
    )


def _statistic(
    numbers: list[Array],
    rows: list[str],
    *,
    has_rows: bool,
    sample: Sample,
    method: str,
    warnings: list[Caveat],
) -> Statistic:
    """Give the four `numbers` an axis of rows, and one of integrands, if the arguments had them."""
    shape = [len(rows)] * has_rows + [-1] * (not sample.f.is_one_number)
    value, stderr, mc_value, mc_stderr = (
        each.reshape(shape) if shape else each.item() for each in numbers
    )
    return Statistic(
        value=value,
        stderr=stderr,
        mc_value=mc_value,
        mc_stderr=mc_stderr,
        method=method,
        rows=tuple(rows),
        names=tuple(sample.f.names),
        warnings=tuple(warnings),
    )
