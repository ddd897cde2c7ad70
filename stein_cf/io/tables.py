"""Columns of numbers and of text in tables, read as people save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from stein_cf.base import Array, InputError
from stein_cf.io.sheets import CODE_PAGE, MOST_BYTES, Rows, readings

MOST_TITLE_ROWS = 1000
MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a"}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
UNITS = re.compile(r"\s*[(\[](?![\d, ]+[)\]]$).*[)\]]$")  # "(m)", but not the index in "a[0]"
LENGTH_UNIT = re.compile(r"([(\[]?(k?m|ft|feet|met(re|er)s?|masl)\b.*|-|)", re.IGNORECASE)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
FORMULA = re.compile(r"'*[=+\-@\t\r]")  # How a cell starts that a spreadsheet would run.


@dataclass(frozen=True)
class Table:
    """Columns by name, with NaN for a missing number, and the line on which each row stood."""

    columns: dict[str, Array]
    texts: dict[str, list[str]]
    lines: list[int]


def read_table(
    path: Path,
    choose: Callable[[list[str]], list[str]],
    expected: str,
    most_bytes: int = MOST_BYTES,
    *,
    naming: Callable[[list[str]], list[str]] | None = None,
    texts: Sequence[str] = (),
    sheet: str | None = None,
    code_page: str = CODE_PAGE,
    unnamed: Sequence[str] = (),
    most_rows: int | None = None,
) -> Table:
    """Read columns from under the row that names them, in a text file or a workbook.

    Title rows, a row of units, blank rows, rows that start with # and other columns are passed
    over. A comma within a number is its decimal mark.

    Parameters
    ----------
    choose
        Given a row's names, the columns of numbers to read; none if that is not the header.
    expected
        What the header should hold, for the error if there is none.
    naming
        From a row's cells to their names; by default, `column_name` of each.
    texts
        Columns to read as text, if they are there.
    unnamed
        The names to assume if there is no header, and the first row is just so many numbers.
    """
    naming = naming or _names
    ways = readings(path, most_bytes, sheet, code_page)
    way, top, rows = _find_header(
        path, ways, lambda cells: choose(naming(cells)), unnamed, expected
    )
    header = naming(top)
    wanted = choose(header)
    for name in wanted:
        if header.count(name) > 1:
            raise InputError(f"{path}: more than one column is named {name!r}; keep one")

    values = []
    lines: list[int] = []
    words: dict[str, list[str]] = {name: [] for name in texts if name in header}
    marks: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        if not any(cells) or (
            _names(cells[:1]) == _names(top[:1]) and _names(cells) == _names(top)
        ):
            continue
        if cells[0].startswith("#") and (header[0] in wanted or len(cells) < len(header)):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} column names; "
                "if the numbers have decimal commas, separate the cells with semicolons"
            )
        if len(lines) == most_rows:
            raise InputError(f"{path}, line {line}: too many rows; the limit is {most_rows}")
        row = dict(zip(header, cells, strict=False))
        if not lines and _is_units([row.get(name, "") for name in wanted]):
            continue
        values.append([_number(row.get(name, ""), f"{path}, line {line}", name) for name in wanted])
        lines.append(line)
        for name, column in words.items():
            column.append(_unquote(row.get(name, "")))
        for cell in (row.get(name, "") for name in wanted):
            for kind in {".", ","} & set(cell):
                marks.setdefault("?" if THOUSANDS.fullmatch(cell) else kind, (line, cell))
    _check_marks(path, marks, way)
    columns = dict(zip(wanted, np.reshape(values, (-1, len(wanted))).T, strict=True))
    return Table(columns, words, lines)


def table_text(names: Sequence[str], rows: Array | Iterable[Sequence[object]]) -> str:
    """A CSV file's text, with every digit needed to read the same numbers back.

    Text that a spreadsheet would take for a formula gets an apostrophe, which `read_table` drops.
    """

    def as_cell(cell: object) -> object:
        if isinstance(cell, str):
            return "'" + cell if FORMULA.match(cell) else cell
        return None if cell != cell else cell

    text = io.StringIO()
    listed = rows.tolist() if isinstance(rows, np.ndarray) else rows
    csv.writer(text, lineterminator="\n").writerows(map(as_cell, row) for row in [names, *listed])
    return text.getvalue()


def _is_units(cells: list[str]) -> bool:
    return all(map(LENGTH_UNIT.fullmatch, cells)) and any(cell.strip("-") for cell in cells)


def _unquote(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _find_header(
    path: Path,
    ways: dict[str, Callable[[], Rows]],
    is_header: Callable[[list[str]], object],
    unnamed: Sequence[str],
    expected: str,
) -> tuple[str, list[str], Rows]:
    """The way of reading that shows a header, the header, and the rows after it."""

    def tables_with_headers() -> Iterator[tuple[str, list[str], Rows]]:
        for way, read in ways.items():
            rows = read()
            if top := next((c for _, c in islice(rows, MOST_TITLE_ROWS) if is_header(c)), None):
                yield way, top, rows

    found = tables_with_headers()
    if first := next(found, None):
        if first[0].startswith("sheet") and (second := next(found, None)):
            raise InputError(
                f"{path}: both {first[0]} and {second[0]} have the columns {expected}; "
                "name the one to read, or remove the other"
            )
        return first
    for way, read in ways.items() if unnamed else ():
        cells = next((cells for _, cells in read() if any(cells)), [])
        if len(cells) == len(unnamed) and all(NUMBER.fullmatch(_plain(cell)) for cell in cells):
            return way, list(unnamed), read()
    raise InputError(f"{path}: found no row that names the columns {expected}")


def _check_marks(path: Path, marks: dict[str, tuple[int, str]], separator: str) -> None:
    """`marks` has the first number with a point, with a comma, and like 1,234 (under "?")."""
    comma = marks.get(",") or marks.get("?")
    if comma and "." in marks:
        raise InputError(
            f"{path}: numbers hold a point (line {marks['.'][0]}) and a comma (line {comma[0]}); "
            "use one decimal mark, and no thousands separator"
        )
    if comma and "," not in marks and separator != ";":
        raise InputError(
            f"{path}, line {comma[0]}: in {comma[1]!r} the comma may mark thousands or decimals; "
            "leave out thousands separators, or write a decimal point"
        )


def column_name(cell: str) -> str:
    """A cell as a column's name: "# Score X (m)" is "score_x"."""
    return re.sub(r"(?<=\w) +(?=\w)", "_", UNITS.sub("", cell).strip("#\ufeff' ")).casefold()


def _names(cells: list[str]) -> list[str]:
    return list(map(column_name, cells))


def _plain(cell: str) -> str:
    return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def _number(cell: str, place: str, column: str) -> float:
    if cell.casefold() in MISSING:
        return np.nan
    plain = _plain(cell)
    if not NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
        raise InputError(f"{place}: {column} is {cell[:40]!r}, which is not a number")
    return float(plain)
