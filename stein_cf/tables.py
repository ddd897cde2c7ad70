"""Columns of numbers in delimited text files, read as people save them."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from stein_cf.base import Array, InputError

MOST_BYTES = 10_000_000
MOST_TITLE_ROWS = 1000
MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a"}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
UNITS = re.compile(r"\s*[(\[](?![\d, ]+[)\]]$).*[)\]]$")  # "(m)", but not the index in "a[0]"
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Table:
    """Columns by name, with NaN for a missing value, and the line on which each row stood."""

    columns: dict[str, Array]
    lines: list[int]


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """Decode a text file: UTF-8, -16 or -32, and otherwise Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: the file is over the limit of {most_bytes // 10**6} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive, not text; save it as CSV")
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_table(
    path: Path,
    choose: Callable[[list[str]], list[str]],
    expected: str,
    most_bytes: int = MOST_BYTES,
) -> Table:
    """Read columns of numbers from under the row that names them.

    Title rows, blank rows, rows that start with # and other columns are passed over. A comma
    within a number is its decimal mark.

    Parameters
    ----------
    choose
        Given a row's cells in lower case, the columns to read; none if that is not the header.
    expected
        What the header should hold, for the error if there is none.
    """
    header, rows = _find_header(path, read_text(path, most_bytes), choose, expected)
    wanted = choose(header)
    for name in wanted:
        if header.count(name) > 1:
            raise InputError(f"{path}: more than one column is named {name!r}; keep one")

    values, lines = [], []
    marks: dict[str, int] = {}
    for line, cells in rows:
        if not any(cells) or (_names(cells[:1]) == header[:1] and _names(cells) == header):
            continue
        if cells[0].startswith("#") and (header[0] in wanted or len(cells) < len(header)):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} column names; "
                "if the numbers have decimal commas, separate the cells with semicolons"
            )
        row = dict(zip(header, cells, strict=False))
        place = f"{path}, line {line}"
        values.append([_number(row.get(name, ""), place, name) for name in wanted])
        lines.append(line)
        for mark in {".", ","} & set("".join(row.get(name, "") for name in wanted)):
            marks.setdefault(mark, line)
    if len(marks) > 1:
        raise InputError(
            f"{path}: numbers hold a point (line {marks['.']}) and a comma (line {marks[',']}); "
            "use one decimal mark, and no thousands separator"
        )
    return Table(dict(zip(wanted, np.reshape(values, (-1, len(wanted))).T, strict=True)), lines)


def table_text(names: Sequence[str], rows: Array) -> str:
    """A CSV file's text, with every digit needed to read the same numbers back."""
    return "".join(",".join(map(str, row)) + "\n" for row in [names, *rows.tolist()])


def _find_header(
    path: Path, text: str, choose: Callable[[list[str]], list[str]], expected: str
) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The column names, and the rows after them, under the first separator that shows them."""
    for separator in ",;\t| ":
        rows = _rows(path, text, separator)
        for _, cells in islice(rows, MOST_TITLE_ROWS):
            if choose(_names(cells)):
                return _names(cells), rows
    raise InputError(f"{path}: found no row that names the columns {expected}")


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def column_name(cell: str) -> str:
    """A cell as a column's name: "# Score X (m)" is "score_x"."""
    return re.sub(r"(?<=\w) +(?=\w)", "_", UNITS.sub("", cell).strip("#\ufeff' ")).casefold()


def _names(cells: list[str]) -> list[str]:
    return list(map(column_name, cells))


def _number(cell: str, place: str, column: str) -> float:
    if cell.casefold() in MISSING:
        return np.nan
    plain = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
        raise InputError(f"{place}: {column} is {cell[:40]!r}, which is not a number")
    return float(plain)
