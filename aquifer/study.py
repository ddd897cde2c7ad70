"""`run_study` takes a study file to its tables and its report."""

from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from aquifer._support.files import check_writable
from aquifer._support.solves.cluster import connect
from aquifer._support.workers import worker_count
from aquifer.base import InputError
from aquifer.report.page import write_report
from aquifer.sampling.chains import Progress, silent
from aquifer.storage.folders import lock_folder
from aquifer.storage.formats import REPORT
from aquifer.studies.cells import StudyGrid
from aquifer.studies.design import read_design
from aquifer.studies.records import Records
from aquifer.studies.result import STUDY_FILES, StudyResult, is_studys_file, write_study
from aquifer.studies.run import run_and_tabulate


def run_study(
    path: str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Run whatever a study still lacks, and write its tables and its report.

    Parameters
    ----------
    path
        An experiment file with a ``[study]`` table. Without one, `overrides` give the study.
    out
        The study's folder; by default ``runs/NAME``, after the file. Work found there is reused.
    overrides
        Values that replace the file's, such as ``{"study.grid": {"field.dimension": [1, 2]}}``. To
        study a `Posterior` that you built, give it as ``"posterior"``, here or in a case.
    workers
        The number of processes here; by default, one for each core.
    client
        A Dask ``Client``, or a scheduler's address, to run on instead.
    progress
        Called as ``progress(stage, done, total)`` while the study goes on.

    Raises
    ------
    InputError
        If the study cannot be read, or another process has its folder. A run that fails is only
        recorded, in the table and the warnings.

    Examples
    --------
    >>> posterior = aq.Posterior(lambda t: t, aq.Gaussian(0, 1), aq.GaussianNoise([2], sd=1))
    >>> settings = {"posterior": posterior, "study.grid": {"sampler.draws": [50, 100]}}
    >>> study = aq.run_study(out="sizes", overrides=settings, workers=1)
    >>> study.table.query("estimator == 'auto'")["mean"].round(4).tolist()
    [1.0, 1.0]
    """
    file = None if path is None else Path(path)
    design = read_design(file, overrides or {})
    folder = study_folder(file, out)
    records = Records(folder)
    grid = StudyGrid(design, of_first_release=records.are_of_first_release)
    count = worker_count(workers)
    grid.check()
    present = [folder / name for name in (*STUDY_FILES, REPORT) if (folder / name).exists()]
    if taken := [path for path in present if not (records.exist and is_studys_file(path))]:
        raise InputError(
            f"{taken[0]} is not a study's, and would be replaced; choose another folder"
        )
    check_writable([folder / name for name in (*STUDY_FILES, REPORT)], overwrite=True)
    with ExitStack() as stack:
        cluster = None if client is None else connect(client, stack)
        stack.enter_context(lock_folder(folder))
        result = run_and_tabulate(grid, folder, count, cluster, progress or silent)
        write_study(result, folder)
        write_report(result, folder / REPORT, overwrite=True)
    return result


def study_folder(file: Path | None, out: str | PathLike[str] | None) -> Path:
    return Path(out) if out is not None else Path("runs", file.stem if file else "study")
