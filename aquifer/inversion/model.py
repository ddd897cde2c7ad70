"""What a posterior needs of a forward model: the map from theta to what is observed."""

import re
from collections.abc import Sequence
from textwrap import shorten
from typing import Any, Protocol

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from aquifer._support.adjoint import Prediction
from aquifer._support.arguments import as_list, check_distinct, check_label
from aquifer.base import Array, InputError
from aquifer.priors.base import MOST_DIMENSIONS
from aquifer.priors.unknowns import Unknown
from stein_cf.arguments import brief_repr

ADJOINTS_A_SOLVE = 2  # About so many cost as much as a solve with its factorisation.


class Model(Protocol):
    """`Darcy`, or `OwnModel` round the user's.

    Its part of theta comes first: the `coefficients`, which the user's prior is for, and then its
    further `unknowns`, each of which brings its own prior.
    """

    coefficients: int
    unknowns: list[Unknown]

    @property
    def kinds(self) -> dict[str, int]:
        """How many predictions there are of each kind, such as "head", in their order."""
        ...

    @property
    def prediction_range(self) -> float:
        """How far apart two predictions can be, whatever theta is. It may be infinite."""
        ...

    @property
    def gradient_fault(self) -> str:
        """Why it has no gradient; or nothing, if it has one."""
        ...

    @property
    def label(self) -> str:
        """What it is, in a few words."""
        ...

    @property
    def warnings(self) -> list[str]: ...

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Prediction:
        """Raises an `ArithmeticError` if it cannot. There is a pullback only `for_gradient`."""
        ...

    def describe(self, prediction: int) -> str:
        """Which observation this is, for a message."""
        ...

    def build(self) -> None:
        """Do any set-up now, rather than at the first prediction."""
        ...


def predict_or_nan(model: Model, theta: Array) -> Array:
    """The predictions, or NaN for each if they cannot be made. Theta may go on past the model's."""
    try:
        own = theta[: model.coefficients + len(model.unknowns)]
        return model.evaluate(own, for_gradient=False).values
    except ArithmeticError:
        return np.full(sum(model.kinds.values()), np.nan)


def linearise(model: Model, theta: Array, sd: Array) -> tuple[Array, Array]:
    """The predictions; and their derivatives in units of `sd`, as (d, n). NaN if a solve fails.

    They come from one solve and an adjoint for each prediction, which all share its factorisation;
    or if that is dearer, from a difference in each unknown.
    """
    own = model.coefficients + len(model.unknowns)
    count = sum(model.kinds.values())
    jacobian = np.zeros((len(theta), count))
    if model.gradient_fault or count > ADJOINTS_A_SOLVE * own:
        predicted = predict_or_nan(model, theta)
        nudges = np.diag(1e-6 * sd)[:own]
        jacobian[:own] = [predict_or_nan(model, theta + nudge) - predicted for nudge in nudges]
        return predicted, jacobian / 1e-6
    try:
        predicted, _, pullback = model.evaluate(theta[:own])
        jacobian[:own] = np.transpose([pullback(unit) for unit in np.eye(count)])
    except ArithmeticError:
        return np.full(count, np.nan), jacobian + np.nan
    return predicted, sd[:, None] * jacobian


def coefficient_names(count: int) -> list[str]:
    return [f"theta_{number}" for number in range(1, count + 1)]


def is_coefficient(name: str) -> bool:
    """Whether an entry of theta belongs to the field, and is not a further unknown."""
    return re.fullmatch(r"theta_\d+", name) is not None


def all_names(given: Sequence[str] | None, count: int, unknowns: Sequence[Unknown]) -> list[str]:
    """For each entry of theta: `count` coefficients, and then the further unknowns."""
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


def as_theta(given: Any, names: Sequence[str]) -> Array:
    """A value for each name, as an array, even while autograd is tracing it or its items."""
    try:
        is_traced_array = isbox(given) and hasattr(given, "shape")
        theta = given if is_traced_array else anp.array([1.0 * value for value in given])
    except (TypeError, ValueError):
        raise InputError(f"theta must be {len(names)} numbers, not {brief_repr(given)}") from None
    if theta.shape != (len(names),):
        listed = shorten(", ".join(names), 200, placeholder=f" ... {names[-1]}")
        raise InputError(
            f"theta must hold {len(names)} values ({listed}), but has shape {theta.shape}"
        )
    if not np.isfinite(getval(theta)).all():
        raise InputError(f"theta must be finite, not {getval(theta).tolist()}")
    return theta
