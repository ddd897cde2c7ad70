"""`sample` takes a posterior that was built in Python to its result."""

from os import PathLike
from pathlib import Path

from aquifer._support.arguments import as_count, as_positive, check_kind
from aquifer._support.seeds import as_seed
from aquifer.config.record import record_objects
from aquifer.estimation.plan import (
    FEWEST_MAX_SOLVES,
    MAX_SOLVES,
    MOST_CHAINS,
    MOST_MAX_SOLVES,
    make_plan,
)
from aquifer.experiments.run import Run
from aquifer.forward.request import Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Progress
from aquifer.sampling.samplers import FEWEST_STEPS, MOST_STEPS, Sampler, as_sampler, default_sampler
from aquifer.storage.result import Result


def sample(
    posterior: Posterior,
    sampler: str | Sampler | None = None,
    *,
    chains: int | None = None,
    draws: int | None = None,
    target_error: float | None = None,
    max_solves: int = MAX_SOLVES,
    predictions: Predictions | None = None,
    seed: int = 1,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Sample a posterior, estimate its means with control functionals, and predict.

    Parameters
    ----------
    posterior
        A `Posterior`.
    sampler
        ``"mala"``, ``"hmc"``, ``"plain-mala"``, ``"nuts"``, ``"pcn"`` or ``"emcee"``. Or the same
        as an object, to set its warm-up: ``Nuts(warmup=500)``. By default the first for up to eight
        unknowns, and otherwise the second.
    chains
        How many to run. By default 4; or without `draws`, 16 for ``"hmc"`` on a Darcy model.
    draws
        Kept from each chain. By default about 4000 over all the chains.
    target_error
        Go on until the error of every unknown's mean is below this. `draws` is then only the start.
    max_solves
        The budget for `target_error`, and for a Darcy model's choice of nodes.
    predictions
        A `Predictions`: further points and functions, and the level of the intervals.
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
    check_kind("the first argument", posterior, Posterior, "a Posterior(model, prior, likelihood)")
    sampler = as_sampler(default_sampler(posterior.dimension) if sampler is None else sampler)
    if chains is not None:
        chains = as_count("chains", chains, 1, MOST_CHAINS)
    if draws is not None:
        draws = as_count("draws", draws, FEWEST_STEPS, MOST_STEPS)
    if target_error is not None:
        target_error = as_positive("target_error", target_error)
    max_solves = as_count("max_solves", max_solves, FEWEST_MAX_SOLVES, MOST_MAX_SOLVES)
    predictions = Predictions() if predictions is None else predictions
    check_kind("predictions", predictions, Predictions, "a Predictions(points, functions)")
    predictions = posterior.checked_predictions(predictions)

    plan = make_plan(
        posterior, sampler, chains, draws, target_error, max_solves, predictions, as_seed(seed)
    )
    run = Run(posterior, plan, record_objects(posterior, plan), workers, progress)
    if out is None:
        return run.execute()
    if not overwrite and run.was_interrupted_in(Path(out)):
        return run.go_on_in(Path(out))
    return run.in_folder(Path(out), overwrite=overwrite)
