"""This prints what each command has found, except for a run, which `run_screen.py` prints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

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
)
from aquifer.report.printing import MOST_TERMINAL_ROWS, print_parts
from aquifer.report.table import (
    further_table,
    further_warnings,
    variance_note,
)
from aquifer.sampling.laplace import Laplace
from aquifer.studies.result import StudyResult
from stein_cf import Estimate
from stein_cf.display import TextTable
from stein_cf.result import with_error

MOST_STUDY_ROWS = 40
MOST_COMPARISONS = 3


def print_answer(brief: Brief, tables: Sequence[TextTable], warnings: Sequence[str]) -> None:
    """Print the answer to a question about a finished run."""
    shown = [replace(table, rows=table.rows[:MOST_TERMINAL_ROWS]) for table in tables]
    print_parts([brief.question, " ".join(brief.answer), *shown], brief.sureness, warnings)


def print_further(estimates: Mapping[str, Estimate]) -> None:
    """Print means that were estimated again."""
    note = "Each has the run's own correction for the solver, and each ± is one standard error."
    print_parts([further_table(estimates)], [note], further_warnings(estimates))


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
    print_parts(parts, notes, study.warnings)


def print_comparison(comparison: Comparison) -> None:
    """Print a comparison's tables and its verdict."""
    averaged = prior_tables.averaged_table(comparison)
    parts = [comparison._table(), prior_tables.scores_table(comparison)]
    parts.append(replace(averaged, rows=averaged.rows[:MOST_TERMINAL_ROWS]))
    print_parts(parts, ["Each ± is one standard error.", comparison.verdict], comparison.warnings)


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
    print_parts([replace(table, rows=table.rows[:MOST_STUDY_ROWS])], notes, swapped.warnings)


def print_prior(draws: PriorDraws) -> None:
    """Say how the prior's predictions compare with the data."""
    note = (
        f"{draws.covered:.0%} of the observations lie in the central 95% that {len(draws.theta)} "
        "draws from the prior predict, noise included."
    )
    print_parts([], [note, *variance_note(draws.variance_kept)], draws.warnings)


def print_laplace(laplace: Laplace, names: list[str]) -> None:
    """Print the mode, and the approximation's sd."""
    each = zip(names, laplace.mode, laplace.sd, strict=True)
    rows = [[name, f"{mode:.5g}", f"{sd:#.3g}"] for name, mode, sd in each]
    note = f"The log density at the MAP estimate is {laplace.log_density:.3f}."
    print_parts(
        [TextTable("Laplace approximation", ["", "MAP", "sd"], rows)], [note], laplace.warnings
    )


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
    print_parts(
        [heads, readings, balance_table(flowing_terms(solution.balance))],
        [note, *solution.notes],
        solution.warnings,
    )
