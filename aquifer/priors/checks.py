"""This tries the user's functions when they are loaded, and explains the usual mistakes."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from aquifer._support.differences import gradient_agrees
from aquifer._support.own import PLAIN_NUMPY, Own
from aquifer.base import Array, InputError

DIRECTIONS = 3  # A gradient is compared with finite differences along this many directions.


def check_basis(basis: Own, points: Array) -> int:
    """Try a basis at some points, and return its number of functions."""
    values = _numbers(basis, points)
    if values.ndim != 2 or len(values) != len(points) or not values.size:
        raise InputError(
            f"{basis.key} must take (n, 2) points to (n, d) values, a column for each function; "
            f"for n = {len(points)} it gave the shape {values.shape}. Use np.column_stack"
        )
    _check_finite(basis, values, points)
    if not np.allclose(_numbers(basis, points[:7]), values[:7], atol=1e-9 * np.abs(values).max()):
        raise InputError(
            f"{basis.key} must give each point the same values at every call, whatever the other "
            "points are. Draw random numbers, and take means or ranges, outside the function"
        )
    return values.shape[1]


def check_map(function: Own, points: Array, draws: Array) -> None:
    """Try a map from (points, theta) to log kappa at some draws from the prior."""
    for theta in draws:
        values = _numbers(function, points, theta)
        if values.shape != (len(points),):
            raise InputError(
                f"{function.key} has two arguments, so it must take (n, 2) points and theta to n "
                f"values of log kappa; for n = {len(points)} it gave the shape {values.shape}. "
                "A basis takes the points alone"
            )
        _check_finite(function, values, points, f" for theta = {theta.tolist()}")


def map_gradient_fault(
    function: Own, points: Array, draws: Array, support: tuple[Array, Array]
) -> str:
    """Say why autograd gives no right gradient of a map. Return "" if it does."""
    weights = np.random.default_rng(0).normal(size=len(points))
    try:
        _check_gradient(function, lambda t: anp.dot(weights, function(points, t)), draws, support)
    except InputError as error:
        text = str(error).rstrip(".")
        return f"{text[0].upper()}{text[1:]}."
    return ""


def check_density(density: Own, start: Array, support: tuple[Array, Array]) -> None:
    """Try a log density at its start, and close by."""
    if not np.all((support[0] <= start) & (start <= support[1])):
        raise InputError(f"the prior's start is {start.tolist()}, which is outside its bounds")
    value = _numbers(density, start)
    if value.shape != ():
        raise InputError(
            f"{density.key} must return one number, but gave an array of shape {value.shape}. "
            "Wrap the result in np.sum"
        )
    if value == np.inf:
        raise InputError(
            f"{density.key} is inf at the start, theta = {start.tolist()}. No sampler can explore "
            "a spike, such as a horseshoe's. Give theta a Gaussian prior, and make the spike "
            "inside the model or the field; docs/priors.md shows how"
        )
    if not np.isfinite(value):
        raise InputError(
            f"{density.key} is {value} at the start, theta = {start.tolist()}, which must be "
            "inside its support. Give the prior its bounds, or another start"
        )
    near = np.clip(start + 1e-3 * np.random.default_rng(0).normal(size=(3, len(start))), *support)
    usable = [theta for theta in near if np.isfinite(_numbers(density, theta))]
    _gradient(density, density, start)
    _check_gradient(density, density, np.array(usable), support)


def _numbers(own: Own, *arguments: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            result = own(*arguments)
    except ArithmeticError as error:
        raise InputError(f"{own.key} failed: {own.describe(error)}") from error
    except InputError as error:
        if isinstance(error.__cause__, IndexError | ValueError) and arguments[-1].ndim == 1:
            hint = f"Is the length of theta (field.dimension) right? It is {len(arguments[-1])}"
            raise InputError(f"{error}. {hint}") from error.__cause__
        raise
    if isinstance(result, list | tuple) or np.asarray(result).dtype.kind not in "fiub":
        raise InputError(f"{own.key} must return real numbers, not {result!r:.40}")
    return np.asarray(result, float)


def _check_finite(own: Own, values: Array, points: Array, where: str = "") -> None:
    if len(bad := np.argwhere(~np.isfinite(values))):
        x, y = points[bad[0, 0]]
        raise InputError(f"{own.key} is {values[tuple(bad[0])]} at ({x:g}, {y:g}){where}")


def _gradient(own: Own, function: Callable[[Array], Any], theta: Array) -> Array:
    """Return a function's gradient.

    The plain call has worked, so any failure here is autograd's.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            gradient = autograd.grad(lambda t: 1.0 * function(t))(theta)
    except Exception as error:
        cause = own.describe(error.__cause__ or error)
        raise InputError(f"{own.key} cannot be differentiated: {cause}. {PLAIN_NUMPY}") from error
    if not np.isfinite(gradient).all():
        raise InputError(
            f"{own.key} has the gradient {gradient.tolist()} at theta = {theta.tolist()}. The "
            "usual causes are sqrt or norm at 0 (write sqrt(sum(v**2) + 1e-12)), and a branch of "
            "np.where that is not finite, even where it is not taken"
        )
    return gradient


def _check_gradient(
    own: Own, function: Callable[[Array], Any], draws: Array, support: tuple[Array, Array]
) -> None:
    """Refuse a gradient that is wrong at most of the draws. A kink can spoil just one."""
    gradients = [_gradient(own, function, theta) for theta in draws]
    agree = list(map(partial(_agrees, function, support), draws, gradients))
    if sum(agree) < len(agree) / 2:
        raise InputError(
            f"{own.key}: autograd's gradient disagrees with finite differences at theta = "
            f"{draws[agree.index(False)].tolist()}. {PLAIN_NUMPY} Replace a jump, such as "
            "np.where(v > 0, ...), by a ramp such as np.tanh(v / width)"
        )


def _agrees(
    function: Callable[[Array], Any], support: tuple[Array, Array], theta: Array, gradient: Array
) -> bool:
    # Only a long step sees a jump, so where there is no gradient at all, a long one is taken.
    sizes = (1e-5, 1e-7) if gradient.any() else (0.1,)
    directions = np.random.default_rng(1).normal(size=(DIRECTIONS, len(theta)))
    return any(
        gradient_agrees(function, theta, gradient, size * directions, support) for size in sizes
    )
