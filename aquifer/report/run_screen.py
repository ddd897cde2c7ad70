"""This prints a run in two parts: its estimates as soon as they exist, and the rest at the end."""

from collections.abc import Iterable
from dataclasses import replace

from aquifer.report.flow_tables import balance_table, prediction_table, sound_balance
from aquifer.report.headline import aquifer_table, posterior_note, posterior_table, verdict
from aquifer.report.printing import MOST_TERMINAL_ROWS, print_parts
from aquifer.report.table import (
    BUDGET_NOTE,
    DRAWS_NOTE,
    NO_GAIN,
    detail_tables,
    field_note,
    gain_note,
    has_budget,
    headline_unknowns,
    means_table,
    methods_note,
    prior_notes,
    target_note,
)
from aquifer.storage.formats import ONLY_ESTIMATES
from aquifer.storage.result import Result, theta_rows
from stein_cf.display import TextTable


class RunScreen:
    """This prints each note and warning once. The notes in `shown` have been printed already."""

    def __init__(self, shown: Iterable[str] = (), *, verbose: bool = False) -> None:
        self._shown = set(shown)
        self._verbose = verbose
        self._has_estimates = False

    def print_estimates(self, result: Result) -> None:
        """Print what was found of theta, how accurately, and any reason so far to doubt it."""
        means = _headline_rows(means_table(result), result)
        parts: list[TextTable | str] = [_headline_rows(posterior_table(result), result)]
        parts += [posterior_note(result), means]
        parts += filter(None, [" ".join([*gain_note(result), *target_note(result)])])
        notes = self._new(result.summary.get("notes", []))
        if any(NO_GAIN in row[1] for row in means.rows):
            notes.append(
                "Where the control functional has no gain, Monte Carlo's estimate is used."
            )
        print_parts(parts, notes, self._new(result.warnings))
        self._has_estimates = True

    def print_rest(self, result: Result) -> None:
        """Print the predictions, and whether to trust the run."""
        if not self._has_estimates:
            self.print_estimates(result)
        predictions = prediction_table(result, asked_only=not self._verbose)
        parts: list[TextTable | str] = [aquifer_table(result)]
        parts.append(replace(predictions, rows=predictions.rows[:MOST_TERMINAL_ROWS]))
        notes, count = self._new(result.summary.get("notes", [])), len(theta_rows(result))
        is_whole = ONLY_ESTIMATES not in result.summary
        if max(count, len(predictions.rows)) > MOST_TERMINAL_ROWS:
            where = "The report" if is_whole else "The file summary.json"
            notes.append(f"{where} has all {count} unknowns{', and every prediction' * is_whole}.")
        if self._verbose:
            if is_whole:
                parts += [*field_note(result), balance_table(sound_balance(result))]
            parts += [_headline_rows(table, result) for table in detail_tables(result)]
            notes += [*([BUDGET_NOTE] if has_budget(result) else []), DRAWS_NOTE]
            notes += [*methods_note(result), *prior_notes(result)]
            notes += _of_the_evidence(result) if is_whole else []
        warnings = self._new(result.warnings)
        above = len(result.warnings) - len(warnings)
        where = " Look above for " + ("the first." if above == 1 else f"the first {above}.")
        where = where if warnings else " Look above, under the table of means."
        print_parts(parts, [*notes, verdict(result) + where * bool(above)], warnings)

    def _new(self, texts: list[str]) -> list[str]:
        new = [text for text in texts if text not in self._shown]
        self._shown.update(new)
        return new


def _headline_rows(table: TextTable, result: Result) -> TextTable:
    chosen = headline_unknowns(list(theta_rows(result)), MOST_TERMINAL_ROWS)
    return replace(table, rows=[table.rows[at] for at in chosen])


def _of_the_evidence(result: Result) -> list[str]:
    from aquifer.report import prior_tables  # It imports pandas, which the estimates do not need.

    notes = [*prior_tables.assessment_notes(result), *prior_tables.sensitivity_note(result)]
    return notes + prior_tables.assessment_warnings(result)
