"""This reads the covariance of the heads' noise, from a table that may have titles and labels."""

from collections.abc import Sequence
from itertools import dropwhile, product
from pathlib import Path

import numpy as np

from aquifer._support.intake.columns import label_key
from aquifer.base import Array, InputError
from aquifer.config.readers.reading import Reading
from aquifer.storage.formats import COVARIANCE
from stein_cf.io import CODE_PAGE, MOST_BYTES, Numbers, Row, Sheet, is_number, sheets_of


def read_covariance(file: str, names: Sequence[str], reading: Reading) -> Array:
    """Return the matrix for the wells with these `names`.

    If a header has those names, the wells may be in any order, and there may be others. Otherwise
    there must be one row and one column for each well, in the order of the table of heads.
    """
    path, keys = Path(file), list(map(label_key, names))
    sheets = [sheet for sheet in sheets_of(path, MOST_BYTES, None, CODE_PAGE) if not sheet.hidden]
    tables = [(sheet, _rows_of(sheet)) for sheet in sheets]
    ways = {"matched to the wells by name": _by_name, "taken in the order of the wells": _in_order}
    for (how, pick), (sheet, rows) in product(ways.items(), tables):
        if picked := pick(rows, keys, file):
            reading.note(f"{path.name}: its rows and columns were {how}.")
            matrix = _numbers(picked, names, f"{path}, {sheet.noun}", sheet.separator)
            lines = (",".join(map(repr, row)) + "\n" for row in matrix.tolist())
            reading.copies[COVARIANCE] = "".join(lines)
            return matrix
    raise InputError(
        f"{path}: found no header with the names of all {len(keys)} wells that are used, and no "
        f"table of just {len(keys)} by {len(keys)} numbers"
    )


def _rows_of(sheet: Sheet) -> list[Row]:
    try:
        return list(sheet.rows())
    except InputError:  # Another separator may yet make sense of the file.
        return []


def _by_name(rows: list[Row], keys: list[str], file: str) -> list[Row]:
    """Return each well's row, with its cells under the wells' names. With no such header, none."""
    for number, header in enumerate(rows):
        titles = list(map(label_key, header.cells))
        if len(set(keys)) < len(keys) or not set(keys) <= set(titles):
            continue
        columns, below = [titles.index(key) for key in keys], rows[number + 1 :]
        # Rows that have no labels are in the order of the columns.
        by_label = dict(zip(titles, below, strict=True)) if len(titles) == len(below) else {}
        for at in sorted(set(range(len(titles))) - set(columns), reverse=True):
            labelled = {label_key(_cell(row, at)): row for row in below}
            by_label = labelled if labelled.keys() & set(keys) else by_label
        for key in (key for key in keys if key not in by_label):
            raise InputError(
                f"{file}: {header.cells[titles.index(key)]!r} has a column, but no row"
            )
        return [
            by_label[key]._replace(cells=[_cell(by_label[key], at) for at in columns])
            for key in keys
        ]
    return []


def _in_order(rows: list[Row], keys: list[str], file: str) -> list[Row]:
    """Return the rows of a table that has just the right size, but for any labels and a header."""
    count, found = len(keys), []
    for row in rows:
        cells = list(dropwhile(lambda cell: not cell, reversed(row.cells)))[::-1]
        if sum(map(is_number, cells)) > count / 2:
            found.append(row._replace(cells=cells))
    numberings = [list(map(str, range(first, first + count))) for first in (0, 1)]
    if len(found) > count and found[0].cells[-count:] in numberings:
        del found[0]
    if len(found) != count or {len(row.cells) for row in found} not in ({count}, {count + 1}):
        return []
    return [row._replace(cells=row.cells[-count:]) for row in found]


def _numbers(rows: list[Row], names: Sequence[str], place: str, separator: str) -> Array:
    numbers = Numbers(place)
    for row in rows:
        for name, cell in zip(names, row.cells, strict=True):
            numbers.add(cell, row.line, f"the covariance with {name}")
            if np.isnan(numbers.values[-1]):
                raise InputError(f"{place} {row.line}: the covariance with {name} is missing")
    return np.reshape(numbers.settle(separator), (len(names), len(names)))


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""
