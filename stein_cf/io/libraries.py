"""This takes draws from other libraries' objects. We tell them by their attributes, and import
none.

PyMC and NumPyro sample in unconstrained coordinates, and hand back the natural parameters. We map
those back, and ask the model for the score there, Jacobian included. A mean is the same in any
coordinates, so the natural parameters are then simply integrands.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stein_cf.base import Caveat, InputError, listed
from stein_cf.draws import Bounds
from stein_cf.io.columns import Layout
from stein_cf.io.source import Source
from stein_cf.io.trees import as_array, leaves

# JAX computes the scores of this many draws together. More would only take more memory.
SCORES_AT_A_TIME = 64
# A draw is blurred if the next number in its precision has an unconstrained image this far away.
BLURRED = 0.3
# BlackJAX's samplers for Gaussian priors keep the prior apart, and their states leave it out.
LIKELIHOOD_ALONE = ("MarginalState", "EllipSliceState")


def from_emcee(sampler: Any) -> Source:
    """Take the draws of an emcee sampler, or of its backend."""
    if not sampler.iteration:
        raise InputError("x is an emcee sampler with no draws; run it first")
    x = np.swapaxes(sampler.get_chain(), 0, 1)
    return Source(Layout.regular(x.shape[:2]), x, log_density=sampler.get_log_prob().T)


def from_arviz(data: Any) -> Source:
    """Take the draws of an InferenceData or a DataTree."""
    posterior = _dataset(data.posterior)
    statistics = getattr(data, "sample_stats", {})
    found = {name: statistics[name] for name in ("score", "lp", "diverging") if name in statistics}
    return Source(
        layout=layout_of_dataset(posterior),
        x=posterior,
        score=found.get("score"),
        log_density=found.get("lp") if has_own_density(posterior) else None,
        diverging=found.get("diverging"),
        bounds=stored_bounds(data),
    )


def has_own_density(posterior: Any) -> bool:
    """Tell whether `lp` is the density of these parameters, and not of their
    unconstrained images.
    """
    return posterior.attrs.get("inference_library", "aquifer") == "aquifer"


def stored_bounds(data: Any) -> Bounds:
    """Return any bounds in the group `bounds`, which a result of `aquifer` has."""
    group = getattr(data, "bounds", {})
    if "lower" not in group or "upper" not in group:
        return None
    return np.asarray(group["lower"]), np.asarray(group["upper"])


def layout_of_dataset(data: Any) -> Layout:
    """Return the layout of a Dataset or a DataArray."""
    if not {"chain", "draw"} <= set(data.dims):
        raise InputError("x has no dimensions 'chain' and 'draw'")
    return Layout.regular((data.sizes["chain"], data.sizes["draw"]))


def from_pymc(trace: Any, model: Any) -> Source:
    """Take the draws that `pymc.sample` returned, and get their scores from the model.

    Discrete parameters have no score. Stein's identity holds for each of their values, and so for
    all together, with the score of the continuous ones alone.
    """
    import pytensor

    if not hasattr(trace, "posterior"):
        raise InputError("with a PyMC model as the score, x must be what pymc.sample() returned")
    source = from_arviz(trace)
    stored = leaves(source.x)
    if missing := [rv.name for rv in model.free_RVs if rv.name not in stored]:
        raise InputError(
            f"the trace has no draws of {', '.join(missing)}; pass the model that it came from, "
            "and sample without var_names"
        )
    transforms = [model.rvs_to_transforms[rv] for rv in model.free_RVs]
    transformed = [
        rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        for rv, transform in zip(model.free_RVs, transforms, strict=True)
    ]
    unconstrain = pytensor.function(model.free_RVs, transformed, allow_input_downcast=True)
    continuous = [value.name for value in model.continuous_value_vars]
    if not continuous:
        raise InputError("the model has no continuous parameter, and so no score")
    density = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars)

    x = []
    evaluated = []
    for draw in np.ndindex(source.layout.axes):
        values = unconstrain(*(stored[rv.name][draw] for rv in model.free_RVs))
        point = {each.name: value for each, value in zip(model.value_vars, values, strict=True)}
        x.append(np.concatenate([np.ravel(point[name]) for name in continuous]))
        evaluated.append(density(point))
    log_density, score = zip(*evaluated, strict=True)
    axes = source.layout.axes
    added = {each.name for each in model.value_vars} - set(model.named_vars)
    first, last = ([stored[rv.name][at, at] for rv in model.free_RVs] for at in (0, -1))
    return replace(
        source,
        x=np.reshape(x, (*axes, -1)),
        score=np.reshape(score, (*axes, -1)),
        log_density=None if model.discrete_value_vars else np.reshape(log_density, axes),
        natural={name: draws for name, draws in stored.items() if name not in added},
        bounds=_pymc_bounds(model, first, last),
    )


def _pymc_bounds(model: Any, first: list[Any], last: list[Any]) -> Bounds:
    """Return the bounds that PyMC's transforms leave, given the `first` draw and the `last`.

    An angle is wrapped into (-pi, pi), and not stretched over the whole line. And a variable whose
    transform was switched off keeps the bounds to which the usual one takes -inf and inf.
    """
    import pytensor
    from pymc.distributions.transforms import _default_transform

    sides = []
    for rv, value in zip(model.free_RVs, first, strict=True):
        if model.rvs_to_values[rv] not in model.continuous_value_vars:
            continue
        own, usual = model.rvs_to_transforms[rv], _default_transform(rv.owner.op, rv)
        kind = getattr(own or usual, "name", "")
        limit = np.pi if kind == "circular" else np.inf
        shape = np.shape(value)
        if own is None and kind in ("log", "logodds", "interval"):
            images = [
                usual.backward(np.full(shape, end), *rv.owner.inputs) for end in (-limit, limit)
            ]
            at = pytensor.function(
                model.free_RVs, images, allow_input_downcast=True, on_unused_input="ignore"
            )
            if not np.array_equal(at(*first), at(*last)):
                raise InputError(
                    f"the bounds of {rv.name} depend on another parameter, and its transform is "
                    "switched off; sample with its usual transform"
                )
            sides.append(np.sort(np.reshape(at(*first), (2, -1)), axis=0))
        else:
            size = model.initial_point()[model.rvs_to_values[rv].name].size
            sides.append(np.repeat([[-limit], [limit]], size, axis=1))
    lower, upper = np.hstack(sides)
    return lower, upper


def from_numpyro(mcmc: Any) -> Source:
    """Take the draws of a NumPyro `MCMC` that has been run, with a kernel such as NUTS.

    The score comes from the very potential that the kernel followed, in which any discrete sites
    are summed over.
    """
    import jax
    from numpyro.handlers import seed
    from numpyro.infer.util import unconstrain_fn

    if mcmc.last_state is None:
        raise InputError("x is a NumPyro MCMC with no draws; run it first")
    kernel = mcmc.sampler
    if hasattr(kernel, "inner_kernel"):
        raise InputError(
            f"NumPyro's {type(kernel).__name__} is not supported; sample with NUTS, which "
            "sums over discrete parameters, or pass the draws and their scores as arrays"
        )
    natural = mcmc.get_samples(group_by_chain=True)
    model = getattr(kernel, "model", None) or getattr(kernel, "_model", None)
    potential = _numpyro_potential(mcmc, model)

    def at_every_draw(function: Any, draws: Any) -> Any:
        return jax.lax.map(
            lambda chain: jax.lax.map(function, chain, batch_size=SCORES_AT_A_TIME), draws
        )

    x = natural
    caveats: tuple[Caveat, ...] = ()
    if model is not None:
        # A discrete site is drawn on the way, and so needs a seed. Its value is not used.
        unconstrain = partial(unconstrain_fn, seed(model, 0), mcmc._args, mcmc._kwargs)
        sampled = {name: np.asarray(natural[name]) for name in mcmc.last_state.z}
        x, caveats = _off_the_bounds(partial(at_every_draw, unconstrain), sampled)
    log_density, score = at_every_draw(jax.value_and_grad(lambda z: -potential(z)), x)
    diverging = mcmc.get_extra_fields(group_by_chain=True).get("diverging")
    layout = Layout.regular(log_density.shape)
    return Source(layout, x, score, log_density, natural, diverging, caveats=caveats)


def _off_the_bounds(
    unconstrain: Callable[[Any], Any], natural: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], tuple[Caveat, ...]]:
    """Return the unconstrained draws, and a warning if rounding has blurred any.

    In single precision, a share of 1 - 1e-8 is stored as 1, whose logit is infinite. Such a draw
    gets the image of the next number inwards.
    """
    inward = {name: np.nextafter(draws, draws.mean(axis=(0, 1))) for name, draws in natural.items()}
    own, moved = unconstrain(natural), unconstrain(inward)
    x = {name: np.where(np.isfinite(own[name]), own[name], moved[name]) for name in own}
    blurred = [
        name for name in own if not np.all(np.isclose(own[name], moved[name], 1e-5, BLURRED))
    ]
    text = (
        f"Some draws of {listed(blurred)} lie within rounding of a bound. The sampler cannot "
        "follow the density there, so the means may be biased. Call numpyro.enable_x64(), and run "
        "again."
    )
    return x, (Caveat(text, "rounding"),) if blurred else ()


def _numpyro_potential(mcmc: Any, model: Any) -> Any:
    """Return minus the log density, as a function of the unconstrained parameters."""
    import jax
    from numpyro.infer.util import initialize_model

    if model is None:
        return mcmc.sampler._potential_fn
    # The model may be valid only near where the user started it.
    return initialize_model(
        jax.random.PRNGKey(0),
        model,
        init_strategy=mcmc.sampler._init_strategy,
        model_args=mcmc._args,
        model_kwargs=mcmc._kwargs,
    ).potential_fn


def from_blackjax(states: Any, lengths: list[int] | None, infos: Any = None) -> Source:
    """Take BlackJAX's stacked states, and any infos. A gradient-based kernel keeps its score."""
    log_density = as_array("logdensity", states.logdensity)
    if log_density.ndim not in (1, 2):
        raise InputError("x must be the states of all the steps, as jax.lax.scan stacks them")
    layout = Layout(log_density.shape, lengths) if lengths else Layout.regular(log_density.shape)
    if (kind := type(states).__name__) in LIKELIHOOD_ALONE:
        reason = (
            f"BlackJAX's {kind} holds the likelihood alone, without the Gaussian prior. Pass the "
            "gradient of the whole log posterior, such as jax.grad of its function"
        )
        return Source(layout, states.position, why_no_score=reason)
    score = getattr(states, "logdensity_grad", None)
    diverging = getattr(infos, "is_divergent", None)
    return Source(layout, states.position, score, log_density, diverging=diverging)


def _dataset(group: Any) -> Any:
    return group.to_dataset() if hasattr(group, "children") else group
