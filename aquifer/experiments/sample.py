"""`sample`: from a posterior that was built in Python to its result."""

from os import PathLike
from pathlib import Path

from aquifer._support.arguments import as_count, as_positive, check_kind
from aquifer._support.seeds import as_seed
from aquifer.config.record import record_objects
from aquifer.estimation.plan import (
    CHAINS,
    FEWEST_MAX_SOLVES,
    MAX_SOLVES,
    MOST_CHAINS,
    MOST_MAX_SOLVES,
    Plan,
    check_room,
)
from aquifer.estimation.quantities import checked_predictions
from aquifer.estimation.request import Predictions
from aquifer.estimation.target_error import Stopping
from aquifer.experiments.run import Run
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Progress
from aquifer.sampling.samplers import FEWEST_STEPS, MOST_STEPS, Sampler, as_sampler
from aquifer.storage.result import Result


def sample(
    posterior: Posterior,
    sampler: str | Sampler = "mala",
    *,
    chains: int = CHAINS,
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
        ``"mala"``, ``"plain-mala"``, ``"nuts"``, ``"pcn"`` or ``"emcee"``. Or the same as an
        object, to set its warm-up: ``Nuts(warmup=500)``.
    chains
        How many to run.
    draws
        Kept from each chain. By default 1000, and up to 4000 as the unknowns grow in number.
    target_error
        Go on until the error of every unknown's mean is below this. `draws` is then only the start.
    max_solves
        The budget for `target_error`.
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
    sampler = as_sampler(sampler)
    chains = as_count("chains", chains, 1, MOST_CHAINS)
    if target_error is not None:
        target_error = as_positive("target_error", target_error)
    if draws is None:
        draws = sampler.default_draws(posterior.dimension, chains, to_a_target=bool(target_error))
    stopping = Stopping(
        draws=as_count("draws", draws, FEWEST_STEPS, MOST_STEPS),
        target_error=target_error,
        max_solves=as_count("max_solves", max_solves, FEWEST_MAX_SOLVES, MOST_MAX_SOLVES),
    )
    check_room(chains, stopping.draws, posterior.dimension)
    predictions = Predictions() if predictions is None else predictions
    check_kind("predictions", predictions, Predictions, "a Predictions(points, functions)")
    predictions = checked_predictions(posterior, predictions)

    plan = Plan(sampler, chains, stopping, predictions, as_seed(seed))
    run = Run(posterior, plan, record_objects(posterior, plan), workers, progress)
    if out is None:
        return run.execute()
    if not overwrite and run.was_interrupted_in(Path(out)):
        return run.go_on_in(Path(out))
    return run.in_folder(Path(out), overwrite=overwrite)
