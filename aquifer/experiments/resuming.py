"""Continuing an interrupted run, or lengthening a finished one."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from aquifer.base import InputError
from aquifer.config.inputs import Inputs
from aquifer.config.settings import CODE_KEYS, plain_table, settings_from
from aquifer.experiments.experiment import Experiment
from aquifer.sampling.chains import Progress
from aquifer.storage.folders import locked
from aquifer.storage.manifest import read_manifest
from aquifer.storage.result import Result, load_result
from aquifer.storage.run_folder import carry_on

DRAWS, TARGET, BUDGET = LENGTHS = ("sampler.draws", "sampler.target_error", "sampler.max_solves")


def resume(
    folder: str | PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    use_copies: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Continue the run in a folder from its checkpoint, and save the result there.

    Parameters
    ----------
    folder
        Where ``aquifer run`` or ``Experiment.run(out=...)`` wrote.
    overrides
        To lengthen the run: ``"sampler.draws"``, ``"sampler.target_error"`` or
        ``"sampler.max_solves"``. Functions that were given as objects must be given again.
    use_copies
        Go on with the checkpoint's copies of the input files, even if the originals have changed.
    workers, progress
        As for `Experiment.run`.

    Raises
    ------
    InputError
        If the inputs have changed, the checkpoint is damaged, or another process has the folder.
    """
    folder, overrides = Path(folder), dict(overrides or {})
    for key, value in overrides.items():
        functions = value if isinstance(value, list | tuple) else [value]
        if not (key in LENGTHS or (key in CODE_KEYS and any(map(callable, functions)))):
            raise InputError(
                f"a resumed run cannot change {key}, only {', '.join(LENGTHS)}; start a new run"
            )
    read_manifest(folder)  # So that no lock is left in a folder that is not a run's.
    with locked(folder):
        manifest = read_manifest(folder)
        files = manifest.read_files(folder, use_copies=use_copies)
        if manifest.saved:
            finished = load_result(folder)
            if not overrides.keys() & set(LENGTHS):
                return finished
            overrides = _lengthened(finished, overrides)
            manifest = replace(manifest, nodes=finished.summary["solver"]["nodes"])
        settings = settings_from(manifest.settings, None, overrides)
        experiment = Experiment(Inputs(settings, files))
        manifest.check(experiment._problem)
        manifest = replace(manifest, settings=plain_table(settings, exclude_unset=True))
        return carry_on(
            folder,
            manifest,
            lambda pieces: experiment._run(workers, progress, pieces, manifest.nodes),
        )


def _lengthened(finished: Result, overrides: dict[str, Any]) -> dict[str, Any]:
    """Start from the draws in hand. Asking for a number of draws alone drops any target."""
    length, wanted = finished.draws.shape[1], overrides.get(DRAWS)
    if wanted is None:
        return overrides | {DRAWS: length}
    if isinstance(wanted, int) and wanted < length:
        raise InputError(f"{DRAWS} is {wanted}, but each chain has {length} already; ask for more")
    return overrides if BUDGET in overrides else {TARGET: None} | overrides
