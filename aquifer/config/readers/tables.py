"""Tables of places in files: wells, heads, points and outlines."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from aquifer._support.arguments import LARGEST
from aquifer._support.columns import Columns, plain_name
from aquifer.base import Array, InputError
from aquifer.site.points import MOST_POINTS, Points, name_points
from aquifer.site.wells import MOST_WELLS, Well, wells_of
from stein_cf.io import CODE_PAGE, Table, read_table


def read_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str],
    most_rows: int,
    given: Mapping[str, str] | None = None,
    sheet: str | None = None,
    code_page: str | None = None,
) -> Table:
    """Read the columns. An optional "name" is text, and x and y alone need no header."""
    given = given or {}

    def choose(names: list[str]) -> list[str]:
        numbers = [key for key in (*required, *optional) if key in names and key != "name"]
        return numbers if set(required) <= set(names) else []

    *most, last = (repr(given[k]) if k in given else k for k in dict.fromkeys([*required, *given]))
    expected = f"{', '.join(most)} and {last}"
    advice = ""
    if "head" in required:
        expected += " (for other names, set observations.columns)"
        advice = ", or name it in observations.columns"
    table = read_table(
        path,
        choose,
        expected,
        naming=Columns(str(path), required, optional, given, advice),
        texts=["name"],
        sheet=sheet,
        code_page=code_page or CODE_PAGE,
        unnamed=required if len(required) == 2 else (),
        most_rows=most_rows,
    )
    for names in table.texts.values():
        names[:] = map(plain_name, names)
    return table


def whole_columns(path: Path, table: Table, keys: Sequence[str]) -> Array:
    """The columns side by side, where no value may be missing."""
    values = np.column_stack([table.columns[key] for key in keys])
    missing = np.argwhere(np.isnan(values))
    if len(missing):
        row, column = missing[0]
        raise InputError(f"{path}, line {table.lines[row]}: {keys[column]} is missing")
    if not len(values):
        raise InputError(f"{path}: there are no rows under the column names")
    return values


def row_places(path: Path, lines: Sequence[int]) -> list[str]:
    """Where each row stood, for messages."""
    return [f"{path}, line {line}" for line in lines]


def read_wells(path: Path) -> tuple[list[Well], list[str]]:
    """Columns x, y, rate, and optionally radius and name; and where each well stood."""
    table = read_columns(path, ("x", "y", "rate"), ("radius", "name"), MOST_WELLS)
    numbers = whole_columns(path, table, ("x", "y", "rate"))
    places = row_places(path, table.lines)
    radii = table.columns.get("radius", np.full(len(places), np.nan))
    bad = (radii <= 0) | (radii > LARGEST) | (np.abs(numbers).max(axis=1) > LARGEST)
    if bad.any():
        raise InputError(
            f"{places[np.argmax(bad)]}: the radius is not positive, or a number is absurdly large"
        )
    return wells_of({**table.columns, **table.texts}), places


def read_points(path: Path, noun: str) -> tuple[Points, list[str]]:
    """Columns x, y and optionally name; and where each point stood."""
    table = read_columns(path, ("x", "y"), ("name",), MOST_POINTS)
    coordinates = whole_columns(path, table, ("x", "y"))
    return name_points(coordinates, table.texts.get("name"), noun), row_places(path, table.lines)
