"""`estimate`: check the arguments, run an estimator, and set Monte Carlo beside it."""

from collections.abc import Collection
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stein_cf.boundary import BOUNDARIES
from stein_cf.draws import Bounds, Draws, check_draws
from stein_cf.kernels import KERNELS
from stein_cf.result import Array, Estimate
from stein_cf.split import Options, TooFewDraws, split_estimate
from stein_cf.stderr import mean_and_stderr

METHODS = ("auto", "mc", "split")


def estimate(
    f: ArrayLike,
    x: ArrayLike,
    score: ArrayLike,
    *,
    bounds: Bounds = None,
    method: str = "auto",
    kernel: str = "matern72",
    bandwidth: float | None = None,
    boundary: str | None = None,
    split: float = 0.5,
    constant: float = np.inf,
) -> Estimate:
    """Estimate the expectation of f from draws and the gradients of their log density.

    Parameters
    ----------
    f
        The integrand at the draws: the leading axes of `x`, and optionally an axis of integrands.
    x, score
        The draws in the order they were made, repeats included, and the gradient of the log
        density at each: (draws, d) or (chains, draws, d).
    bounds
        The support, as (lower, upper): each a number or d numbers, which may be infinite.
        Leaving out a wall at which the density is positive biases the estimate.
    method
        ``"mc"`` is the plain average. ``"split"`` fits a control functional on the leading draws
        of each chain and averages the residual over the rest. ``"auto"`` is ``"split"`` where
        that lowers the standard errors, and ``"mc"`` otherwise.
    kernel
        ``"matern72"``.
    bandwidth
        In the units of `x`. By default it maximises the marginal likelihood of the fitted draws.
    boundary
        The function that vanishes on the walls; by default, the method's own. ``"plateau"`` is
        the paper's: 1 on the inner nine tenths of each axis.
    split
        The leading fraction of each chain that is fitted.
    constant
        The paper's c, the weight of the constant in the kernel c + k0.

    Returns
    -------
    Estimate

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it, and the place in it.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(400, 1))
    >>> result = estimate(np.cos(x[:, 0]), x, -x)
    >>> round(result.mean, 2)  # exp(-1/2)
    0.61
    """
    _check_choice("method", method, METHODS)
    _check_choice("kernel", kernel, KERNELS)
    boundary = "plateau" if boundary is None else boundary
    _check_choice("boundary", boundary, BOUNDARIES)
    if not (isinstance(split, Real) and 0 < split < 1):
        raise ValueError(f"split must be a fraction between 0 and 1, not {split!r}")
    if not (bandwidth is None or (isinstance(bandwidth, Real) and 0 < bandwidth < np.inf)):
        raise ValueError(f"bandwidth must be None or a positive number, not {bandwidth!r}")
    if not (isinstance(constant, Real) and constant > 0):
        raise ValueError(f"constant must be a positive number or infinity, not {constant!r}")
    draws = check_draws(f, x, score, bounds)
    options = Options(KERNELS[kernel], BOUNDARIES[boundary], bandwidth, split, constant)

    plain = mean_and_stderr(draws.f)
    warnings: tuple[str, ...] = ()
    if method == "auto":
        method, chosen, warnings = _choose(draws, options, plain)
    else:
        chosen = split_estimate(draws, options) if method == "split" else plain

    single = np.ndim(f) < np.ndim(x)
    mean, stderr, mc_mean, mc_stderr = (
        float(numbers[0]) if single else numbers for numbers in (*chosen, *plain)
    )
    return Estimate(
        mean=mean,
        stderr=stderr,
        mc_mean=mc_mean,
        mc_stderr=mc_stderr,
        method=method,
        warnings=warnings,
    )


def _choose(
    draws: Draws, options: Options, plain: tuple[Array, Array]
) -> tuple[str, tuple[Array, Array], tuple[str, ...]]:
    """The method that ``"auto"`` stands for, its mean and error, and why if it is ``"mc"``."""
    varying = np.ptp(draws.f, axis=(0, 1)) > 0
    if not varying.any():
        return "mc", plain, ()
    try:
        mean, stderr = split_estimate(draws, options)
    except TooFewDraws as error:
        reason = str(error)
    else:
        if np.mean((stderr[varying] / plain[1][varying]) ** 2) < 1:
            return "split", (mean, stderr), ()
        reason = "the control functional did not lower the standard error"
    return "mc", plain, (f"Plain Monte Carlo was used: {reason}. More draws may help.",)


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
