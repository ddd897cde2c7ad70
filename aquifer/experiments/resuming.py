"""`resume` continues an interrupted run, or lengthens a finished one."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from aquifer.base import InputError
from aquifer.config.inputs import Inputs
from aquifer.config.settings import (
    CODE_KEYS,
    is_object,
    settings_from,
)
from aquifer.experiments.experiment import Experiment
from aquifer.experiments.run import Answering
from aquifer.sampling.chains import Progress
from aquifer.storage.earlier import first_release_changes
from aquifer.storage.folders import lock_folder
from aquifer.storage.manifest import read_manifest
from aquifer.storage.result import Result, load_result

DRAWS_KEY, TARGET, BUDGET_KEY = "sampler.draws", "sampler.target_error", "sampler.max_solves"
AIM_KEYS = ("sampler.target_for", "sampler.target_unit")
EXTENSIONS = (DRAWS_KEY, TARGET, *AIM_KEYS, BUDGET_KEY, "predictions.folds")


def resume(
    folder: str | PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    use_copies: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
    client: Any = None,
) -> Result:
    """Continue the run in a folder from its checkpoint, and save the result there.

    Parameters
    ----------
    folder
        Where ``aquifer run``, ``Experiment.run(out=...)`` or ``sample(out=...)`` wrote.
    overrides
        To lengthen the run: ``"sampler.draws"``, ``"sampler.target_error"`` or
        ``"sampler.max_solves"``. To add exact cross-validation: ``"predictions.folds"``. What was
        given as an object must be given again, such as the ``"posterior"`` of a call to `sample`.
    use_copies
        Go on with the checkpoint's copies of the input files, even if the originals have changed.
    workers, progress, client
        As for `Experiment.run`.

    Raises
    ------
    InputError
        If the inputs have changed, the checkpoint is damaged, or another process has the folder.

    Examples
    --------
    >>> first = experiment.run(out="short", workers=1)
    >>> aq.resume("short", overrides={"sampler.draws": 80}, workers=1).draws.shape
    (2, 80, 1)
    """
    return resume_run(Path(folder), overrides, use_copies, workers, progress, client)


def resume_run(
    folder: Path,
    overrides: Mapping[str, Any] | None,
    use_copies: bool,
    workers: int | None,
    progress: Progress | None,
    client: Any,
    answering: Answering | None = None,
) -> Result:
    """Do what `resume` does. The command line has its own way of `answering`."""
    overrides = dict(overrides or {})
    for key, value in overrides.items():
        given = value if isinstance(value, list | tuple) else [value]
        if not (key in EXTENSIONS or (key in CODE_KEYS and any(map(is_object, given)))):
            raise InputError(
                f"a resumed run cannot change {key}, only {', '.join(EXTENSIONS)}; start a new run"
            )
    # This check comes first, so that no lock is left in a folder that is not a run's.
    read_manifest(folder)
    with lock_folder(folder):
        manifest = read_manifest(folder)
        files = manifest.read_files(folder, use_copies=use_copies)
        if manifest.saved:
            finished = load_result(folder)
            if not overrides.keys() & set(EXTENSIONS):
                return finished
            overrides = _longer_settings(finished, overrides)
            solver = finished.summary.get("solver")
            nodes = solver["nodes"] if solver else None
            # Permission to overwrite was only for the files that were there when the run began.
            manifest = replace(manifest, nodes=nodes, overwrite=False)
        if manifest.method is None:
            overrides = first_release_changes(manifest.settings) | overrides
        inputs = Inputs(settings_from(manifest.settings, None, overrides), files)
        experiment = Experiment(inputs)
        if not manifest.chooses_nodes:
            experiment = experiment._with_sampler(inputs.settings.sampler, files)
        run = experiment._prepare_run(workers, progress, client, answering)
        return run.continue_from(folder, manifest)


def _longer_settings(finished: Result, overrides: dict[str, Any]) -> dict[str, Any]:
    """Start from the draws in hand. Asking for a number of draws alone drops any target."""
    length = finished.draws.shape[1]
    wanted = overrides.get(DRAWS_KEY)
    if wanted is None:
        # A run that its limit cut short goes on towards the draws that it was asked for.
        if BUDGET_KEY in overrides and finished.summary.get("sampler", {}).get("is_cut_short"):
            return overrides
        return overrides | {DRAWS_KEY: length}
    if isinstance(wanted, int) and wanted < length:
        raise InputError(
            f"{DRAWS_KEY} is {wanted}, but each chain has {length} already; ask for more"
        )
    return overrides if BUDGET_KEY in overrides else {TARGET: None} | overrides
