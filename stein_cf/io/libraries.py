"""This takes draws from other libraries' objects. We tell them by their attributes, and import
none.

PyMC and NumPyro sample in unconstrained coordinates, and hand back the natural parameters. We map
those back, and ask the model for the score there, Jacobian included. A mean is the same in any
coordinates, so the natural parameters are then simply integrands.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stein_cf.base import InputError
from stein_cf.draws import Bounds
from stein_cf.io.columns import Layout
from stein_cf.io.source import Source
from stein_cf.io.trees import as_array, leaves

# JAX computes the scores of this many draws together. More would only take more memory.
SCORES_AT_A_TIME = 64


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
    return replace(
        source,
        x=np.reshape(x, (*axes, -1)),
        score=np.reshape(score, (*axes, -1)),
        log_density=None if model.discrete_value_vars else np.reshape(log_density, axes),
        natural={name: draws for name, draws in stored.items() if name not in added},
    )


def from_numpyro(mcmc: Any) -> Source:
    """Take the draws of a NumPyro `MCMC` that has been run, with a kernel such as NUTS."""
    import jax
    from numpyro.infer.util import initialize_model, unconstrain_fn

    if mcmc.last_state is None:
        raise InputError("x is a NumPyro MCMC with no draws; run it first")
    if hasattr(mcmc.sampler, "inner_kernel"):
        raise InputError(
            f"NumPyro's {type(mcmc.sampler).__name__} is not supported; sample with NUTS, which "
            "sums over discrete parameters, or pass the draws and their scores as arrays"
        )
    natural = mcmc.get_samples(group_by_chain=True)
    model = getattr(mcmc.sampler, "model", None) or getattr(mcmc.sampler, "_model", None)
    if model is None:
        potential = mcmc.sampler._potential_fn
    else:
        arguments = {"model_args": mcmc._args, "model_kwargs": mcmc._kwargs}
        start, potential, *_ = initialize_model(jax.random.PRNGKey(0), model, **arguments)

    def evaluate(draw: Any) -> Any:
        if model is not None:
            sampled = {name: draw[name] for name in start.z}
            draw = unconstrain_fn(model, params=sampled, **arguments)
        return draw, *jax.value_and_grad(lambda z: -potential(z))(draw)

    chains = jax.lax.map(
        lambda chain: jax.lax.map(evaluate, chain, batch_size=SCORES_AT_A_TIME), natural
    )
    x, log_density, score = chains
    diverging = mcmc.get_extra_fields(group_by_chain=True).get("diverging")
    return Source(Layout.regular(log_density.shape), x, score, log_density, natural, diverging)


def from_blackjax(states: Any, lengths: list[int] | None, infos: Any = None) -> Source:
    """Take BlackJAX's stacked states, which keep the score of a gradient-based kernel, and any
    infos.
    """
    log_density = as_array("logdensity", states.logdensity)
    if log_density.ndim not in (1, 2):
        raise InputError("x must be the states of all the steps, as jax.lax.scan stacks them")
    layout = Layout(log_density.shape, lengths) if lengths else Layout.regular(log_density.shape)
    score = getattr(states, "logdensity_grad", None)
    diverging = getattr(infos, "is_divergent", None)
    return Source(layout, states.position, score, log_density, diverging=diverging)


def _dataset(group: Any) -> Any:
    return group.to_dataset() if hasattr(group, "children") else group
