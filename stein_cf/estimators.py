"""`estimate` checks the arguments, runs a method, and sets Monte Carlo beside it."""

from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from stein_cf.arguments import check_bandwidth, check_choice
from stein_cf.base import Array, InputError
from stein_cf.boundary import BOUNDARIES, own_boundary
from stein_cf.checks import scores, tails
from stein_cf.checks.after import checked_fit
from stein_cf.checks.before import reason_to_average, sample_warnings
from stein_cf.draws import Bounds
from stein_cf.fits.methods import METHODS, mc
from stein_cf.fits.options import Options
from stein_cf.io.sample import gather
from stein_cf.own import as_kernel, own_method
from stein_cf.result import Estimate
from stein_cf.threads import one_thread


def estimate(
    f: Any,
    x: Any,
    score: Any = None,
    *,
    bounds: Bounds = None,
    method: str | Callable[..., Any] = "auto",
    kernel: str | Callable[[Array], Any] = "matern72",
    bandwidth: float | None = None,
    boundary: str | Callable[[Array], Array] | None = None,
    split: float | str = 0.5,
    order: int | None = None,
    constant: float = np.inf,
    refit: bool = False,
    discard: int = 0,
    log_density: Any = None,
    log_weights: Any = None,
) -> Estimate:
    """Estimate the expectation of f from draws and the gradients of their log density.

    Parameters
    ----------
    f
        The integrand at the draws: the leading axes of `x`, and optionally an axis of integrands;
        or a dict of such arrays. Or a function of one draw; or None, for the parameters' means.
    x
        The draws in the order they were made, repeats included: (draws, d), (chains, draws, d), or
        a list of chains of any lengths. Or a dict of arrays; BlackJAX's states; a NumPyro `MCMC`;
        an emcee sampler; an ArviZ or xarray object; or the names of files, such as CmdStan's.
    score
        The gradient of the log density, in the form of `x`, or a function of one draw. For a PyMC
        trace, its model. Leave it out if `x` brings its own.
    bounds
        The support, as (lower, upper): each a number or d numbers, which may be infinite.
        Leaving out a bound at which the density is positive biases the estimate.
    method
        ``"auto"`` blends kernels and polynomials by cross-validation, and falls back to ``"mc"``,
        the plain average, where they do not help. ``"split"`` and ``"loo"`` are the paper's
        estimators; ``"cf"`` fits all the draws; ``"zv"`` uses polynomials, and ``"secf"`` both.
        Or your own function of (f, x, score), each as (chains, draws, columns), that returns the
        means and their standard errors.
    kernel
        ``"matern52"``, ``"matern72"``, ``"matern92"``, ``"gaussian"``, ``"imq"``, or
        ``"wendland0"`` to ``"wendland2"``. Or your own profile phi(z), where z is the distance over
        the bandwidth, written with ``autograd.numpy``.
    bandwidth
        This is in the units of `x`. By default the coordinates are standardised, and it is fitted.
    boundary
        The function that vanishes on the bounds: ``"gentle"``, ``"product"``, ``"plateau"``, or
        your own, from (n, d) points to n values. The default is ``"product"``, the paper's, for
        ``"split"`` on a box, and otherwise ``"gentle"``.
    split
        For ``"split"``, the leading fraction of each chain that is fitted, or ``"optimal"``.
    order
        The polynomial's order: by default 2 for ``"zv"`` and 1 for ``"secf"``.
    constant
        The paper's c, the weight of the constant in the kernel c + k0, in exact kernel fits.
    refit
        For ``"loo"``, fit the bandwidth anew without each draw.
    discard
        The draws to drop from the start of each chain.
    log_density
        Its values at the draws, up to a constant, or a function of one draw. It checks the scores.
    log_weights
        If the draws are from another density, the log of the target's over that one, up to a
        constant. The score is still the target's.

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
    if not callable(method):
        check_choice("method", method, METHODS)
    profile = as_kernel(kernel)
    if not (boundary is None or callable(boundary)):
        check_choice("boundary", boundary, BOUNDARIES)
    if not (split == "optimal" or (isinstance(split, Real) and 0 < split < 1)):
        raise InputError(f"split must be 'optimal' or a fraction between 0 and 1, not {split!r}")
    check_bandwidth(bandwidth)
    if not (isinstance(constant, Real) and constant > 0):
        raise InputError(f"constant must be a positive number or infinity, not {constant!r}")
    if not (order is None or (isinstance(order, Integral) and order >= 1)):
        raise InputError(f"order must be None or a whole number from 1, not {order!r}")
    if refit and (method != "loo" or bandwidth):
        raise InputError('refit needs method="loo", and no fixed bandwidth')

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
    warnings = sample_warnings(sample, use_scores=method != "mc")
    warnings += tails.integrand_warnings(draws, sample.f.names, use_scores=method != "mc")
    if f is not None:  # A model may well hold a constant 0 or 1, as in a correlation matrix.
        warnings += tails.rare_event_warnings(draws, sample.f.names)
    if boundary is None:  # The paper's delta is defined on boxes alone.
        boxed = np.array_equal(np.isfinite(draws.lower), np.isfinite(draws.upper))
        boundary = "product" if method == "split" and boxed else "gentle"
    delta = partial(own_boundary, boundary) if callable(boundary) else BOUNDARIES[boundary]
    options = Options(profile, delta, bandwidth, split, order, constant, refit)

    plain = mc(draws)
    if method != "mc" and boundary == "plateau":
        warnings += scores.plateau_warnings(draws)
    outcome = plain
    if method == "auto" and (reason := reason_to_average(draws, warnings)):
        warnings.append(reason)
    elif callable(method):  # We report its answer as it is, since the user wants to judge that.
        outcome = own_method(method, draws, options)
    elif method != "mc":
        with one_thread():
            outcome, of_fit = checked_fit(method, sample, options, plain)
        warnings += of_fit

    def in_shape_of_f(numbers: Array) -> Any:
        return float(numbers[0]) if sample.f.is_one_number else numbers

    weights = None
    if outcome.weights is not None:
        weights = np.zeros(sample.counted.shape)
        weights[sample.counted] = outcome.weights
    return Estimate(
        mean=in_shape_of_f(outcome.mean),
        stderr=in_shape_of_f(np.sqrt(outcome.variance)),
        mc_mean=in_shape_of_f(plain.mean),
        mc_stderr=in_shape_of_f(np.sqrt(plain.variance)),
        method="mc" if outcome is plain else _name_of(method),
        names=tuple(sample.f.names),
        weights=weights,
        warnings=tuple(warnings),
    )


def _name_of(method: Any) -> str:
    if isinstance(method, str):
        return method
    return getattr(method, "__name__", None) or getattr(method, "name", type(method).__name__)
