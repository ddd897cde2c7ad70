"""`sample` and `from_draws` take a posterior that was built in Python to its result."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from aquifer._support.arguments import as_array, as_count, as_positive, check_kind
from aquifer._support.seeds import as_seed
from aquifer.base import Array, InputError
from aquifer.config.methods import as_estimator
from aquifer.config.record import record_objects
from aquifer.estimation.plan import (
    FEWEST_MAX_SOLVES,
    MOST_CHAINS,
    MOST_MAX_SOLVES,
    make_plan,
)
from aquifer.estimation.stopping import Aim
from aquifer.experiments.run import Run
from aquifer.forward.request import Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Progress
from aquifer.sampling.kernels.kernel import Kernel
from aquifer.sampling.samplers.base import FEWEST_STEPS, MOST_STEPS, Sampler
from aquifer.sampling.samplers.choice import as_sampler, default_sampler
from aquifer.sampling.samplers.own import GivenDraws
from aquifer.storage.result import Result
from stein_cf.arguments import check_choice
from stein_cf.base import listed


def sample(
    posterior: Posterior,
    sampler: str | Sampler | Kernel | None = None,
    *,
    chains: int | None = None,
    draws: int | None = None,
    target_error: float | None = None,
    target_for: str = "all",
    target_unit: Literal["own", "sd"] = "own",
    max_solves: int | None = None,
    predictions: Predictions | None = None,
    estimator: Any = "auto",
    seed: int = 1,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
    client: Any = None,
) -> Result:
    """Sample a posterior, estimate its means with control functionals, and predict.

    Parameters
    ----------
    posterior
        A `Posterior`.
    sampler
        ``"mala"``, ``"hmc"``, ``"plain-mala"``, ``"nuts"``, ``"pcn"``, ``"emcee"``, ``"smc"``,
        ``"delayed-acceptance"`` or ``"ensemble-smoother"``. Or the same as an object, to set its
        options: ``Nuts(warmup=500)``. Or your own `Kernel`. By default it is the first for up to
        eight unknowns, the second for more, and delayed acceptance if the model has no gradient.
    chains
        How many to run. By default 4; or without `draws`, 16 for ``"hmc"`` on a Darcy model.
    draws
        Kept from each chain. By default about 4000 over all the chains.
    target_error
        Go on until the error of every unknown's mean is below this. `draws` is then only the start.
    target_for
        Which errors must meet the target: those of ``"all"`` the unknowns; their root mean square,
        for ``"typical"``; or that of one unknown or prediction, by its name.
    target_unit
        With ``"sd"``, the target is a share of the posterior sd.
    max_solves
        A hard limit on the calls of the model, in all stages together. A run that reaches it
        returns what it has, and says so. With no limit, a run to a target stops near 200,000.
    predictions
        A `Predictions`: further points and functions, and the level of the intervals.
    estimator
        For the means of theta: a method of `stein_cf.estimate`, by its name or as your own
        function; or a dictionary of its arguments, such as ``{"method": "cf", "kernel":
        my_profile}``.
    seed
        For the sampler.
    out
        A folder for the result, and for a checkpoint as the run goes on. If it was interrupted, the
        same call goes on from there. Without `out`, nothing is written to disk.
    overwrite
        Replace a run that is in that folder.
    workers
        The number of processes; by default, one for each core. It does not change the result.
    progress
        Called as ``progress(stage, done, total)`` while the run goes on.
    client
        A Dask client or a scheduler's address, to make the calls of your own model.

    Returns
    -------
    Result

    Examples
    --------
    With the prior N(0, 1) and the datum 2, whose noise is N(0, 1), the posterior is N(1, 1/2).

    >>> posterior = aq.Posterior(lambda t: t, aq.Gaussian(0, 1), aq.GaussianNoise([2], sd=1))
    >>> result = aq.sample(posterior, draws=200, workers=1)
    >>> round(result.estimates["theta_1"]["mean"], 6), round(result.variances["theta_1"]["mean"], 6)
    (1.0, 0.5)
    """
    _check_posterior(posterior)
    if sampler is None:
        sampler = default_sampler(posterior.dimension, posterior.target.has_score)
    if chains is not None:
        chains = as_count("chains", chains, 1, MOST_CHAINS)
    if draws is not None:
        draws = as_count("draws", draws, FEWEST_STEPS, MOST_STEPS)
    if target_error is not None:
        target_error = as_positive("target_error", target_error)
    check_kind("target_for", target_for, str, '"all", "typical", or a name')
    check_choice("target_unit", target_unit, ["own", "sd"])
    if max_solves is not None:
        max_solves = as_count("max_solves", max_solves, FEWEST_MAX_SOLVES, MOST_MAX_SOLVES)
    wanted = _as_predictions(predictions, posterior)
    plan = make_plan(
        posterior,
        as_sampler(sampler),
        chains,
        draws,
        target_error,
        max_solves,
        wanted,
        as_seed(seed),
        Aim(target_for, target_unit),
    )
    plan = replace(plan, estimator=as_estimator(estimator, posterior))
    run = Run(posterior, plan, record_objects(posterior, plan), workers, progress, client)
    if out is None:
        return run.execute()
    if not overwrite and run.was_interrupted_in(Path(out)):
        return run.go_on_in(Path(out))
    return run.in_folder(Path(out), overwrite=overwrite)


def from_draws(
    posterior: Posterior,
    draws: Any,
    *,
    predictions: Predictions | None = None,
    estimator: Any = "auto",
    seed: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
    client: Any = None,
) -> Result:
    """Turn any sampler's draws into a full result, which can be saved, reported and compared.

    The model is solved once at each distinct draw. That gives the predictions there, and the score
    if the model has a gradient. All that follows is as for our own draws.

    Parameters
    ----------
    posterior
        The `Posterior` that the draws are from.
    draws
        An array of shape (chains, draws, d), or (draws, d) for one chain. Leave out the warm-up,
        but keep the order and the repeats. Theta's entries are in the order of ``posterior.names``.
    predictions, estimator, seed, workers, progress, client
        As for `sample`. The seed is for the checks and the evidence.

    Returns
    -------
    Result

    Examples
    --------
    >>> posterior = aq.Posterior(lambda t: t, aq.Gaussian(0, 1), aq.GaussianNoise([2], sd=1))
    >>> exact = np.random.default_rng(1).normal(1, np.sqrt(0.5), size=(2, 200, 1))
    >>> round(aq.from_draws(posterior, exact, workers=1).estimates["theta_1"]["mean"], 6)
    1.0
    """
    _check_posterior(posterior)
    draws = _as_draws(draws, posterior)
    chains, length, _ = draws.shape
    wanted = _as_predictions(predictions, posterior)
    plan = make_plan(
        posterior, GivenDraws(draws=draws), chains, length, None, None, wanted, as_seed(seed)
    )
    # The draws belong to the model as it is, so the run may not choose other nodes.
    plan = replace(plan, most_nodes=None, estimator=as_estimator(estimator, posterior))
    return Run(
        posterior, plan, record_objects(posterior, plan), workers, progress, client
    ).execute()


def _check_posterior(given: Any) -> None:
    check_kind("the first argument", given, Posterior, "a Posterior(model, prior, likelihood)")


def _as_predictions(given: Predictions | None, posterior: Posterior) -> Predictions:
    wanted = Predictions() if given is None else given
    check_kind("predictions", wanted, Predictions, "a Predictions(points, functions)")
    return posterior.checked_predictions(wanted)


def _as_draws(given: Any, posterior: Posterior) -> Array:
    """Return the user's draws as (chains, draws, d), once they are known to lie in the bounds."""
    dimension = posterior.dimension
    draws = as_array("draws", given)
    shape = draws.shape
    if dimension == 1 and shape[-1:] != (1,):
        draws = draws[..., None]
    draws = draws[None] if draws.ndim == 2 else draws
    if draws.ndim != 3 or draws.shape[-1] != dimension:
        raise InputError(
            f"draws must have the shape (chains, draws, {dimension}), with an entry for each of "
            f"{listed(posterior.names)}, but has {shape}"
        )
    chains, length, _ = draws.shape
    if length < FEWEST_STEPS or not 0 < chains <= MOST_CHAINS:
        raise InputError(
            f"draws has {chains} chains of {length}; there may be up to {MOST_CHAINS}, of at least "
            f"{FEWEST_STEPS} each. If the first axis counts the steps, as emcee's does, swap the "
            "two"
        )
    lower, upper = posterior.joint_prior.support
    for chain, draw, at in np.argwhere((draws < lower) | (draws > upper))[:1]:
        raise InputError(
            f"draws[{chain}, {draw}] has {posterior.names[at]} = {draws[chain, draw, at]:g}, which "
            f"is outside its prior's bounds, {lower[at]:g} to {upper[at]:g}"
        )
    return draws
