"""From a file to text, or to rows of cells, whatever its encoding, separator or format."""

import codecs
import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from stein_cf.base import InputError

MOST_BYTES = 10_000_000
CODE_PAGE = "cp1252"  # Assumed of a file that is not Unicode.
UNPACKED = 10  # A workbook's contents may be this many times the limit on the file.
MOST_COLUMNS = 1000  # Read from a workbook.
ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Each row's cells, after the number of its line.
Rows = Iterator[tuple[int, list[str]]]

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


def readings(
    path: Path, most_bytes: int, sheet: str | None, code_page: str
) -> dict[str, Callable[[], Rows]]:
    """The ways to read a file as rows: by each separator, or "sheet 'name'" for each sheet."""
    data = read_bytes(path, most_bytes)
    if data.startswith(OLD_OFFICE):
        raise InputError(f"{path}: an old or encrypted workbook; save it as CSV or xlsx")
    if not data.startswith(ZIP):
        text = _decode(data, code_page)
        return {separator: partial(_text_rows, path, text, separator) for separator in ",;\t| "}
    sheets = _open_workbook(path, data, UNPACKED * most_bytes)
    chosen = [each for each in sheets if not sheet or each.title.casefold() == sheet.casefold()]
    if not chosen:
        known = ", ".join(repr(each.title) for each in sheets)
        raise InputError(f"{path}: there is no sheet {sheet!r}, only {known}")
    return {f"sheet {each.title!r}": partial(_sheet_rows, path, each) for each in chosen}


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    try:
        if (data := (_carried.get() or {}).get(str(path))) is None:
            with path.open("rb") as file:
                data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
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
        if sum(not letter.isascii() for letter in text) < 3 * stray:  # Not just a damaged letter.
            text = data.decode(code_page, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _text_rows(path: Path, text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if separator == " " and cells[:1] == ["#"]:  # As numpy writes a header: "# x y".
                cells = ["#" + "".join(cells[1:2]), *cells[2:]]
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _open_workbook(path: Path, data: bytes, most_bytes: int) -> list[Any]:
    import openpyxl

    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > most_bytes:
            raise ValueError(f"it unpacks to more than the limit of {most_bytes // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return book.worksheets
    except Exception as error:  # A damaged workbook can raise almost anything.
        raise InputError(f"{path}: cannot be read as xlsx ({error}); save it as CSV") from None


def _sheet_rows(path: Path, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # Some programs store a wrong size.
    width = 0
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = ["" if value is None else str(value).strip() for value in values[:MOST_COLUMNS]]
            width = max(width, len(cells))
            yield line, cells + [""] * (width - len(cells))
    except Exception as error:
        raise InputError(f"{path}: sheet {sheet.title!r} is damaged: {error}") from None
