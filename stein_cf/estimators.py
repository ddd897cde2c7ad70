"""`estimate`: check the arguments, run a method, and set Monte Carlo beside it."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from stein_cf.base import Array, InputError
from stein_cf.boundary import BOUNDARIES, own_boundary
from stein_cf.checks import chain_warnings, score_warnings
from stein_cf.draws import FEWEST_DRAWS, Bounds, Draws, check_draws
from stein_cf.fits.methods import METHODS, mc
from stein_cf.fits.options import Options, Outcome
from stein_cf.io.sources import gather
from stein_cf.kernels import KERNELS
from stein_cf.result import Estimate

FEWEST_FOR_AUTO = 20  # Distinct draws. Fewer cannot be cross-validated.
CONTRADICTION = 4  # Standard errors between an estimate and Monte Carlo's.


def estimate(
    f: Any,
    x: Any,
    score: Any = None,
    *,
    bounds: Bounds = None,
    method: str = "auto",
    kernel: str = "matern72",
    bandwidth: float | None = None,
    boundary: str | Callable[[Array], Array] | None = None,
    split: float | str = 0.5,
    order: int | None = None,
    constant: float = np.inf,
    refit: bool = False,
    discard: int = 0,
) -> Estimate:
    """Estimate the expectation of f from draws and the gradients of their log density.

    Parameters
    ----------
    f
        The integrand at the draws: the leading axes of `x`, and optionally an axis of integrands.
        Or a function of one draw; or None, for the means of `x`.
    x
        The draws in the order they were made, repeats included: (draws, d) or (chains, draws, d).
        Or an emcee sampler, an ArviZ object, or an xarray Dataset or DataArray.
    score
        The gradient of the log density, in the shape of `x`, or a function of one draw. For an
        ArviZ object it defaults to the variable ``score`` in ``sample_stats``.
    bounds
        The support, as (lower, upper): each a number or d numbers, which may be infinite.
        Leaving out a bound at which the density is positive biases the estimate.
    method
        ``"auto"`` blends kernels and polynomials by cross-validation, and falls back to ``"mc"``,
        the plain average, where they do not help. ``"split"`` and ``"loo"`` are the paper's
        estimators; ``"cf"`` fits all the draws; ``"zv"`` uses polynomials, and ``"secf"`` both.
    kernel
        ``"matern52"``, ``"matern72"``, ``"matern92"``, ``"gaussian"``, ``"imq"``, or
        ``"wendland0"`` to ``"wendland2"``.
    bandwidth
        In the units of `x`. By default the coordinates are standardised and it is fitted.
    boundary
        The function that vanishes on the bounds: ``"gentle"``, ``"product"``, ``"plateau"``, or
        your own, from (n, d) points to n values. The default is ``"plateau"``, the paper's, for
        ``"split"`` on a box, and otherwise ``"gentle"``.
    split
        For ``"split"``, the leading fraction of each chain that is fitted, or ``"optimal"``.
    order
        Of the polynomial: by default 2 for ``"zv"`` and 1 for ``"secf"``.
    constant
        The paper's c, the weight of the constant in the kernel c + k0, in exact kernel fits.
    refit
        For ``"loo"``, fit the bandwidth anew without each draw.
    discard
        The draws to drop from the start of each chain.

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
    if not (boundary is None or callable(boundary)):
        _check_choice("boundary", boundary, BOUNDARIES)
    if not (split == "optimal" or (isinstance(split, Real) and 0 < split < 1)):
        raise InputError(f"split must be 'optimal' or a fraction between 0 and 1, not {split!r}")
    if not (bandwidth is None or (isinstance(bandwidth, Real) and 0 < bandwidth < np.inf)):
        raise InputError(f"bandwidth must be None or a positive number, not {bandwidth!r}")
    if not (isinstance(constant, Real) and constant > 0):
        raise InputError(f"constant must be a positive number or infinity, not {constant!r}")
    if not (order is None or (isinstance(order, Integral) and order >= 1)):
        raise InputError(f"order must be None or a whole number from 1, not {order!r}")
    if not isinstance(discard, Integral):
        raise InputError(f"discard must be a whole number, not {discard!r}")
    if refit and (method != "loo" or bandwidth):
        raise InputError('refit needs method="loo", and no fixed bandwidth')

    arrays = gather(f, x, score, discard)
    draws = check_draws(arrays.f, arrays.x, arrays.score, bounds)
    if boundary is None:  # The paper's delta is defined on boxes alone.
        boxed = np.array_equal(np.isfinite(draws.lower), np.isfinite(draws.upper))
        boundary = "plateau" if method == "split" and boxed else "gentle"
    delta = partial(own_boundary, boundary) if callable(boundary) else BOUNDARIES[boundary]
    options = Options(KERNELS[kernel], delta, bandwidth, split, order, constant, refit)
    plain = mc(draws, options)
    if method == "mc":
        outcome = plain
        warnings = chain_warnings(draws)
    else:
        outcome, warnings = _run(method, draws, options, plain, arrays.names)

    def in_shape_of_f(numbers: Array) -> Any:
        return numbers if arrays.f.ndim == arrays.x.ndim else float(numbers[0])

    return Estimate(
        mean=in_shape_of_f(outcome.mean),
        stderr=in_shape_of_f(np.sqrt(outcome.variance)),
        mc_mean=in_shape_of_f(plain.mean),
        mc_stderr=in_shape_of_f(np.sqrt(plain.variance)),
        method="mc" if outcome is plain else method,
        names=arrays.names,
        weights=None if outcome.weights is None else outcome.weights.reshape(arrays.x.shape[:-1]),
        warnings=tuple(warnings),
    )


def _run(
    method: str, draws: Draws, options: Options, plain: Outcome, names: tuple[str, ...]
) -> tuple[Outcome, list[str]]:
    """Run a method that uses the scores, with its checks and, for ``"auto"``, its fall-backs."""
    if len(draws.distinct) < FEWEST_DRAWS:
        raise InputError(
            f"x has only {len(draws.distinct)} distinct draws; at least {FEWEST_DRAWS} are needed"
        )
    warnings = chain_warnings(draws) + score_warnings(draws)
    if method == "auto" and warnings:
        return plain, [*warnings, "Plain Monte Carlo was used instead."]
    if method == "auto" and len(draws.distinct) < FEWEST_FOR_AUTO:
        return plain, [f"Plain Monte Carlo was used: {FEWEST_FOR_AUTO} distinct draws are needed."]

    # Centring keeps a large offset in f out of the rounding. A finite c is not blind to offsets.
    offset = plain.mean if options.constant == np.inf else 0
    varying = np.ptp(draws.f, axis=0) > 0
    outcome = METHODS[method](replace(draws, f=draws.f - offset), options)
    mean = np.where(varying, outcome.mean + offset, draws.f[0])
    # No estimate is better than the rounding of f.
    variance = varying * (outcome.variance + 1e-28 * np.mean(draws.f**2, axis=0))
    # A fit can be confidently wrong, as when the mass lies where delta is flat. Monte Carlo then
    # contradicts it, and the gap between the two is the error.
    gap = (mean - plain.mean) ** 2
    variance = np.where(
        varying & (gap > CONTRADICTION**2 * (variance + plain.variance)), gap, variance
    )
    # A refit can go wild, but the error is at most the gap plus Monte Carlo's.
    if method != "auto":
        variance = np.minimum(variance, (np.sqrt(gap) + np.sqrt(plain.variance)) ** 2)

    # Cross-validation decides on a fall-back, and the standard errors do not: Monte Carlo's is
    # most understated just when a chain has strayed and the fit helps most.
    useless = varying & (False if outcome.unhelped is None else outcome.unhelped)
    if not useless.any():
        return Outcome(mean, variance, outcome.weights), warnings
    listed = [name for name, flag in zip(names, useless, strict=True) if flag]
    which = ", ".join(listed) if len(listed) <= 6 else f"{len(listed)} integrands"
    warning = (
        f"Plain Monte Carlo was used for {which}: no control functional lowered the error. "
        "More draws may help."
    )
    mixed = Outcome(
        np.where(useless, plain.mean, mean), np.where(useless, plain.variance, variance)
    )
    return plain if np.all(useless | ~varying) else mixed, [warning]


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
