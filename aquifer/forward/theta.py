"""These functions name the entries of theta, and check a theta that a user gives."""

import re
from collections.abc import Sequence
from textwrap import shorten
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from aquifer._support.arguments import as_list, check_distinct, check_label
from aquifer.base import Array, InputError
from aquifer.priors.base import MOST_DIMENSIONS
from aquifer.priors.unknowns import Unknown
from stein_cf.arguments import brief_repr


def coefficient_names(count: int) -> list[str]:
    return [f"theta_{number}" for number in range(1, count + 1)]


def is_coefficient(name: str) -> bool:
    """Tell whether an entry of theta belongs to the field, and is not a further unknown."""
    return re.fullmatch(r"theta_\d+", name) is not None


def all_names(given: Sequence[str] | None, count: int, unknowns: Sequence[Unknown]) -> list[str]:
    """Return a name for each of `count` coefficients, and then for each further unknown."""
    names = coefficient_names(count) if given is None else as_list("names", given, MOST_DIMENSIONS)
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for {count} coefficients")
    for name in names:
        check_label("each name", name)
    names = [str(name) for name in names] + [each.label for each in unknowns]
    if len(names) > MOST_DIMENSIONS:
        raise InputError(f"there are {len(names)} unknowns in all; the limit is {MOST_DIMENSIONS}")
    check_distinct(names, "unknowns")
    return names


def as_theta(given: Any, names: Sequence[str], if_longer: str = "") -> Array:
    """Return an array with a value for each name, even while autograd is tracing those values.

    The error for too many values ends with the advice `if_longer`.
    """
    try:
        is_traced_array = isbox(given) and hasattr(given, "shape")
        theta = given if is_traced_array else anp.array([1.0 * value for value in given])
    except (TypeError, ValueError):
        raise InputError(f"theta must be {len(names)} numbers, not {brief_repr(given)}") from None
    if theta.shape != (len(names),):
        listed = shorten(", ".join(names), 200, placeholder=f" ... {names[-1]}")
        advice = if_longer if theta.ndim == 1 and len(theta) > len(names) else ""
        raise InputError(
            f"theta must hold {len(names)} values ({listed}), but has shape {theta.shape}{advice}"
        )
    if not np.isfinite(getval(theta)).all():
        raise InputError(f"theta must be finite, not {getval(theta).tolist()}")
    return theta
