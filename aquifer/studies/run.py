"""This runs whatever a study is missing, and then tabulates all of it."""

from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from aquifer.sampling.chains import Progress
from aquifer.storage.folders import clear_scratch
from aquifer.storage.formats import FORMAT_VERSION
from aquifer.storage.provenance import versions
from aquifer.studies import analysis, pools
from aquifer.studies.cells import StudyGrid
from aquifer.studies.records import RECORDS, Records
from aquifer.studies.result import StudyResult, comparisons_of
from aquifer.studies.table import Collected, collect
from aquifer.studies.tasks import Tasks

MOST_QUOTED = 3
MOST_NOTES = 12


def run_and_tabulate(
    grid: StudyGrid, folder: Path, workers: int, client: Any, progress: Progress
) -> StudyResult:
    """Run a study, on the client's cluster if there is one. The caller holds the folder's lock."""
    records = Records(folder)
    records.open()
    clear_scratch(folder, folder / RECORDS)
    tasks = Tasks(grid, records)
    total = sum(1 for _ in tasks)
    ran = 0
    if client:
        outcomes = pools.on_cluster(iter(tasks), records, client, progress)
    elif min(workers, total) > 1:
        outcomes = pools.on_cores(iter(tasks), records, workers)
    else:
        outcomes = pools.serially(iter(tasks), records)
    progress("runs", 0, total)
    with closing(outcomes):
        for done, (task, outcome) in enumerate(outcomes, start=1):
            records.add(task, outcome)
            ran += sum(not name.startswith("reference") for name in outcome.records)
            progress("runs", done, total)
    progress("runs", 1, 1)

    found = collect(grid, tasks, records)
    axes = list(grid.design.axes)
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
        "notes": _notes(found, runs),
        "study": grid.design.text,
    }
    entries = {name: entry for name, entry in found.entries.items() if entry}
    return StudyResult(
        table=found.table,
        errors=errors,
        rates=rates,
        maps=found.maps,
        summary=summary,
        comparisons=comparisons_of(entries, found.maps),
    )


def _notes(found: Collected, runs: int) -> list[str]:
    notes = list(found.notes)[:MOST_NOTES]
    if len(set(found.data.values())) > 1:
        notes.append("The cells do not all have the same data.")
    if len(found.entries) > 1 and None in found.entries.values():
        notes.append(
            "Cells that an earlier release ran have no evidence, and are not compared. To add it "
            f"from the stored chains, remove the JSON files in {RECORDS}/."
        )
    if found.outdated:
        notes.append(
            f"{found.outdated} of {runs} runs keep the estimates of an earlier release, which had "
            "another auto, and plateau as the boundary function of split. To estimate them again "
            f"from the stored chains, remove the JSON files in {RECORDS}/."
        )
    return notes


def _warnings(found: Collected, errors: pd.DataFrame, run: list[str], runs: int) -> list[str]:
    table = found.table
    warnings = []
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
    warnings += list(found.reference_warnings.values())[:MOST_QUOTED]
    if len(found.reference_warnings) > MOST_QUOTED:
        warnings.append(
            f"{len(found.reference_warnings) - MOST_QUOTED} more references failed or warned."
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
