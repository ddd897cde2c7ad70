"""The user's model is first tried at a few draws from the prior, to explain the usual mistakes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aquifer.base import Array, InputError
from stein_cf.arguments import brief_repr

MOST_PREDICTIONS = 10_000  # With this many, the surrogate's weights take 120 MB.


def first_trials(call: Callable[[Array], Any], draws: Array) -> tuple[list[Array], tuple[int, ...]]:
    """Return the first three draws at which the predictions are finite, and their shape."""
    found = []
    reason = "its predictions are not finite"
    for theta in draws:
        try:
            values = _plain_values(call, theta)
        except ArithmeticError as error:
            reason = str(error)
            continue
        if np.isfinite(values).all():
            found.append((theta, values))
        if len(found) == 3:
            break
    if not found:
        raise InputError(f"the model fails at all of {len(draws)} draws from the prior: {reason}")
    theta, values = found[0]
    again = _plain_values(call, theta)
    if again.shape != values.shape or np.abs(again - values).max() > 1e-6 * np.abs(values).max():
        raise InputError(
            "the model must give the same predictions whenever theta is the same. Draw any "
            "random numbers outside it; the likelihood adds the noise"
        )
    return [theta for theta, _ in found], values.shape


def _plain_values(call: Callable[[Array], Any], theta: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            result = call(theta)
    except InputError as error:
        if isinstance(error.__cause__, IndexError | ValueError):
            raise InputError(
                f"{error}. Is the length of theta right? It is {len(theta)}, and comes from "
                "the prior, as in Gaussian(np.zeros(3), 1), or from the model's attribute "
                "`dimension`"
            ) from error.__cause__
        raise
    except (TypeError, ValueError):  # The model gave a list that makes no array.
        result = None
    values = np.asarray(result)
    if values.dtype.kind not in "fiub" or not 0 < values.size <= MOST_PREDICTIONS:
        raise InputError(
            f"the model must give an array of 1 to {MOST_PREDICTIONS:,} real numbers, not "
            f"{brief_repr(result)}"
        )
    return values.astype(float)
