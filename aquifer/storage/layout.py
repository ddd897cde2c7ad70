"""These functions lay a run out as the groups of ``posterior.nc``."""

from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.forward.maps import Predicted
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.site.dataset import text_array
from aquifer.storage.observations import fit_groups, observation_groups

Groups = dict[str, xr.Dataset]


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
    groups = _draws_groups(posterior, chains, prior)
    groups |= observation_groups(table, posterior.observed, likelihood.sd)
    if maps := posterior.forward.maps:
        groups |= maps.of_posterior(draws, prior, posterior.truth, predicted, grid)
    if predicted:
        groups |= fit_groups(table, predicted, likelihood.scales(np.median(draws, axis=0)))
    for name, group in predicted.groups.items() if predicted else ():
        groups[name] = groups[name].assign(group) if name in groups else group
    if predicted and predicted.names:
        groups["predictions"] = _predictions(predicted, len(chains.draws))
    return xr.DataTree.from_dict(groups | further)


def _draws_groups(posterior: Posterior, chains: Chains, prior: Array) -> Groups:
    count, length, _ = chains.draws.shape
    coords = {"chain": np.arange(count), "draw": np.arange(length), "coefficient": posterior.names}
    axes = tuple(coords)
    statistics: dict[str, Any] = {"score": (axes, chains.scores)} if chains.has_scores else {}
    statistics |= {"lp": (axes[:2], chains.log_density), "accepted": (axes[:2], chains.accepted)}
    lower, upper = posterior.joint_prior.support
    return {
        "posterior": xr.Dataset({"theta": (axes, chains.draws)}, coords),
        "sample_stats": xr.Dataset(statistics, coords),
        "prior": xr.Dataset(
            {"theta": (axes, prior[None])}, {**coords, "chain": [0], "draw": np.arange(len(prior))}
        ),
        "bounds": xr.Dataset(
            {"lower": ("coefficient", lower.copy()), "upper": ("coefficient", upper.copy())},
            {"coefficient": posterior.names},
        ),
    }


def _predictions(predicted: Predicted, chains: int) -> xr.Dataset:
    """Return the named quantities, at each draw that was solved."""
    variables = {
        kind: (("chain", "draw", f"{kind}_name"), values)
        for kind, values in predicted.values.items()
    }
    coords = {f"{kind}_name": text_array(names) for kind, names in predicted.names.items()}
    return xr.Dataset(variables, coords | {"chain": np.arange(chains), "draw": predicted.kept})
