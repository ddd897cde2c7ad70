"""A run samples the posterior, estimates its means, predicts, and gathers all that in a result."""

import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aquifer._support.seeds import Stream, generator
from aquifer._support.solves.ledger import OutOfSolves, allowance, if_solves_last, solves_left
from aquifer._support.workers import ParallelMap
from aquifer.assessment.assess import assess
from aquifer.base import Remarks
from aquifer.estimation.discretisation.choice import Chosen, choose_nodes
from aquifer.estimation.findings import analyse_draws
from aquifer.estimation.fixed_draws import run_fixed_draws
from aquifer.estimation.plan import Plan
from aquifer.estimation.predictions import predict
from aquifer.estimation.sampling import Finished, Setup
from aquifer.estimation.target_error import run_to_target
from aquifer.experiments.carried import carried_in, on_todays_solver
from aquifer.experiments.limit import (
    after_sampling,
    limit_remarks,
    new_ledger,
    too_few_solves,
    warm_up_within_limit,
)
from aquifer.forward.maps import Predicted
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains, Extend, Job, Progress, silent
from aquifer.sampling.checkpoint import Checkpoint, Pieces
from aquifer.sampling.samplers.base import CHAINS
from aquifer.sampling.samplers.choice import as_sampler, default_sampler
from aquifer.sampling.samplers.own import GivenDraws
from aquifer.storage.assessment import assessment_groups, assessment_summary
from aquifer.storage.folders import lock_folder
from aquifer.storage.layout import result_tree
from aquifer.storage.manifest import Manifest, new_manifest, read_manifest
from aquifer.storage.provenance import Origin
from aquifer.storage.result import Result
from aquifer.storage.run_folder import (
    is_unfinished,
    lock_for_new_run,
    run_from_checkpoint,
    upgrade_checkpoint,
)
from aquifer.storage.summary import summary_of

UNPREDICTED = (
    "Nothing was predicted: the model could not be solved at some draws. Narrow the prior."
)
WORKERS_MODULE = "aquifer.experiments.experiment"  # It imports all that a worker is asked to do.


@dataclass(frozen=True)
class Run:
    """This holds a `posterior`, the `plan` for it, and their `origin`.

    The rest does not change the result.
    """

    posterior: Posterior
    plan: Plan
    origin: Origin
    workers: int | None = None
    progress: Progress | None = None
    client: Any = None

    def __post_init__(self) -> None:
        if self.plan.sampler.needs_gradient:
            self.posterior.require_gradient(
                f'the sampler "{self.plan.sampler.name}"',
                'Or do without: the default sampler for such a model needs none, and nor do "pcn", '
                '"emcee", "smc" and "ensemble-smoother".',
            )

    def in_folder(self, folder: Path, *, overwrite: bool) -> Result:
        """Run with a checkpoint in this folder, and write the result's files there at the end."""
        with lock_for_new_run(folder, overwrite=overwrite):
            manifest = new_manifest(self.origin, self.posterior, folder, overwrite)
            manifest = replace(
                manifest, chooses_nodes=self.plan.most_nodes is not None, kernel=self.origin.kernel
            )
            return run_from_checkpoint(folder, manifest, self.execute)

    def was_interrupted_in(self, folder: Path) -> bool:
        """Tell whether the folder holds an unfinished run with the same settings."""
        return is_unfinished(folder) and read_manifest(folder).settings == self.origin.settings

    def go_on_in(self, folder: Path) -> Result:
        """Lock the folder of an interrupted run, and continue from its checkpoint."""
        with lock_folder(folder):
            return self.continue_from(folder, read_manifest(folder))

    def continue_from(self, folder: Path, manifest: Manifest) -> Result:
        """Continue from the checkpoint in a folder that the caller has locked."""
        manifest.check(self.posterior, self.origin.kernel)
        manifest = upgrade_checkpoint(folder, manifest, self.posterior)
        manifest = replace(manifest, settings=self.origin.settings)
        return run_from_checkpoint(folder, manifest, partial(self.execute, nodes=manifest.nodes))

    def execute(
        self, pieces: Pieces | None = None, nodes: int | None = None, *, assessed: bool = True
    ) -> Result:
        """Do the whole run, with any checkpoint's `pieces`, whose draws may be on these `nodes`.

        A study's further replicates need not be `assessed`. They then have no evidence, and no
        leave-one-out.
        """
        plan, progress = self.plan, self.progress or silent
        rng = generator(plan.seed, Stream.SAMPLER)
        ledger = new_ledger(self.posterior, plan, pieces, self.progress)
        with self.posterior.on_cores(
            self.workers, WORKERS_MODULE, self.client, ledger
        ) as map_tasks:
            try:
                with allowance(solves_left() - after_sampling(self.posterior, plan)):
                    sampling, of_resuming = self._sample(
                        Job(rng, map_tasks, progress), pieces, nodes
                    )
            except OutOfSolves:
                raise too_few_solves(plan) from None

            progress("estimates", 0, 1)
            findings = analyse_draws(sampling, plan.predictions.level, rng, map_tasks)
            progress("estimates", 1, 1)

            # Predict with the finer of the model that was asked for and the one that was sampled.
            posterior = max(self.posterior, sampling.posterior, key=_nodes_of)
            progress("predictions", 0, 1)
            predicted, of_predicting = self._predict(posterior, sampling, map_tasks)
            progress("predictions", 1, 1)

            summary = summary_of(sampling, findings, predicted, plan, self.origin)
            groups, of_kriging = {}, Remarks()
            if assessed:
                progress("evidence", 0, 1)
                refit = partial(self._refit, sampling.chains.draws.shape[1], pieces, map_tasks)
                found = assess(sampling, findings, predicted, plan, refit, map_tasks)
                folds = plan.predictions.folds
                summary |= assessment_summary(found, posterior, predicted, folds)
                groups = assessment_groups(found, posterior, sampling.chains, folds)
                of_kriging = found.baseline.remarks() if found.baseline else Remarks()
                progress("evidence", 1, 1)
            remarks = [self._of_inputs(), findings.remarks, of_predicting, of_kriging, of_resuming]
            remarks.append(limit_remarks(ledger, sampling.chains))
            summary["diagnostics"]["all_solves"] = ledger.spent
            summary["notes"] = [text for each in remarks for text in each.notes]
            summary["warnings"] = [text for each in remarks for text in each.warnings]
            data = result_tree(
                posterior,
                sampling.chains,
                findings.prior_draws,
                predicted,
                plan.predictions.grid,
                groups,
            )
        result = Result(summary, data, self.origin.texts | _placement_text(posterior))
        result._made_from = posterior, plan.predictions, ()
        return result

    def _sample(
        self, job: Job, pieces: Pieces | None, nodes: int | None
    ) -> tuple[Finished, Remarks]:
        """Choose the nodes, and sample until the plan says to stop."""
        plan, stopping = self.plan, self.plan.stopping
        carried, of_resuming = carried_in(pieces), {}
        if carried and carried.nodes == nodes:
            stopping = replace(stopping, draws=max(stopping.draws, carried.length))

        def warm_up(posterior: Posterior) -> Extend:
            size = _nodes_of(posterior)
            own = _with_checkpoint(job, pieces, str(size))
            if carried and carried.nodes == size:
                steps, of_resuming[size] = on_todays_solver(carried, posterior.target, own)
                own = replace(own, finished=steps)
            return warm_up_within_limit(plan.sampler, posterior, plan.chains, own)

        chosen = Chosen(self.posterior.forward)
        if plan.most_nodes is not None:
            search = Job(generator(plan.seed, Stream.NODES), job.map_tasks, job.progress)
            chosen = choose_nodes(
                self.posterior, plan.most_nodes, _with_checkpoint(search, pieces, "nodes")
            )
        usual = chosen.model.resolution
        built = (chosen.finer,) if chosen.finer else ()
        setup = Setup(
            warm_up, stopping, plan.estimator, plan.seed, job.map_tasks, usual.nodes, built
        )
        # A run to a target starts on a coarser solver, unless the noise has called for a finer one.
        starts_coarse = stopping.target_error and usual.nodes == _nodes_of(self.posterior)
        first = nodes or (usual.first_nodes if starts_coarse else usual.nodes)
        posterior = self.posterior.with_model(chosen.model.on_nodes(first))
        if stopping.target_error:
            sampling = run_to_target(setup, posterior, stopping.target_error)
        else:
            # Without Gauss-Newton fits, the choice of nodes is untested, so a few draws test it.
            untested = plan.most_nodes is not None and not posterior.target.guess
            most_nodes = 0 if nodes else plan.most_nodes
            sampling = run_fixed_draws(setup, posterior, most_nodes if untested else None)
        return sampling, of_resuming.get(sampling.nodes, Remarks())

    def _predict(
        self, posterior: Posterior, sampling: Finished, map_tasks: ParallelMap
    ) -> tuple[Predicted | None, Remarks]:
        """Predict with this posterior's model, and say what was done to that model."""
        wanted, model = self.plan.predictions, posterior.forward
        predicted, warnings = None, []
        if wanted.solves:
            finer, rng = sampling.finer_than(model), generator(self.plan.seed, Stream.DECISIONS)
            # An overflow is stored as null.
            with if_solves_last("the predictions"), np.errstate(over="ignore", invalid="ignore"):
                predicted = predict(
                    posterior, wanted, sampling.chains, sampling.weights, finer, rng, map_tasks
                )
                warnings = predicted.warnings if predicted else [UNPREDICTED]
        notes = [*model.notes, *wanted.notes]
        if fault := posterior.why_one_process():
            notes.append(f"One core was used, since the model cannot be sent to others: {fault}.")
        if _nodes_of(posterior) > _nodes_of(self.posterior):
            why = "To reach the target" if self.plan.stopping.target_error else "To match the noise"
            notes.append(f"{why}, the solver was refined to {model.resolution.size}.")
        return predicted, Remarks(tuple(warnings), tuple(notes))

    def _refit(
        self,
        draws: int,
        pieces: Pieces | None,
        map_tasks: ParallelMap,
        posterior: Posterior,
        fold: int,
    ) -> Chains:
        """Sample the `posterior` that lacks a fold, with its own generator and checkpoint."""
        plan = self.plan
        rng = generator(plan.seed, Stream.FOLDS).spawn(fold)[-1]

        def progress(stage: str, done: int, total: int) -> None:
            if self.progress and stage == "sampling":
                self.progress(
                    "folds", (fold - 1) * total + done, (plan.predictions.folds or 1) * total
                )

        name = f"fold-{fold}-of-{plan.predictions.folds}-{_nodes_of(posterior)}"
        job = _with_checkpoint(Job(rng, map_tasks, progress), pieces, name)
        sampler, chains = plan.sampler, plan.chains
        if isinstance(sampler, GivenDraws):  # Those draws are of the whole posterior alone.
            sampler = as_sampler(default_sampler(posterior.dimension, posterior.target.has_score))
            chains, draws = (
                CHAINS,
                sampler.default_draws(posterior.dimension, CHAINS, to_a_target=False),
            )
        return warm_up_within_limit(sampler, posterior, chains, job)(draws)

    def _of_inputs(self) -> Remarks:
        prior = self.posterior.joint_prior
        warnings = *self.posterior._warnings(), *self.origin.warnings, *prior.warnings
        return Remarks(warnings, tuple(self.origin.notes))


def _placement_text(posterior: Posterior) -> dict[str, str]:
    """Describe any nodes that the run has graded, so that a later question can use the same."""
    chosen = placement.describe() if (placement := posterior.forward.placement) else {}
    return (
        {"placement": json.dumps(chosen, default=np.ndarray.tolist)}
        if chosen.get("grading")
        else {}
    )


def _nodes_of(posterior: Posterior) -> int:
    return posterior.forward.resolution.nodes


def _with_checkpoint(job: Job, pieces: Pieces | None, name: str) -> Job:
    return job if pieces is None else replace(job, memo=Checkpoint(pieces, name, job.rng))
