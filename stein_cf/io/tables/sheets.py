"""This turns a file into text, and text into rows of cells, whatever its encoding or separator."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from stein_cf.base import InputError

MOST_BYTES = 10_000_000
BYTES_A_LINE = 50  # With the limit on the bytes, this sets one on the lines: 200,000.
BYTES_A_COLUMN = 500  # This likewise allows 20,000 columns, a few more than a spreadsheet has.
CODE_PAGE = "cp1252"  # We assume this for a file that is not Unicode.
SEPARATORS = ",;\t| "
ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    """This holds the `cells` of a row that is not blank, and the `line` on which it starts.

    It is `labelled` if its first cell is in quotes, and some other is not.
    """

    line: int
    cells: list[str]
    labelled: bool = False
    hidden: bool = False
    hidden_columns: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Sheet:
    """A sheet is one way to read a file as `rows`: by a `separator`, or by a `name` within it.

    The `noun` is what messages call a row.
    """

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    name: str = ""
    hidden: bool = False
    noun: str = "line"


_carried = ContextVar[Mapping[str, bytes] | None]("carried", default=None)


@contextmanager
def using_contents(files: Mapping[str, bytes]) -> Iterator[None]:
    """Read these contents in place of the files of these names, which need not exist here."""
    token = _carried.set(files)
    try:
        yield
    finally:
        _carried.reset(token)


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """Decode a text file: UTF-8, -16 or -32, and otherwise Windows-1252."""
    data = read_bytes(path, most_bytes)
    if data.startswith((ZIP, OLD_OFFICE)):
        raise InputError(f"{path}: this is a workbook or an archive, not text")
    return _decode(data, CODE_PAGE)


def text_sheets(path: Path, data: bytes, code_page: str, most_bytes: int) -> list[Sheet]:
    """Return a way to read the text for each separator that it holds."""
    text = _decode(data, code_page)
    # A spreadsheet may save a million empty rows under a table.
    end = text.find("\n", len(text.rstrip(SEPARATORS + "\n")))
    text = text if end < 0 else text[: end + 1]
    if text.count("\n") > most_bytes // BYTES_A_LINE:
        raise InputError(f"{path}: too many lines; the limit is {most_bytes // BYTES_A_LINE:,}")
    lines = io.StringIO(text).readlines()
    return [
        Sheet(partial(_text_rows, path, lines, separator, most_bytes // BYTES_A_COLUMN), separator)
        for separator in SEPARATORS
        if separator in text or separator == SEPARATORS[0]
    ]


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    try:
        if (data := (_carried.get() or {}).get(str(path))) is None:
            with path.open("rb") as file:
                data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        # TOML makes a new line of the backslash and the n in "C:\new".
        if not str(path).isprintable():
            cause = f"{cause}. If the name has backslashes, put it in single quotes"
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: the file is over the limit of {most_bytes // 10**6} MB")
    return data


def _decode(data: bytes, code_page: str) -> str:
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="replace")
        stray = text.count("\N{REPLACEMENT CHARACTER}")
        # Too much is unreadable for it to be just a damaged letter.
        if sum(not letter.isascii() for letter in text) < 3 * stray:
            text = data.decode(code_page, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _text_rows(path: Path, lines: list[str], separator: str, most_cells: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            first = last + 1
            last = reader.line_num
            if len(cells) > most_cells:
                raise InputError(
                    f"{path}, line {first}: {len(cells):,} cells; the limit is {most_cells:,}"
                )
            text = lines[first - 1]
            if '"' in text and any(_holds_rows(cell, separator) for cell in cells):
                raise InputError(
                    f"{path}, line {first}: a quote opens here, and takes in the rows as far as "
                    f"line {last}; close it, or remove it"
                )
            if separator == " " and cells[:1] == ["#"]:  # numpy writes a header as "# x y".
                cells = [" ".join(cells[:2]), *cells[2:]]
            if any(cells := [cell.strip() for cell in cells]):
                quoted = text.startswith('"') and text.count('"') < 2 * len(cells)
                yield Row(first, cells, quoted)
    except csv.Error:
        raise InputError(
            f"{path}, line {last + 1}: a cell is over the limit of {csv.field_size_limit():,} "
            "characters; is a quote left open?"
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Tell whether a cell has swallowed rows.

    A mere remark has no line with two cells of numbers.
    """
    if "\n" not in cell:
        return False
    number = rf'(?<![^{separator}\n])[ "]?[+-]?\d++(?:[.,]\d++)?"?(?![^{separator}\n])'
    return re.search(f"{number}.*{number}", cell) is not None
