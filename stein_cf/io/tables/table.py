"""A `Table` keeps an account of every row and column that was read. This also writes tables."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from stein_cf.base import Array, Mask
from stein_cf.io.tables.sheets import Sheet

FORMULA = re.compile(r"'*[=+\-@\t\r]")  # A spreadsheet would run a cell that starts like this.


@dataclass(frozen=True)
class Table:
    """This holds columns by name, with NaN for a missing number.

    Each row of the file that is neither blank nor the header is in `lines` or in `skipped`.

    Attributes
    ----------
    lines, skipped
        Where each row stood; and by the reason, where those stood that were not used.
    titles, ignored
        What the file calls each column that was taken, with any unit; and each of the others.
    doubts
        Warnings of whatever may have been misread.
    """

    path: Path
    sheet: Sheet
    columns: dict[str, Array]
    texts: dict[str, list[str]]
    lines: list[int]
    skipped: dict[str, list[int]]
    titles: dict[str, str]
    ignored: list[str]
    doubts: list[str]

    @property
    def places(self) -> list[str]:
        """Return where each row is in its file, for messages."""
        return [f"{self.path}, {self.sheet.noun} {line}" for line in self.lines]

    def without(self, dropped: Mask, reason: str) -> "Table":
        """Return the same table with these rows skipped."""
        if not dropped.any():
            return self
        lines = [*self.skipped.get(reason, []), *compress(self.lines, dropped)]
        return replace(
            self,
            columns={name: column[~dropped] for name, column in self.columns.items()},
            texts={name: list(compress(text, ~dropped)) for name, text in self.texts.items()},
            lines=list(compress(self.lines, ~dropped)),
            skipped=self.skipped | {reason: lines},
        )


def table_text(names: Sequence[str], rows: Array | Iterable[Sequence[object]]) -> str:
    """Return a CSV file's text, with every digit needed to read the same numbers back.

    Text that a spreadsheet would take for a formula gets an apostrophe, which `read_table` drops.
    """

    def as_cell(cell: object) -> object:
        if isinstance(cell, str):
            return "'" + cell if FORMULA.match(cell) else cell
        return None if cell != cell else cell

    text = io.StringIO()
    values = rows.tolist() if isinstance(rows, np.ndarray) else rows
    csv.writer(text, lineterminator="\n").writerows(map(as_cell, row) for row in [names, *values])
    return text.getvalue()
