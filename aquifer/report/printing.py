"""This prints tables, paragraphs, notes and warnings. Users' text is never read as markup."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table

from stein_cf.display import TextTable

# A run's tables show this many rows in the terminal. The report has them all.
MOST_TERMINAL_ROWS = 12


def print_parts(
    parts: Iterable[TextTable | str], notes: list[str], warnings: Iterable[str]
) -> None:
    """Print tables and paragraphs, and then the notes and the warnings."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print()
    for part in parts:
        if isinstance(part, str):
            console.print(part, end="\n\n")
        elif part.rows:
            table = Table(box=box.SIMPLE_HEAD, padding=(0, 1), show_edge=False)
            table.add_column(
                part.titles[0], justify="right", overflow="fold", width=_names_width(part, console)
            )
            for title in part.titles[1:]:
                table.add_column(title, justify="right", overflow="fold")
            for row in part.rows:
                table.add_row(*row)
            console.print(part.caption, style="bold")
            console.print(table)
            console.print()
    print_remarks(notes, warnings)


def _names_width(table: TextTable, console: Console) -> int:
    """Return a width at which no name is broken in the middle. The other columns give way to it."""
    names = [table.titles[0], *(row[0] for row in table.rows)]
    longest_word = max(len(word) for name in names for word in [*name.split(), ""])
    _, *others = zip(table.titles, *table.rows, strict=False)
    spare = console.width - 2 - sum(max(map(len, column)) + 3 for column in others)
    # Whole names get what the other columns leave, or else a third of the screen.
    for_whole_names = min(max(map(len, names)), max(spare, console.width // 3))
    return max(min(longest_word, 32), for_whole_names, 1)


def print_remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """Print notes and warnings unwrapped, so that a log can be searched for a whole sentence."""
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    for note in notes:
        console.print(note)
    for warning in warnings:
        console.print(f"Warning: {warning}", style="yellow")
