"""This prints progress bars and tables. Users' text is never read as markup."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table

from aquifer.comparison.compare import Comparison
from aquifer.comparison.reweight import Reweighted
from aquifer.darcy.solution import Solution
from aquifer.inversion.prior_predictive import PriorDraws
from aquifer.report import prior_tables, study_tables
from aquifer.report.brief import Brief
from aquifer.report.flow_tables import (
    balance_table,
    coordinate_texts,
    flowing_terms,
    prediction_table,
    sound_balance,
)
from aquifer.report.headline import aquifer_table, posterior_note, posterior_table, verdict
from aquifer.report.table import (
    BUDGET_NOTE,
    DRAWS_NOTE,
    NO_GAIN,
    detail_tables,
    field_note,
    further_table,
    further_warnings,
    gain_note,
    has_budget,
    headline_unknowns,
    means_table,
    methods_note,
    prior_notes,
    target_note,
    variance_note,
)
from aquifer.sampling import chains
from aquifer.sampling.laplace import Laplace
from aquifer.storage.result import Result, theta_rows
from aquifer.studies.result import StudyResult
from stein_cf import Estimate
from stein_cf.display import TextTable
from stein_cf.result import with_error

# A run's tables show this many rows in the terminal. The report has them all.
MOST_TERMINAL_ROWS = 12
MOST_STUDY_ROWS = 40
MOST_COMPARISONS = 3


@contextmanager
def progress_bars() -> Iterator[chains.Progress]:
    """Show a progress bar for each stage, on standard error."""
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            title = f"{done:,} solves" if stage == "solves" else stage
            bars.update(tasks[stage], completed=done, total=total, description=title)

        yield show


def print_result(result: Result, shown: Collection[str] = (), *, verbose: bool = False) -> None:
    """Print what was found, how accurately, and whether to trust it. Skip the notes `shown`."""
    chosen = headline_unknowns(list(theta_rows(result)), MOST_TERMINAL_ROWS)

    def headline_rows(table: TextTable) -> TextTable:
        return replace(table, rows=[table.rows[at] for at in chosen])

    means = headline_rows(means_table(result))
    parts: list[TextTable | str] = [aquifer_table(result), headline_rows(posterior_table(result))]
    parts.append(posterior_note(result))
    parts += [means, " ".join([*gain_note(result), *target_note(result)])]
    predictions = prediction_table(result, asked_only=not verbose)
    parts.append(replace(predictions, rows=predictions.rows[:MOST_TERMINAL_ROWS]))
    notes = [note for note in result.summary.get("notes", []) if note not in shown]
    if any(NO_GAIN in row[1] for row in means.rows):
        notes.append("Where the control functional has no gain, Monte Carlo's estimate is used.")
    if max(len(theta_rows(result)), len(predictions.rows)) > MOST_TERMINAL_ROWS:
        notes.append(
            f"The report has all {len(theta_rows(result))} unknowns, and every prediction."
        )
    if verbose:
        parts += [*field_note(result), balance_table(sound_balance(result))]
        parts += map(headline_rows, detail_tables(result))
        notes += [*([BUDGET_NOTE] if has_budget(result) else []), DRAWS_NOTE]
        notes += [*methods_note(result), *prior_notes(result)]
        notes += [*prior_tables.assessment_notes(result), *prior_tables.sensitivity_note(result)]
        notes += prior_tables.assessment_warnings(result)
    _print([part for part in parts if part], [*notes, verdict(result)], result.warnings)


def print_answer(brief: Brief, tables: Sequence[TextTable], warnings: Sequence[str]) -> None:
    """Print the answer to a question about a finished run."""
    shown = [replace(table, rows=table.rows[:MOST_TERMINAL_ROWS]) for table in tables]
    _print([brief.question, " ".join(brief.answer), *shown], brief.sureness, warnings)


def print_further(estimates: Mapping[str, Estimate]) -> None:
    """Print means that were estimated again."""
    note = "Each has the run's own correction for the solver, and each ± is one standard error."
    _print([further_table(estimates)], [note], further_warnings(estimates))


def print_study(study: StudyResult) -> None:
    """Print a study's errors and rates, or its means if it has no reference, and then its
    warnings.
    """
    tables = [study_tables.errors_table(study), study_tables.rates_table(study)]
    tables = tables if tables[0].rows else [study_tables.means_table(study)]
    notes = study_tables.study_notes(study)
    notes[0] += f" {study.summary['new_runs']} were run or extended now."
    if any(len(table.rows) > MOST_STUDY_ROWS for table in tables):
        notes.append("The report has more rows, and the CSV files have them all.")
    parts: list[TextTable | str] = [replace(t, rows=t.rows[:MOST_STUDY_ROWS]) for t in tables]
    for comparison in study.comparisons[:MOST_COMPARISONS]:
        parts += [comparison._table(), comparison.verdict]
        notes += comparison.warnings
    _print(parts, notes, study.warnings)


def print_comparison(comparison: Comparison) -> None:
    """Print a comparison's tables and its verdict."""
    averaged = prior_tables.averaged_table(comparison)
    parts = [comparison._table(), prior_tables.scores_table(comparison)]
    parts.append(replace(averaged, rows=averaged.rows[:MOST_TERMINAL_ROWS]))
    _print(parts, ["Each ± is one standard error.", comparison.verdict], comparison.warnings)


def print_reweighted(swapped: Reweighted) -> None:
    """Print the means under both priors, and the Bayes factor."""
    table = prior_tables.swapped_table(swapped)
    notes = [f"The weighted draws are worth about {swapped.effective_draws:.0f} independent ones."]
    if len(table.rows) > MOST_STUDY_ROWS:
        notes.append("With --out FILE, a CSV file has every row.")
    found = swapped.evidence
    if found["log_bayes_factor"] is not None:
        factor = with_error(found["log_bayes_factor"], found["log_bayes_factor_stderr"])
        notes.append(f"The log Bayes factor of the new prior against the old is {factor}.")
    _print([replace(table, rows=table.rows[:MOST_STUDY_ROWS])], notes, swapped.warnings)


def print_prior(draws: PriorDraws) -> None:
    """Say how the prior's predictions compare with the data."""
    note = (
        f"{draws.covered:.0%} of the observations lie in the central 95% that {len(draws.theta)} "
        "draws from the prior predict, noise included."
    )
    _print([], [note, *variance_note(draws.variance_kept)], draws.warnings)


def print_laplace(laplace: Laplace, names: list[str]) -> None:
    """Print the mode, and the approximation's sd."""
    each = zip(names, laplace.mode, laplace.sd, strict=True)
    rows = [[name, f"{mode:.5g}", f"{sd:#.3g}"] for name, mode, sd in each]
    note = f"The log density at the MAP estimate is {laplace.log_density:.3f}."
    _print([TextTable("Laplace approximation", ["", "MAP", "sd"], rows)], [note], laplace.warnings)


def print_solution(solution: Solution) -> None:
    """Print the heads at the wells, with their sd if the solver gives one."""
    columns = {"head": solution.heads}
    if solution.covariance is not None:
        columns["sd"] = np.sqrt(np.maximum(np.diag(solution.covariance), 0))
    places = coordinate_texts(solution.points, solution.maps)
    rows = [
        [*place, *(f"{value:.6f}" for value in row)]
        for place, *row in zip(places, *columns.values(), strict=True)
    ]
    note = f"A finer solve moves these heads by at most {solution.error:.1e}."
    heads = TextTable("Heads at the wells", ["x", "y", *columns], rows)
    rows = [
        [
            r["state"],
            r["name"],
            r["quantity"],
            f"{r.get('time', np.nan):g}".replace("nan", ""),
            f"{r['value']:.6f}",
        ]
        for r in solution.readings
    ]
    titles = ["state", "well", "quantity", "time" * any(row[3] for row in rows), ""]
    readings = TextTable("Readings in further states", titles, rows)
    _print(
        [heads, readings, balance_table(flowing_terms(solution.balance))],
        [note, *solution.notes],
        solution.warnings,
    )


def _print(parts: Iterable[TextTable | str], notes: list[str], warnings: Iterable[str]) -> None:
    """Print tables and paragraphs, and then the notes and the warnings."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print()
    for part in parts:
        if isinstance(part, str):
            console.print(part, end="\n\n")
        elif part.rows:
            table = Table(box=box.SIMPLE_HEAD, padding=(0, 1), show_edge=False)
            for number, title in enumerate(part.titles):
                # The other columns give way first, so that no name is broken in the middle.
                longest = max(len(word) for row in part.rows for word in [*row[0].split(), ""])
                least = None if number else min(longest, 32)
                table.add_column(title, justify="right", overflow="fold", min_width=least)
            for row in part.rows:
                table.add_row(*row)
            console.print(part.caption, style="bold")
            console.print(table)
            console.print()
    print_remarks(notes, warnings)


def print_remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """Print notes and warnings unwrapped, so that a log can be searched for a whole sentence."""
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    for note in notes:
        console.print(note)
    for warning in warnings:
        console.print(f"Warning: {warning}", style="yellow")
