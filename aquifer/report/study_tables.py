"""This makes a study's tables, as text that the terminal and the page share."""

import pandas as pd

from aquifer.report.table import headline_unknowns
from aquifer.studies.analysis import POOLED
from aquifer.studies.result import StudyResult
from stein_cf.display import TextTable
from stein_cf.result import with_error

MOST_PAGE_ROWS = 500
MOST_QUANTITIES = 6  # A summary shows this many unknowns, and as many predictions.


def best_rows(study: StudyResult) -> pd.DataFrame:
    """Return the best estimate from the first replicate, for each cell and quantity."""
    rows = study.table[study.table["failure"] == ""]
    order = rows.assign(lesser=rows["estimator"] != "auto", fewer=-rows["draws"])
    order = order.sort_values(["lesser", "replicate", "fewer"], kind="stable")
    return order.drop_duplicates(["cell", "quantity"]).sort_index()


def headline_rows(study: StudyResult) -> pd.DataFrame:
    """Return the `best_rows` for a few of the quantities, leaving out any flow that was simply
    given.
    """
    rows = best_rows(study)
    rows = rows[(rows["kind"] == "unknown") | (rows["sd"] > 1e-9 * rows["mean"].abs())]
    unknowns, predicted = (
        list(rows["quantity"][rows["kind"] == kind].unique()) for kind in ("unknown", "prediction")
    )
    shown = [unknowns[at] for at in headline_unknowns(unknowns, MOST_QUANTITIES)]
    return rows[rows["quantity"].isin([*shown, *predicted[:MOST_QUANTITIES]])]


def pooled_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows for all the unknowns together."""
    return frame[frame["quantity"] == POOLED]


def means_table(study: StudyResult) -> TextTable:
    rows = [
        [row.cell, row.quantity, with_error(row.mean, row.stderr), f"{row.sd:#.3g}"]
        for row in headline_rows(study)[:MOST_PAGE_ROWS].itertuples()
    ]
    return TextTable("Posterior means", ["cell", "quantity", "mean", "sd"], rows)


def errors_table(study: StudyResult) -> TextTable:
    rows = [
        [
            *(row.cell, f"{row.draws:.0f}", row.estimator),
            *(with_error(row.rmse, row.rmse_error), f"{row.coverage:.0%}"),
        ]
        for row in pooled_rows(study.errors)[:MOST_PAGE_ROWS].itertuples()
    ]
    return TextTable(
        "RMSE of the unknowns", ["cell", "draws", "estimator", "RMSE", "covered"], rows
    )


def rates_table(study: StudyResult) -> TextTable:
    rows = [
        [
            row.cell,
            row.estimator,
            with_error(row.rate, row.rate_error) + ("" if row.resolved else " (blurred)"),
        ]
        for row in pooled_rows(study.rates)[:MOST_PAGE_ROWS].itertuples()
    ]
    return TextTable("Convergence rates", ["cell", "estimator", "rate"], rows)


def failures_table(study: StudyResult) -> TextTable:
    failed = study.table[study.table["failure"] != ""][["cell", "failure"]].drop_duplicates()
    return TextTable("Failures", ["cell", "cause"], failed[:MOST_PAGE_ROWS].to_numpy().tolist())


def study_notes(study: StudyResult) -> list[str]:
    runs, failed = study.summary["runs"], study.summary["failed_runs"]
    return [f"{runs - failed} of {runs} runs are done.", *study.summary["notes"]]
