"""A value is a number, or a prior in place of one."""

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
        lower = given.support()[0] if callable(given.support) else given.support[0]
        typical(given)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, or a prior on one number, such as Gaussian(1, 0.5)"
        ) from None
    if positive and np.min(lower) < 0:
        raise InputError(f"{name} must be positive, so give it a prior such as LogNormal(1, 2)")
    return given


def typical(value: Value) -> float:
    """Return the number itself, or a typical value of its prior."""
    if not is_prior(value):
        return value
    centre = value.median() if hasattr(value, "logpdf") else value.typical
    return float(np.asarray(centre).item())
