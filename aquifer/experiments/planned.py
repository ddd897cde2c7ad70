"""A run first chooses its nodes, and then samples until its plan says to stop."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

from aquifer._support.seeds import Stream, generator
from aquifer.base import Remarks
from aquifer.estimation.discretisation.choice import Chosen, choose_nodes
from aquifer.estimation.fixed_draws import run_fixed_draws
from aquifer.estimation.plan import Plan
from aquifer.estimation.sampling import Finished, Sampling, Setup
from aquifer.estimation.target_error import run_to_target
from aquifer.estimation.target_prediction import aimed_at, run_to_prediction
from aquifer.experiments.carried import carried_in, on_todays_solver
from aquifer.experiments.limit import warm_up_within_limit
from aquifer.forward.maps import Predicted
from aquifer.forward.request import MOST_SOLVES, Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.checkpoint import Checkpoint, Pieces


def sample_as_planned(
    asked: Posterior,
    plan: Plan,
    job: Job,
    pieces: Pieces | None,
    nodes: int | None,
    predict: Callable[[Predictions, Sampling], Predicted | None],
) -> tuple[Finished, Predicted | None, Remarks]:
    """Sample the posterior that was `asked` for, with any checkpoint's `pieces` and its `nodes`.

    If the target is for a prediction, the run must `predict` as it goes, and returns that too.
    """
    stopping = plan.stopping
    predicted, aimed = None, None
    if stopping.target_error and stopping.aim.is_at_a_prediction(asked.names):
        predictor = asked.predictor(plan.predictions)
        aimed = aimed_at(stopping.aim.at, asked, predictor)
    carried, of_resuming = carried_in(pieces), {}
    if carried and carried.nodes == nodes:
        stopping = replace(stopping, draws=max(stopping.draws, carried.length))

    def warm_up(posterior: Posterior) -> Extend:
        size = nodes_of(posterior)
        own = with_checkpoint(job, pieces, str(size))
        if carried and carried.nodes == size:
            steps, of_resuming[size] = on_todays_solver(carried, posterior.target, own)
            own = replace(own, finished=steps)
        return warm_up_within_limit(plan.sampler, posterior, plan.chains, own)

    chosen = Chosen(asked.forward)
    if plan.most_nodes is not None:
        search = Job(generator(plan.seed, Stream.NODES), job.map_tasks, job.progress)
        chosen = choose_nodes(asked, plan.most_nodes, with_checkpoint(search, pieces, "nodes"))
    usual = chosen.model.resolution
    built = (chosen.finer,) if chosen.finer else ()
    setup = Setup(warm_up, stopping, plan.estimator, plan.seed, job.map_tasks, usual.nodes, built)
    # A run to a target starts on a coarser solver, unless the noise has called for a finer one.
    starts_coarse = stopping.target_error and not aimed and usual.nodes == nodes_of(asked)
    first = nodes or (usual.first_nodes if starts_coarse else usual.nodes)
    posterior = asked.with_model(chosen.model.on_nodes(first))
    if aimed:
        from_all = copy(plan.predictions)
        from_all.solves = MOST_SOLVES
        predict_all = partial(predict, from_all)
        sampling, predicted = run_to_prediction(setup, posterior, aimed, predict_all)
    elif stopping.target_error:
        sampling = run_to_target(setup, posterior, stopping.target_error)
    else:
        # Without Gauss-Newton fits, the choice of nodes is untested, so a few draws test it.
        untested = plan.most_nodes is not None and not posterior.target.guess
        most_nodes = 0 if nodes else plan.most_nodes
        sampling = run_fixed_draws(setup, posterior, most_nodes if untested else None)
    return sampling, predicted, of_resuming.get(sampling.nodes, Remarks())


def nodes_of(posterior: Posterior) -> int:
    return posterior.forward.resolution.nodes


def with_checkpoint(job: Job, pieces: Pieces | None, name: str) -> Job:
    return job if pieces is None else replace(job, memo=Checkpoint(pieces, name, job.rng))
