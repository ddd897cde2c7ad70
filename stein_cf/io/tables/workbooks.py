"""This reads the sheets of an xlsx workbook, as its user sees them.

openpyxl streams the values. What it leaves out when it does so is picked from the sheet's XML:
merged cells, hidden rows and columns, and which cells are formulas.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from stein_cf.base import InputError
from stein_cf.io.tables.numbers import UNCALCULATED
from stein_cf.io.tables.sheets import BYTES_A_LINE, Row, Sheet

UNPACKED = 10  # An archive's contents may be this many times the limit on the file.
MOST_COLUMNS = 1000  # Any further columns are not read.

MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
HIDDEN_ROW = re.compile(rb'row (?=[^<>]*\bhidden="[1t])[^<>]*?\br="(\d{1,7})"')
HIDDEN_COLUMNS = re.compile(
    rb'col (?=[^<>]*\bhidden="[1t])(?=[^<>]*\bmin="(\d{1,5})")[^<>]*?\bmax="(\d{1,5})"'
)
FORMULA_CELL = re.compile(rb'c ([^<>]*?)\br="([A-Z]{1,3})(\d{1,7})"([^<>]*)>\s*<(?:\w+:)?f\b')


@dataclass(frozen=True)
class _Structure:
    """This holds the parts of a workbook's structure that openpyxl leaves out.

    Lines count from 1, and columns from 0.

    `merges` has each merged block's last line, under its first line and its column.
    """

    merges: dict[int, dict[int, int]]
    formulas: dict[int, list[int]]
    hidden_rows: set[int]
    hidden_columns: frozenset[int]
    last_line: int | None


def workbook_sheets(path: Path, data: bytes, most_bytes: int) -> list[Sheet]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > UNPACKED * most_bytes:
            limit = UNPACKED * most_bytes // 10**6
            raise ValueError(f"it unpacks to more than the limit of {limit} MB")
        # openpyxl warns about styles and extensions.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        # A program that cannot calculate stores 0 for a formula, and asks for it to be done later.
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        deferred = any(re.search(rb'fullCalcOnLoad="[1t]', archive.read(name)) for name in parts)
        rows = partial(_rows, path, archive, deferred, most_bytes // BYTES_A_LINE)
        return [
            Sheet(partial(rows, each), name=each.title, hidden=each.sheet_state != "visible")
            for each in book.worksheets
        ]
    except Exception as error:  # A damaged workbook can raise almost anything.
        raise InputError(f"{path}: cannot be read as xlsx ({error}); save it as CSV") from None


def _rows(
    path: Path, archive: zipfile.ZipFile, deferred: bool, most_lines: int, sheet: Any
) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs store a wrong size.
    width = 0
    # For each column, this has a merged block's last line and its value.
    merged: dict[int, tuple[int, str]] = {}
    try:
        found = _structure(archive.read(sheet._worksheet_path))
        for line, row in enumerate(sheet.iter_rows(max_row=found.last_line), start=1):
            if line > most_lines:
                raise ValueError(f"too many lines; the limit is {most_lines:,}")
            cells = list(map(_as_seen, row[:MOST_COLUMNS]))
            width = max(width, len(cells))
            cells += [""] * (width - len(cells))
            for column in found.formulas.get(line, ()):
                if column < width and (not cells[column] or (deferred and cells[column] == "0")):
                    cells[column] = UNCALCULATED
            merged = {column: block for column, block in merged.items() if block[0] >= line}
            for column, (_, value) in merged.items():
                cells[column] = value
            for column, last in found.merges.get(line, {}).items():
                if column < width:
                    merged[column] = last, cells[column]
            if any(cells):
                yield Row(line, cells, False, line in found.hidden_rows, found.hidden_columns)
    except Exception as error:
        raise InputError(f"{path}: sheet {sheet.title!r} cannot be read: {error}") from None


def _as_seen(cell: Any) -> str:
    """Return a cell's text. One that shows 30% holds 0.3, and we give it as it is shown."""
    if cell.value is None:
        return ""
    # A percent sign in quotes, or after a backslash, is only a label.
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{100 * cell.value:.15g}%"
    return str(cell.value).strip()


def _structure(xml: bytes) -> _Structure:
    from openpyxl.utils import column_index_from_string

    merges: dict[int, dict[int, int]] = {}
    for letters, first, last in MERGED.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        merges.setdefault(int(first), {})[column] = int(last)
    formulas: dict[int, list[int]] = {}
    for before, letters, line, after in FORMULA_CELL.findall(xml):
        if b't="str"' not in before + after:  # Such a formula's value is text, which may be empty.
            column = column_index_from_string(letters.decode()) - 1
            formulas.setdefault(int(line), []).append(column)
    spans = HIDDEN_COLUMNS.findall(xml)[:MOST_COLUMNS]
    hidden = (range(int(first) - 1, min(int(last), MOST_COLUMNS)) for first, last in spans)
    return _Structure(
        merges=merges,
        formulas=formulas,
        hidden_rows=set(map(int, HIDDEN_ROW.findall(xml))),
        hidden_columns=frozenset().union(*hidden),
        last_line=_last_line(xml),
    )


def _last_line(xml: bytes) -> int | None:
    """Return the last line that has a value, if the rows are numbered.

    Formats alone may go far beyond.
    """
    end = max(xml.rfind(tag) for tag in (b"v>", b"is>", b"f>"))
    start = xml.rfind(b"row ", 0, max(end, 0))
    number = re.match(rb'row [^<>]*?\br="(\d{1,7})"', xml[start : start + 500])
    return int(number[1]) if number else None
