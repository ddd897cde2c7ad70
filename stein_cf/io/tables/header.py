"""This finds a table in a file: its sheet or separator, and the row that names its columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

from stein_cf.base import InputError, listed
from stein_cf.io.tables.numbers import is_number
from stein_cf.io.tables.sheets import OLD_OFFICE, ZIP, Row, Sheet, read_bytes, text_sheets
from stein_cf.io.tables.workbooks import workbook_sheets

MOST_TITLE_ROWS = 1000
# This many cells may stand above the header. Trying each as a name takes time.
MOST_TITLE_CELLS = 20_000
LONGEST_TITLE = 200  # Only this many characters of a cell count as a column's name.
FULL_WIDTH = str.maketrans("\N{FULLWIDTH LEFT PARENTHESIS}\N{FULLWIDTH RIGHT PARENTHESIS}", "()")
# This matches "(m)", but not the index in "a[0]".
UNITS = re.compile(r" ?[(\[](?![\d, ]+[)\]]$).*[)\]]$")


@dataclass(frozen=True)
class Found:
    """This is a `sheet`, divided at its `header`."""

    sheet: Sheet
    above: list[Row]
    header: Row
    below: Iterator[Row]


def sheets_of(path: Path, most_bytes: int, name: str | None, code_page: str) -> list[Sheet]:
    """Return the ways to read a file. For a workbook that is the sheet with this `name`, or all."""
    data = read_bytes(path, most_bytes)
    if data.startswith(OLD_OFFICE):
        raise InputError(f"{path}: an old or encrypted workbook; save it as CSV or xlsx")
    if not data.startswith(ZIP):
        return text_sheets(path, data, code_page, most_bytes)
    sheets = workbook_sheets(path, data, most_bytes)
    if not name:
        return sheets
    for sheet in sheets:
        if sheet.name.casefold().strip() == name.casefold().strip():
            return [Sheet(sheet.rows, name=sheet.name)]
    known = ", ".join(repr(sheet.name) for sheet in sheets)
    raise InputError(f"{path}: there is no sheet {name!r}, only {known}")


def find_header(
    path: Path,
    sheets: Sequence[Sheet],
    is_header: Callable[[list[str]], object],
    expected: str,
    unnamed: Sequence[str],
    diagnose: Callable[[list[str]], str],
) -> Found:
    """Find the one visible sheet, or the first separator, that shows a header.

    If there is none, `diagnose` says what the likeliest row lacks.
    """
    visible = [sheet for sheet in sheets if not sheet.hidden]
    seen: list[list[str]] = []
    faults: list[InputError] = []
    found = filter(None, (_search(sheet, is_header, seen, faults) for sheet in visible))
    if first := next(found, None):
        if first.sheet.name and (second := next(found, None)):
            raise InputError(
                f"{path}: both sheet {first.sheet.name!r} and sheet {second.sheet.name!r} have "
                f"the columns {expected}; name the one to read, or remove the other"
            )
        return first
    if faults:
        raise faults[0]
    for sheet in visible if unnamed else ():
        row = next(sheet.rows(), Row(0, []))
        if len(row.cells) == len(unnamed) and all(map(is_number, row.cells)):
            return Found(sheet, [], Row(0, list(unnamed)), sheet.rows())

    message = f"{path}: found no row that names the columns {expected}"
    if titles := [cell[:LONGEST_TITLE] for cell in max(seen, key=len, default=[])]:
        message += f". It has {listed([repr(title[:40]) for title in titles], 20)}"
    message += diagnose(titles)
    if hidden := [repr(sheet.name) for sheet in sheets if sheet.hidden]:
        message += f". A hidden sheet is read only if you name it: {listed(hidden)}"
    raise InputError(message)


def _search(
    sheet: Sheet,
    is_header: Callable[[list[str]], object],
    seen: list[list[str]],
    faults: list[InputError],
) -> Found | None:
    """Search one sheet for the header.

    Any row of words that stands over numbers is added to `seen`.
    """
    rows = sheet.rows()
    above: list[Row] = []
    words: list[str] = []
    cells = 0
    while len(above) < MOST_TITLE_ROWS and cells < MOST_TITLE_CELLS:
        try:
            row = next(rows, None)
        except InputError as error:  # Another separator may yet make sense of the file.
            faults.append(error)
            break
        if row is None:
            break
        if is_header(row.cells):
            return Found(sheet, above, row, rows)
        filled = list(filter(None, row.cells))
        if sum(map(is_number, filled)) > len(filled) / 3:
            seen.append(words)
            words = []
        elif len(filled) > len(words):
            words = filled
        above.append(row)
        cells += len(row.cells)
    if not any(seen) and sheet.separator != " ":
        seen.append(words)
    return None


def peek(rows: Iterator[Row], count: int) -> tuple[list[Row], Iterator[Row]]:
    """Return the first few rows, and an iterator that still gives them all."""
    first = list(islice(rows, count))
    return first, chain(first, rows)


@lru_cache(maxsize=1024)
def column_name(cell: str) -> str:
    """Turn a cell into a column's name. For example, "# Score X (m)" becomes "score_x"."""
    title = " ".join(cell[:LONGEST_TITLE].translate(FULL_WIDTH).split())
    return _spelt_out(UNITS.sub("", title)).casefold()


def distinct_names(cells: Sequence[str], prefix: str) -> list[str]:
    """Name columns as `column_name` does, but keep brackets, then capitals, that tell two apart.

    A name with the `prefix` keeps whatever the name without it does.
    """
    names = list(map(column_name, cells))
    for keeps_case in (False, True):
        counts = Counter(names)
        alike = {name.removeprefix(prefix) for name in names if counts[name] > 1}
        for at, cell in enumerate(cells):
            if names[at].removeprefix(prefix) in alike:
                name = _spelt_out(cell) if keeps_case else _spelt_out(cell).casefold()
                names[at] = re.sub(f"(?i)^{prefix}", prefix, name)
    return names


def _spelt_out(cell: str) -> str:
    return re.sub(r"(?<=\w) +(?=\w)", "_", cell[:LONGEST_TITLE].strip("#\ufeff' "))
