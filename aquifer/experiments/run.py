"""A run samples the posterior, estimates its means, predicts, and gathers all that in a result."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aquifer._support.seeds import Stream, generator
from aquifer._support.solves.ledger import (
    Ledger,
    OutOfSolves,
    allowance,
    if_solves_last,
    solves_left,
)
from aquifer._support.workers import ParallelMap
from aquifer.assessment.assess import assess
from aquifer.base import Remarks
from aquifer.estimation.findings import Findings, analyse_draws
from aquifer.estimation.plan import Plan
from aquifer.estimation.predictions import predict
from aquifer.estimation.sampling import Finished, Sampling
from aquifer.experiments.limit import (
    after_sampling,
    limit_remarks,
    new_ledger,
    too_few_solves,
    warm_up_within_limit,
)
from aquifer.experiments.planned import nodes_of, sample_as_planned, with_checkpoint
from aquifer.forward.maps import Predicted
from aquifer.forward.request import Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains, Job, Progress, silent
from aquifer.sampling.checkpoint import Pieces
from aquifer.sampling.samplers.base import CHAINS
from aquifer.sampling.samplers.choice import as_sampler, default_sampler
from aquifer.sampling.samplers.own import GivenDraws
from aquifer.storage.assessment import assessment_groups, assessment_summary
from aquifer.storage.first_result import FirstResult
from aquifer.storage.folders import lock_folder
from aquifer.storage.layout import first_groups, result_tree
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
class Answering:
    """A command will `show` the first result as soon as there is one, and `stops` there or not.

    It may have something to do as the run `begins`, once the folder is the run's own.
    """

    show: Callable[[Result], None]
    stops: bool = False
    begins: Callable[[], None] = lambda: None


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
    answering: Answering | None = None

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
        self,
        pieces: Pieces | None = None,
        keep: Callable[[FirstResult], None] | None = None,
        *,
        nodes: int | None = None,
        assessed: bool = True,
    ) -> Result:
        """Do the whole run, with any checkpoint's `pieces`, whose draws may be on these `nodes`.

        The first result is given to `keep`. A study's further replicates need not be `assessed`.
        They then have no evidence, and no leave-one-out.
        """
        plan, progress = self.plan, self.progress or silent
        rng = generator(plan.seed, Stream.SAMPLER)
        ledger = new_ledger(self.posterior, plan, pieces, self.progress)
        with self.posterior.on_cores(
            self.workers, WORKERS_MODULE, self.client, ledger
        ) as map_tasks:
            if self.answering:
                self.answering.begins()
            job = Job(rng, map_tasks, progress)
            try:
                with allowance(solves_left() - after_sampling(self.posterior, plan)):
                    sampling, predicted, of_resuming = sample_as_planned(
                        self.posterior, plan, job, pieces, nodes, self._predict
                    )
            except OutOfSolves:
                raise too_few_solves(plan) from None

            progress("estimates", 0, 1)
            findings = analyse_draws(sampling, plan.predictions.level, rng, map_tasks)
            progress("estimates", 1, 1)

            posterior = self._finer_of(sampling)
            remarks = [self._of_inputs(), findings.remarks, self._of_solving(posterior)]
            remarks.append(of_resuming)
            if keep or self.answering:
                first = self._first_result(sampling, findings, predicted, remarks, ledger)
                if self.answering:
                    self.answering.show(first)
                    if self.answering.stops:
                        return first
                if keep:
                    keep(first)

            progress("predictions", 0, 1)
            warnings = []
            if plan.predictions.solves:
                with if_solves_last("the predictions"):
                    predicted = predicted or self._predict(plan.predictions, sampling)
                    warnings = predicted.warnings if predicted else [UNPREDICTED]
            remarks.append(Remarks(tuple(warnings)))
            progress("predictions", 1, 1)

            summary = summary_of(sampling, findings, predicted, plan, self.origin)
            groups = {}
            if assessed:
                progress("evidence", 0, 1)
                refit = partial(self._refit, sampling.chains.draws.shape[1], pieces, map_tasks)
                found = assess(sampling, findings, predicted, plan, refit, map_tasks)
                folds = plan.predictions.folds
                summary |= assessment_summary(found, posterior, predicted, folds)
                groups = assessment_groups(found, posterior, sampling.chains, folds)
                remarks += [found.baseline.remarks()] if found.baseline else []
                progress("evidence", 1, 1)
            summary = _with_remarks(summary, remarks, ledger, sampling.chains)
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

    def _first_result(
        self,
        sampling: Finished,
        findings: Findings,
        predicted: Predicted | None,
        remarks: list[Remarks],
        ledger: Ledger,
    ) -> FirstResult:
        summary = summary_of(sampling, findings, predicted, self.plan, self.origin)
        remarks = [*remarks, Remarks(tuple(predicted.warnings if predicted else ()))]
        return FirstResult(
            _with_remarks(summary, remarks, ledger, sampling.chains),
            first_groups(sampling.posterior, sampling.chains, findings.prior_draws),
            self.origin.texts,
        )

    def _finer_of(self, sampling: Sampling) -> Posterior:
        """Return the finer of the posterior that was asked for and the one that was sampled."""
        return max(self.posterior, sampling.posterior, key=nodes_of)

    def _predict(self, wanted: Predictions, sampling: Sampling) -> Predicted | None:
        posterior, rng = self._finer_of(sampling), generator(self.plan.seed, Stream.DECISIONS)
        finer, map_tasks = sampling.finer_than(posterior.forward), sampling.setup.map_tasks
        with np.errstate(over="ignore", invalid="ignore"):  # An overflow is stored as null.
            return predict(
                posterior, wanted, sampling.chains, sampling.weights, finer, rng, map_tasks
            )

    def _of_solving(self, posterior: Posterior) -> Remarks:
        """Say what was done to the model, in the course of the run."""
        model = posterior.forward
        notes = [*model.notes, *self.plan.predictions.notes]
        if fault := posterior.why_one_process():
            notes.append(f"One core was used, since the model cannot be sent to others: {fault}.")
        if nodes_of(posterior) > nodes_of(self.posterior):
            why = "To reach the target" if self.plan.stopping.target_error else "To match the noise"
            notes.append(f"{why}, the solver was refined to {model.resolution.size}.")
        return Remarks(notes=tuple(notes))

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

        name = f"fold-{fold}-of-{plan.predictions.folds}-{nodes_of(posterior)}"
        job = with_checkpoint(Job(rng, map_tasks, progress), pieces, name)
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


def _with_remarks(
    summary: dict[str, Any], remarks: list[Remarks], ledger: Ledger, chains: Chains
) -> dict[str, Any]:
    """Complete a summary with the remarks so far, and the solves."""
    remarks = [*remarks, limit_remarks(ledger, chains)]
    return summary | {
        "diagnostics": summary["diagnostics"] | {"all_solves": ledger.spent},
        "notes": [text for each in remarks for text in each.notes],
        "warnings": [text for each in remarks for text in each.warnings],
    }


def _placement_text(posterior: Posterior) -> dict[str, str]:
    """Describe any nodes that the run has graded, so that a later question can use the same."""
    chosen = placement.describe() if (placement := posterior.forward.placement) else {}
    return (
        {"placement": json.dumps(chosen, default=np.ndarray.tolist)}
        if chosen.get("grading")
        else {}
    )
