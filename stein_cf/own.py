"""The user may bring their own method, or their own radial kernel, each as a plain function."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stein_cf.arguments import brief_repr, check_choice
from stein_cf.base import Array, InputError
from stein_cf.draws import Draws
from stein_cf.fits.options import Options, Outcome
from stein_cf.kernels import KERNELS, Profile, RadialKernel

# Below this z, phi' / z would lose its digits to rounding, and its limit phi'' is as good.
NEAR_ZERO = 1e-4


def own_method(function: Callable[..., Any], draws: Draws, options: Options) -> Outcome:
    """Call ``function(f, x, score)`` with arrays of (chains, draws, columns), and check its answer.

    Chains of unequal lengths are laid end to end, as one.
    """
    if np.ptp(draws.weight):
        raise InputError("your own method is not given the weights, so leave log_weights out")
    chains = 1 if np.ptp(draws.lengths) else len(draws.lengths)
    arrays = (
        each.reshape(chains, -1, each.shape[1]).copy() for each in (draws.f, draws.x, draws.score)
    )
    found = function(*arrays)
    pair = (found.mean, found.stderr) if hasattr(found, "stderr") else found
    try:
        mean, stderr = np.array(pair if isinstance(pair, tuple | list) else None, float).reshape(
            2, draws.f.shape[1]
        )
    except (TypeError, ValueError):
        raise InputError(
            f"your own method must return (mean, stderr), each with a number for each of the "
            f"{draws.f.shape[1]} integrands, but it gave {brief_repr(found)}"
        ) from None
    if not (np.isfinite([mean, stderr]).all() and np.all(stderr >= 0)):
        raise InputError("your own method must give finite means, and errors that are not negative")
    return Outcome(mean, stderr**2)


def own_kernel(phi: Callable[[Array], Any]) -> RadialKernel:
    """Make a kernel from its profile phi(z), which is written with ``autograd.numpy``."""
    kernel, z = RadialKernel(partial(_profile, phi), np.inf), np.array([[0, 1e-3, 0.5, 1, 3, 30.0]])
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            profile = np.array(kernel.profile(z, 1), float).reshape(3, z.size)
    except Exception as error:
        raise InputError(
            "your own kernel must take an array of distances z to phi(z), and be written with "
            f"autograd.numpy, but it failed: {error}"
        ) from error
    values, slopes, _ = profile
    # At 0, phi' / z has a limit only if phi is smooth there, as Stein's operator needs it to be.
    is_smooth = abs(slopes[1] - slopes[0]) < 0.05 * -slopes[0]
    if not (np.isfinite(profile).all() and is_smooth and values[0] >= np.abs(values).max()):
        raise InputError(
            "your own kernel must be finite, highest at z = 0, and twice differentiable there, as "
            "exp(-z**2) is and exp(-z) is not"
        )
    return kernel


def _profile(phi: Callable[[Array], Any], z: Array, dimension: int) -> Profile:
    """Return phi, D phi = phi' / z, and D D phi = (phi'' - D phi) / z^2."""
    from autograd import elementwise_grad

    slope = elementwise_grad(phi)
    second, away = elementwise_grad(slope)(z), np.maximum(z, NEAR_ZERO)
    d_phi = np.where(z < NEAR_ZERO, second, slope(z) / away)
    return np.asarray(phi(z), float), d_phi, (second - d_phi) / away**2


def as_kernel(given: str | Callable[[Array], Any]) -> RadialKernel:
    """Return one of our kernels by its name, or make one from the user's profile."""
    if callable(given):
        return own_kernel(given)
    check_choice("kernel", given, KERNELS)
    return KERNELS[given]
