"""This reads the covariance of the heads' noise, from a table that may have titles and labels."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from aquifer._support.intake.columns import label_key
from aquifer.base import Array, InputError
from aquifer.config.readers.reading import Reading
from aquifer.storage.formats import COVARIANCE
from stein_cf.io import CODE_PAGE, MOST_BYTES, Numbers, Row, Sheet, is_number, sheets_of


def read_covariance(file: str, names: Sequence[str], reading: Reading) -> Array:
    """Return the matrix for the wells with these `names`.

    If the rows are labelled with those names, they may be in any order, and there may be others.
    Otherwise there must be one row for each well, in the order of the table of heads.
    """
    path = Path(file)
    sheets = [sheet for sheet in sheets_of(path, MOST_BYTES, None, CODE_PAGE) if not sheet.hidden]
    found = [(sheet, rows) for sheet in sheets if (rows := _square_rows(sheet))]
    if not found:
        raise InputError(f"{path}: found no square table of numbers, with no cell left blank")
    sheet, rows = max(found, key=lambda each: len(each[1]))
    numbers, count = Numbers(f"{path}, {sheet.noun}"), len(rows)
    for row in rows:
        for at, cell in enumerate(row.cells[-count:], start=1):
            numbers.add(cell, row.line, f"column {at}")
    matrix = np.reshape(numbers.settle(sheet.separator), (count, count))

    labels = {label_key(row.cells[0]): at for at, row in enumerate(rows) if len(row.cells) > count}
    if all(label_key(name) in labels for name in names):
        order = [labels[label_key(name)] for name in names]
        matrix = matrix[np.ix_(order, order)]
        reading.note(f"{path.name}: its rows were matched to the wells by name.")
    elif count != len(names):
        raise InputError(
            f"{path}: the matrix is {count} by {count}, but {len(names)} heads are used. Give it a "
            "row for each, or start each row with its well's name"
        )
    else:
        reading.note(f"{path.name}: its rows were taken to be in the order of the wells.")
    reading.copies[COVARIANCE] = "".join(",".join(map(repr, row)) + "\n" for row in matrix.tolist())
    return matrix


def _square_rows(sheet: Sheet) -> list[Row]:
    """Return the last n rows of numbers, if each ends in n numbers after at most a label."""
    rows = []
    with suppress(InputError):  # Another separator may yet make sense of the file.
        for row in sheet.rows():
            cells = list(row.cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells and is_number(cells[-1]) and all(map(is_number, cells[1:])):
                rows.append(row._replace(cells=cells))
    if not rows:
        return []
    # The first column may hold labels that are numbers, and the first row may hold those too.
    width = len(rows[-1].cells)
    has_corner = len(rows[0].cells) == width and is_number(rows[0].cells[0])
    has_labels = (
        not is_number(rows[-1].cells[0])
        or len(rows) < width
        or (len(rows) == width and not has_corner)
    )
    count = width - has_labels
    is_square = count <= len(rows) <= count + 1 and {len(row.cells) for row in rows[-count:]} == {
        width
    }
    return rows[-count:] if is_square and count else []
