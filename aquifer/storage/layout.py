"""These functions lay a run out as the groups of ``posterior.nc``."""

from __future__ import annotations

from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.base import Array
from aquifer.forward.maps import Predicted
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.site.dataset import text_array
from aquifer.storage.groups import Variables, as_datasets
from aquifer.storage.observations import fit_groups, observation_groups

Groups = dict[str, "xr.Dataset"]


def result_tree(
    posterior: Posterior,
    chains: Chains,
    prior: Array,
    predicted: Predicted | None,
    grid: int | None,
    further: Groups,
) -> xr.DataTree:
    """Gather the `chains`, (n, d) draws from the `prior`, and all else.

    The first groups are ArviZ's.
    """
    table, likelihood = posterior.observations, posterior.joint_likelihood
    draws = chains.draws.reshape(-1, posterior.dimension)
    groups = as_datasets(first_groups(posterior, chains, prior))
    if maps := posterior.forward.maps:
        groups |= maps.of_posterior(draws, prior, posterior.truth, predicted, grid)
    if predicted:
        groups |= fit_groups(table, predicted, likelihood.scales(np.median(draws, axis=0)))
    for name, group in predicted.groups.items() if predicted else ():
        groups[name] = groups[name].assign(group) if name in groups else group
    if predicted and predicted.names:
        groups["predictions"] = _predictions(predicted, len(chains.draws))
    return xr.DataTree.from_dict(groups | further)


def first_groups(posterior: Posterior, chains: Chains, prior: Array) -> dict[str, Variables]:
    """Return the groups that need no predictions: the draws, their bounds, and the data."""
    count, length, _ = chains.draws.shape
    axes = ("chain", "draw", "coefficient")

    def labels(*each: Any) -> Variables:
        return {axis: (axis, values) for axis, values in zip(axes, each, strict=True)}

    of_draws = labels(np.arange(count), np.arange(length), posterior.names)
    statistics: Variables = {"score": (axes, chains.scores)} if chains.has_scores else {}
    statistics |= {"lp": (axes[:2], chains.log_density), "accepted": (axes[:2], chains.accepted)}
    lower, upper = posterior.joint_prior.support
    bounds = {"lower": lower.copy(), "upper": upper.copy(), "coefficient": posterior.names}
    observed = posterior.observations, posterior.observed, posterior.joint_likelihood.sd
    return {
        "posterior": {"theta": (axes, chains.draws), **of_draws},
        "sample_stats": statistics | of_draws,
        "prior": {
            "theta": (axes, prior[None]),
            **labels([0], np.arange(len(prior)), posterior.names),
        },
        "bounds": {name: ("coefficient", values) for name, values in bounds.items()},
        **observation_groups(*observed),
    }


def _predictions(predicted: Predicted, chains: int) -> xr.Dataset:
    """Return the named quantities, at each draw that was solved."""
    variables = {
        kind: (("chain", "draw", f"{kind}_name"), values)
        for kind, values in predicted.values.items()
    }
    coords = {f"{kind}_name": text_array(names) for kind, names in predicted.names.items()}
    return xr.Dataset(variables, coords | {"chain": np.arange(chains), "draw": predicted.kept})
