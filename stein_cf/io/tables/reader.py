"""This reads the rows under a table's header. Each is used, or skipped for a reason."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stein_cf.base import InputError, listed
from stein_cf.io.tables.header import (
    LONGEST_TITLE,
    Found,
    column_name,
    find_header,
    peek,
    sheets_of,
)
from stein_cf.io.tables.numbers import (
    SPREADSHEET_ERROR,
    UNCALCULATED,
    Numbers,
    is_missing,
    is_number,
)
from stein_cf.io.tables.sheets import CODE_PAGE, MOST_BYTES, Row, Sheet
from stein_cf.io.tables.table import FORMULA, Table
from stein_cf.io.tables.totals import SUMMARY_LABEL, summary_rows
from stein_cf.io.tables.units import UNIT, title_with_unit, without_unit

COMMENT_MARKS = ("#", "//", "%", "!", "*")
PEEKED = 20  # The table's form is judged from this many rows.

# These say what is doubtful about some rows, and what to do.
DOUBTS = {
    "above": "numbers stand above the column names, and were not read. If they are data, move the "
    "names to the top",
    "joined": "numbers stand among the column names. If they are a row, give it its own line",
    "marked": "a name starts with a comment mark, but the row was read. To leave it out, start the "
    "row with # and a space",
    "hidden": "hidden or filtered rows were read like the others. To leave them out, delete them",
    "error": "a spreadsheet's error, such as #REF!, counts as a missing value. Mend the formula",
    "short": "there are fewer cells than names, and spaces do not show which is missing. The last "
    "was assumed; write NA for a missing value",
}


def read_table(
    path: Path,
    choose: Callable[[list[str]], list[str]],
    expected: str,
    most_bytes: int = MOST_BYTES,
    *,
    naming: Callable[[list[str]], list[str]] = lambda cells: list(map(column_name, cells)),
    diagnose: Callable[[list[str]], str] = lambda titles: "",
    texts: Sequence[str] = (),
    noted: Sequence[str] = (),
    sheet: str | Sheet | None = None,
    code_page: str = CODE_PAGE,
    unnamed: Sequence[str] = (),
    most_rows: int | None = None,
    may_be_infinite: bool = False,
) -> Table:
    """Read columns from under the row that names them, in a text file or a workbook.

    Parameters
    ----------
    choose
        Given a row's names, the columns of numbers to read; none if that is not the header.
    expected, diagnose
        For the error if there is no header: what it should hold, and advice on the titles found.
    naming
        A function from a row's cells to their names.
    texts
        Columns to read as text, if they are there.
    noted
        Those of the `texts` that are only for checks, and so are still listed as ignored.
    sheet
        The name of one in a workbook; or rows that have been read already.
    unnamed
        The names to assume if there is no header, and the first row is just so many numbers.
    """
    sheets = [sheet] if isinstance(sheet, Sheet) else sheets_of(path, most_bytes, sheet, code_page)
    found = find_header(
        path, sheets, lambda cells: choose(naming(cells)), expected, unnamed, diagnose
    )
    body = _Body(path, found, naming(found.header.cells), choose, texts, may_be_infinite)
    for row in body.data_rows():
        if len(body.lines) == most_rows:
            raise InputError(f"{body.place} {row.line}: too many rows; the limit is {most_rows}")
        body.read(row)
    return body.table(noted)


@dataclass
class _Body:
    """This reads the rows under a header, and keeps the account."""

    path: Path
    found: Found
    names: list[str]
    choose: Callable[[list[str]], list[str]]
    text_names: Sequence[str]
    may_be_infinite: bool
    lines: list[int] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    doubted: dict[str, list[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        wanted = self.choose(self.names)
        place_of = {name: at for at, name in enumerate(self.names)}
        for at, name in enumerate(self.names):
            if place_of[name] != at and name in wanted:
                raise InputError(f"{self.path}: more than one column is named {name!r}; keep one")
        self.place = f"{self.path}, {self.found.sheet.noun}"
        self.number_places = {name: place_of[name] for name in wanted}
        self.text_places = {name: place_of[name] for name in self.text_names if name in place_of}
        self.titles = [cell[:LONGEST_TITLE] for cell in self.found.header.cells]
        self.numbers = Numbers(self.place, self.may_be_infinite)
        self.texts: dict[str, list[str]] = {name: [] for name in self.text_places}
        self.has_row_names = False
        self.last_number = max(self._taken)  # This is the last column that holds numbers.
        self.untitled: set[int] = set()
        self.labels: list[str] = []  # Each row's label, if it is one such as "Total", or else "".
        self.cell_units: dict[str, dict[int, str]] = {}  # These are by column, and then by row.
        self.blank_titles = [at for at, title in enumerate(self.titles) if not title]

    def data_rows(self) -> Iterator[Row]:
        """Yield the rows of data, without titles, comments, units, repeats of the header or R's
        labels.
        """
        for row in self.found.above:
            self._skip(row, "above the column names")
            if all(is_number(_cell(row, at)) for at in self._taken):
                self._doubt(row, "above")
        if sum(is_number(title) and not title.isdigit() for title in self.titles) > 1:
            self._doubt(self.found.header, "joined")
        first, rows = peek(self._uncommented(), PEEKED)
        units = None
        if first and self._is_units(first[0]):
            units = self._take_units(next(rows))
            first = first[1:]
        self.has_row_names = self._has_row_names(first)
        for row in first:
            numbers = (
                at for at, cell in enumerate(row.cells[: len(self.titles)]) if is_number(cell)
            )
            self.last_number = max([self.last_number, *numbers])
        header = [cell.casefold().strip("#\ufeff ") for cell in self.found.header.cells]
        for row in rows:
            if row.cells == units:
                self._skip(row, "units")
            elif all(
                _cell(row, at).casefold().strip("#\ufeff ") == header[at] for at in self._taken
            ):
                self._skip(row, "column names again")
            elif not self.has_row_names:
                yield row
            elif len(row.cells) == len(header) + 1:
                yield row._replace(cells=row.cells[1:])
            else:
                raise InputError(
                    f"{self.place} {row.line}: {len(row.cells)} cells, where other rows have a "
                    f"label and {len(header)} more"
                )

    def read(self, row: Row) -> None:
        self._check_width(row)
        label = next((cell for cell in row.cells[:3] if cell), "")
        self.labels.append(label if SUMMARY_LABEL.fullmatch(label) else "")
        self.lines.append(row.line)
        for name, at in self.number_places.items():
            cell, unit = without_unit(_cell(row, at))
            self.numbers.add("" if cell == self.labels[-1] else cell, row.line, name)
            if unit:
                self.cell_units.setdefault(name, {})[len(self.lines) - 1] = unit
            if cell.startswith(("#", "E")) and SPREADSHEET_ERROR.fullmatch(cell):
                self._doubt(row, "error")
        for name, at in self.text_places.items():
            self.texts[name].append(_unquote(_cell(row, at)))
        self.untitled.update(at for at in self.blank_titles if _cell(row, at))
        if row.hidden:
            self._doubt(row, "hidden")
        if row.cells[0].startswith(COMMENT_MARKS) and not is_missing(row.cells[0]):
            self._doubt(row, "marked")

    def table(self, noted: Sequence[str]) -> Table:
        values = self.numbers.settle(self.found.sheet.separator)
        columns = np.reshape(np.array(values, float), (-1, len(self.number_places))).T
        places = self.number_places | self.text_places
        taken = {at for name, at in places.items() if name not in noted}
        ignored = [title for at, title in enumerate(self.titles) if title and at not in taken]
        if self.has_row_names:
            ignored.insert(0, "the rows' labels")
        for name, column in zip(self.number_places, columns, strict=True):
            if units := self.cell_units.get(name):
                at = self.number_places[name]
                self.titles[at] = title_with_unit(
                    self.titles[at], name, units, column, self.place, self.lines
                )
        is_summary = summary_rows(np.where(np.isinf(columns), np.nan, columns).T, self.labels)
        doubts = self._doubts()
        for row in np.flatnonzero(np.array(self.labels, bool) & ~is_summary)[:1]:
            doubts.append(
                f"The row {self.labels[row]!r} of {self.path.name} was read as a well or the like, "
                "since its numbers do not sum up the rest. Remove it if it is no datum."
            )
        table = Table(
            path=self.path,
            sheet=self.found.sheet,
            columns=dict(zip(self.number_places, columns, strict=True)),
            texts=self.texts,
            lines=self.lines,
            skipped=self.skipped,
            titles={name: self.titles[at] for name, at in places.items()},
            ignored=[*ignored, *(f"column {at + 1}" for at in sorted(self.untitled))],
            doubts=doubts,
        )
        return table.without(is_summary, "a total or an average")

    @property
    def _taken(self) -> Iterable[int]:
        return self.number_places.values()

    def _uncommented(self) -> Iterator[Row]:
        """Yield the rows that are not comments, or mere lines of dashes and the like.

        "#REF!", or a well that is named "#2", is data.
        """
        for row in self.found.below:
            first = row.cells[0]
            if not (first.startswith(COMMENT_MARKS) or any(map(_says_something, row.cells))):
                self._skip(row, "only dashes or other marks")
                continue
            if first.startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.fullmatch(first):
                is_name = 0 not in self._taken and not re.match(r"\W+ ", first)
                if not (is_name and self._holds_numbers(row)):
                    self._skip(row, "comment")
                    continue
            yield row

    def _holds_numbers(self, row: Row) -> bool:
        count = sum(is_number(_cell(row, at)) for at in self._taken)
        return count >= min(2, len(self.number_places))

    def _is_units(self, row: Row) -> bool:
        """Tell whether a row holds units. A title that is merged down into it is ignored."""
        cells = {_cell(row, at)[:LONGEST_TITLE] for at in self._taken} - set(self.titles)
        cells = {cell for cell in cells if not is_missing(cell)}
        return any(map(UNIT.fullmatch, cells)) and not any(map(is_number, cells))

    def _take_units(self, row: Row) -> list[str]:
        for at, title in enumerate(self.titles):
            unit = _cell(row, at)[:LONGEST_TITLE]
            if (
                title
                and unit != title
                and not (is_missing(unit) or re.fullmatch(r"\d+[snd]", unit))
            ):
                self.titles[at] = f"{title} ({unit.strip('()[]')})"
        self._skip(row, "units")
        return row.cells

    def _has_row_names(self, rows: list[Row]) -> bool:
        """Tell whether each row starts with a label that has no title, as R and pandas
        write them.
        """
        width = len(self.titles) + 1
        if not rows or any(len(row.cells) != width or not row.cells[-1] for row in rows):
            return False
        labels = [row.cells[0] for row in rows]
        if all(row.labelled for row in rows) and all(map(str.isdigit, labels)):
            return self.found.header.cells[0] != "" and len(set(labels)) == len(labels)
        counted = [[str(n) for n in range(start, start + len(rows))] for start in (0, 1)]
        counts = len(rows) > 1 and labels in counted and self.found.sheet.separator != ","
        are_words = not any(is_number(label) or is_missing(label) for label in labels)
        return 0 in self._taken and (counts or are_words)

    def _check_width(self, row: Row) -> None:
        """Refuse a row in which a stray separator has moved a number.

        A note beside it does no harm.
        """
        width = len(self.titles)
        separator = self.found.sheet.separator
        if separator == " " and len(row.cells) <= self.last_number:
            self._doubt(row, "short")
        beyond = [at for at in range(width, len(row.cells)) if row.cells[at]]
        if beyond and separator:
            pushed_on = width - 1 not in self._taken and is_number(row.cells[width - 1])
            numbers = [at for at in beyond[:PEEKED] if is_number(row.cells[at])]
            if pushed_on or width in numbers or len(numbers) > 1:
                advice = {
                    ",": "if the numbers have decimal commas, separate the cells with semicolons",
                    " ": "put a name that has a space in quotes",
                }.get(separator, "give every column a name")
                raise InputError(
                    f"{self.place} {row.line}: {len(row.cells)} cells under {width} column names; "
                    f"{advice}"
                )
        self.untitled.update(beyond)

    def _skip(self, row: Row, reason: str) -> None:
        self.skipped.setdefault(reason, []).append(row.line)

    def _doubt(self, row: Row, kind: str) -> None:
        lines = self.doubted.setdefault(kind, [])
        if lines[-1:] != [row.line]:
            lines.append(row.line)

    def _doubts(self) -> list[str]:
        # If every row is marked, that is just how they are named.
        if self.doubted.get("marked") == self.lines:
            del self.doubted["marked"]
        name = f"{self.path.name}, {self.found.sheet.noun}"
        doubts = [
            f"{name} {listed(list(map(str, lines)))}: {DOUBTS[kind]}."
            for kind, lines in self.doubted.items()
        ]
        doubts += self.numbers.doubts(name, self.found.sheet.separator)
        for at in self.found.header.hidden_columns & set(self._taken):
            doubts.append(
                f"The column {self.titles[at]!r} of {self.path.name} is hidden, but was read. If "
                "another was meant, delete this one."
            )
        return doubts


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _says_something(cell: str) -> bool:
    return cell == UNCALCULATED or any(map(str.isalnum, cell))


def _unquote(cell: str) -> str:
    if cell == UNCALCULATED:
        return ""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
