"""Carrying out a study: what is missing is run, and then all of it is tabulated."""

from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from aquifer.config.inputs import versions
from aquifer.config.schema.experiment import FORMAT_VERSION
from aquifer.sampling.chains import Progress
from aquifer.storage.folders import clear_scratch
from aquifer.studies import analysis, pools
from aquifer.studies.cells import Grid
from aquifer.studies.records import RECORDS, Records
from aquifer.studies.result import StudyResult
from aquifer.studies.table import Findings, collect
from aquifer.studies.tasks import Agenda

MOST_QUOTED = 3


def conduct(grid: Grid, folder: Path, workers: int, client: Any, progress: Progress) -> StudyResult:
    """On the client's cluster if there is one, and otherwise here. The caller holds the lock."""
    clear_scratch(folder, folder / RECORDS)
    records = Records(folder)
    agenda = Agenda(grid, records)
    total, ran = sum(1 for _ in agenda.tasks()), 0
    if client:
        outcomes = pools.on_cluster(agenda.tasks(), records, client, progress)
    elif min(workers, total) > 1:
        outcomes = pools.on_cores(agenda.tasks(), records, workers)
    else:
        outcomes = pools.serially(agenda.tasks(), records)
    progress("runs", 0, total)
    with closing(outcomes):
        for done, (task, outcome) in enumerate(outcomes, start=1):
            records.add(task, outcome)
            ran += sum(not name.startswith("reference") for name in outcome.records)
            progress("runs", done, total)
    progress("runs", 1, 1)

    found, axes = collect(grid, agenda, records), list(grid.design.axes)
    squares = analysis.by_replicate(found.table, axes)
    errors, rates = analysis.errors_table(squares, axes), analysis.rates_table(squares, axes)
    run = ["cell", *axes, "replicate"]
    runs = len(found.table.drop_duplicates(run))
    summary = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "seed": grid.design.table.get("seed", 1),
        "axes": axes,
        "runs": runs,
        "new_runs": ran,
        "failed_runs": len(found.table[found.table["failure"] != ""].drop_duplicates(run)),
        "warnings": _warnings(found, errors, run, runs),
        "notes": ["The cells do not all have the same data."] * (len(set(found.data.values())) > 1),
        "study": grid.design.text,
    }
    return StudyResult(
        table=found.table, errors=errors, rates=rates, maps=found.maps, summary=summary
    )


def _warnings(found: Findings, errors: pd.DataFrame, run: list[str], runs: int) -> list[str]:
    table, warnings = found.table, []
    remedies = {
        "failure": ("failed", "Mend the cause and run the study again: only they are redone."),
        "warnings": (
            "gave warnings",
            "Read them in the table before you rely on those runs.",
        ),
    }
    for column, (verb, remedy) in remedies.items():
        if len(rows := table[table[column] != ""].drop_duplicates(run)):
            first = rows.iloc[0]
            warnings.append(
                f"{len(rows)} of {runs} runs {verb}. {remedy} The first is {first['cell']}: "
                f"{first[column]}"
            )
    warnings += list(found.doubts.values())[:MOST_QUOTED]
    if len(found.doubts) > MOST_QUOTED:
        warnings.append(
            f"{len(found.doubts) - MOST_QUOTED} more references failed or gave warnings."
        )
    blurred = errors[errors["rmse"] < analysis.RESOLVED * errors["reference_error"]]
    if len(blurred := blurred[blurred["quantity"] == analysis.POOLED]):
        first = blurred.iloc[0]
        warnings.append(
            f"{len(blurred)} RMSEs are under {analysis.RESOLVED} times their reference's own "
            f"error, so they and their rates are unreliable. The first is {first['estimator']}'s, "
            f"for {first['cell']}. Raise study.reference_draws, or for quadrature lower "
            "study.tolerance."
        )
    return warnings
