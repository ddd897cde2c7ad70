"""Progress bars and tables for the terminal. Users' text is never read as markup."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table

from aquifer.experiments.result import Result
from aquifer.experiments.solution import Solution
from aquifer.report.table import TextTable, result_tables
from aquifer.sampling import chains


@contextmanager
def progress_bars() -> Iterator[chains.Progress]:
    """A bar for each stage, on standard error."""
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True)) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done)

        yield show


def print_result(result: Result) -> None:
    """The estimates and the warnings."""
    note = "Each ± is one standard error; sd is the posterior's own spread."
    _print(result_tables(result), note, result.warnings)


def print_solution(solution: Solution) -> None:
    """The heads at the wells, with their sd if the solver gives one."""
    columns = {"x": solution.points[:, 0], "y": solution.points[:, 1], "head": solution.heads}
    if solution.covariance is not None:
        columns["sd"] = np.sqrt(np.maximum(np.diag(solution.covariance), 0))
    rows = [[f"{value:.6f}" for value in row] for row in zip(*columns.values(), strict=True)]
    note = f"A finer solve moves these heads by at most {solution.error:.1e}."
    _print([TextTable("Heads at the wells", list(columns), rows)], note, solution.warnings)


def _print(tables: Iterable[TextTable], note: str, warnings: Iterable[str]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print()
    for text in tables:
        table = Table(box=box.SIMPLE_HEAD, padding=(0, 1), show_edge=False)
        for title in text.titles:
            table.add_column(title, justify="right", overflow="fold")
        for row in text.rows:
            table.add_row(*row)
        console.print(text.caption, style="bold")
        console.print(table)
        console.print()
    console.print(note)
    for warning in warnings:
        console.print(f"Warning: {warning}", style="yellow")
