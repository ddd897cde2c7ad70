"""A value is a number, or a prior in place of one."""

import warnings
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from aquifer._support.arguments import as_number, as_positive
from aquifer.base import InputError

Value: TypeAlias = Any  # This is a float, one of our distributions, or one of scipy's.


def is_prior(value: Value) -> bool:
    return not isinstance(value, type) and (hasattr(value, "score") or hasattr(value, "logpdf"))


def as_value(name: str, given: Any, *, positive: bool = False) -> Value:
    """Return a number as a float, or a prior on one number as it is."""
    if not is_prior(given):
        return as_positive(name, given) if positive else as_number(name, given)
    try:
        lower = (support_of(given) if callable(given.support) else given.support)[0]
        typical(given)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, or a prior on one number, such as Gaussian(1, 0.5)"
        ) from None
    if positive and np.min(lower) < 0:
        raise InputError(f"{name} must be positive, so give it a prior such as LogNormal(1, 2)")
    return given


def support_of(given: Any) -> tuple[Any, Any]:
    """Return the bounds of one of scipy's distributions, which it may fail to report.

    Some have a density of 0 beyond a bound, as `pearson3` has. A circular one, such as `vonmises`,
    repeats for ever. Either way the distribution function reaches 0 or 1 at the bound, and the
    density just inside is not small. In a true tail, the density has all but vanished by then.
    """
    quantile = getattr(given, "ppf", None) or given.icdf
    middle = np.asarray(given.median(), float)
    bounds = list(given.support())
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        width = quantile(0.75) - quantile(0.25)
        for side, sign in enumerate((-1, 1)):
            if np.isfinite(bounds[side]).all():
                continue
            # We halve the interval from the median to a place far out, until it ends on any bound.
            inside, outside = middle, middle + sign * 1e3 * width
            is_beyond = partial(_is_beyond, given)
            has_end = is_beyond(outside)
            for _ in range(64 * bool(has_end.any())):
                half = (inside + outside) / 2
                is_out = is_beyond(half)
                inside, outside = np.where(is_out, inside, half), np.where(is_out, half, outside)
            is_abrupt = given.pdf(inside - sign * 0.01 * width) * width > 1e-100
            bounds[side] = np.where(
                has_end & is_abrupt & np.isinf(bounds[side]), inside, bounds[side]
            )
    return bounds[0], bounds[1]


def _is_beyond(given: Any, x: Any) -> Any:
    """Tell whether x lies where a distribution has no density, or has begun to repeat."""
    share = given.cdf(x)
    return (given.pdf(x) == 0) | (share < -1e-13) | (share > 1 + 1e-13)


def typical(value: Value) -> float:
    """Return the number itself, or a typical value of its prior."""
    if not is_prior(value):
        return value
    centre = value.median() if hasattr(value, "logpdf") else value.typical
    return float(np.asarray(centre).item())
