"""This reads tables of places, from files or from the points of a layer."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from aquifer._support.arguments import LARGEST
from aquifer._support.intake.columns import (
    TEXTS,
    FrameColumns,
    HeaderNames,
    has_columns,
    label_key,
    mark_missing,
    plain_name,
)
from aquifer._support.intake.missing import without_marks
from aquifer._support.intake.titles import bare_name, is_depth
from aquifer.base import Array, InputError
from aquifer.config.readers.layers import MapLayer, read_layer
from aquifer.config.readers.reading import Reading
from aquifer.site.points import MOST_POINTS, Points, name_points
from aquifer.site.wells import MOST_WELLS, Well, wells_of
from stein_cf.io import CODE_PAGE, MOST_BYTES, Row, Sheet, Table, read_table


def read_columns(
    file: str,
    required: Sequence[str],
    optional: Sequence[str],
    most_rows: int,
    given: Mapping[str, str] | None = None,
    *,
    preferred: Mapping[str, str] | None = None,
    noted: Sequence[str] = (),
    sheet: str | None = None,
    code_page: str | None = None,
    most_bytes: int = MOST_BYTES,
) -> tuple[Table, str | None]:
    """Return a table, and any coordinate system that its file states. x and y alone need
    no header.

    `given` and `preferred` are as for `HeaderNames`. The `noted` columns are read as text, for
    checks. Every mark for a missing value becomes NaN.
    """
    given = dict(given or {})
    layer = read_layer(file)
    path = layer.path if layer else Path(file)
    of_heads = "head" in required or "depth" in required
    advice = ", or name it in observations.columns" if of_heads else ""
    columns = HeaderNames(
        str(path),
        required,
        [*optional, *noted],
        given,
        advice,
        degrees=True,
        preferred=preferred or {},
    )

    def choose(names: list[str]) -> list[str]:
        numbers = [key for key in (*required, *optional) if key in names and key not in TEXTS]
        return numbers if set(required) <= set(names) else []

    *most, last = (repr(given[k]) if k in given else k for k in dict.fromkeys([*required, *given]))
    table = read_table(
        path,
        choose,
        f"{', '.join(most)} and {last}" if most else f"{last}, beside places or water levels",
        most_bytes,
        naming=columns,
        diagnose=lambda titles: _what_is_missing(columns, titles, of_heads),
        texts=TEXTS,
        noted=noted,
        sheet=as_sheet(layer, _point_rows(layer)) if layer else sheet,
        code_page=code_page or CODE_PAGE,
        unnamed=required if len(required) == 2 else (),
        most_rows=most_rows,
    )
    titles = [*table.titles.values(), *table.ignored]
    # A row of units under the titles has shown that the heads are depths.
    if "head" not in given and is_depth(table.titles.get("head", "")):
        raise InputError(f"{path}: it has no heads{_what_is_missing(columns, titles, of_heads)}")
    table.doubts.extend(layer.doubts if layer else ())
    return screened(table), layer.crs if layer else None


def screened(table: Table) -> Table:
    """Put NaN in place of a table's marks for a missing value, and make its texts printable."""
    mark_missing(table.columns)
    for cells in table.texts.values():
        cells[:] = map(plain_name, cells)
    return table


def noted_numbers(table: Table, key: str) -> Array:
    """Return the first number in each cell of a noted column, as in "12-15 m", or else NaN."""
    cells = table.texts.get(key, [""] * len(table.lines))
    found = (re.search(r"-?\d+([.,]\d+)?", cell) for cell in cells)
    return without_marks([float(each[0].replace(",", ".")) if each else np.nan for each in found])[
        0
    ]


def other_titles(file: str, most_rows: int, reading: Reading) -> list[str]:
    """Return the titles of a table's columns, except x and y."""
    table, _ = read_columns(file, ("x", "y"), (), most_rows, preferred=reading.place_titles)
    return table.ignored


def as_sheet(layer: MapLayer, rows: list[Row]) -> Sheet:
    name = "" if layer.name == layer.path.stem else layer.name
    return Sheet(lambda: iter(rows), name=name, noun="feature")


def check_whole(table: Table, keys: Sequence[str]) -> None:
    """Refuse a table in which any value of these columns is missing."""
    missing = np.argwhere(np.isnan(np.column_stack([table.columns[key] for key in keys])))
    if len(missing):
        row, column = missing[0]
        raise InputError(
            f"{table.places[row]}: {keys[column]} is missing, or is a mark such as -9999"
        )
    if not table.lines:
        raise InputError(f"{table.path}: there are no rows under the column names")


def read_wells(file: str, reading: Reading) -> tuple[list[Well], list[str]]:
    """Read the columns x, y, rate, and any radius and name.

    Also return each well's place in the file.
    """
    required, titles = ("x", "y", "rate"), reading.place_titles
    table, system = read_columns(file, required, ("radius", "name"), MOST_WELLS, preferred=titles)
    check_whole(table, required)
    reading.record(table)
    points = reading.table_points(table, system)
    bad = np.nanmax(np.abs(list(table.columns.values())), axis=0) > LARGEST
    bad |= table.columns.get("radius", 1) <= 0
    if bad.any():
        raise InputError(
            f"{table.places[np.argmax(bad)]}: the radius is not positive, or a number is absurdly "
            "large"
        )
    columns = table.columns | {key: np.array(each, object) for key, each in table.texts.items()}
    return wells_of(
        points, FrameColumns(table.path.name, columns, table.titles), reading
    ), table.places


def read_points(file: str, noun: str, reading: Reading) -> tuple[Points, list[str]]:
    """Read the columns x, y and any name. Also return each point's place in the file.

    A row that repeats an earlier one's name and place, as in a table of readings, is skipped.
    """
    table, system = read_columns(
        file, ("x", "y"), ("name",), MOST_POINTS, preferred=reading.place_titles
    )
    check_whole(table, ("x", "y"))
    names = table.texts.get("name", [])
    rows = list(zip(map(label_key, names), table.columns["x"], table.columns["y"], strict=False))
    # A named point that is listed twice counts once. A well is kept twice, since synthetic data
    # then have two readings there.
    if noun != "well" and names:
        first = dict[tuple, int]()
        is_repeat = [bool(row[0]) and first.setdefault(row, at) < at for at, row in enumerate(rows)]
        table = table.without(np.array(is_repeat), "a repeat")
    reading.record(table)
    coordinates = reading.table_points(table, system)
    return name_points(coordinates, table.texts.get("name"), noun), table.places


def _what_is_missing(columns: HeaderNames, titles: list[str], of_heads: bool) -> str:
    """Return the end of the message for a file with no header that fits."""
    missing = columns.missing(titles)
    text = f". No column is {' or '.join(missing)}" if titles and missing else ""
    if text and all(HeaderNames("", [key], ())(titles).count(key) for key in ("time", "drawdown")):
        return f"{text}. For drawdowns against time, use `aquifer init --pumping-test`"
    if not (of_heads and text):
        return text
    depths = [title for title in titles if is_depth(title)]
    if "head" in missing and "head" not in columns.given and depths:
        return text + (
            f". {depths[0]!r} is a depth, and a head is an elevation. To subtract it from the "
            f'elevation of its datum, set observations.columns = {{ depth = "{depths[0]}", datum = '
            '"..." }; if another column is the head, name that'
        )
    key = missing[0]
    alike = [t for t in titles if re.match(rf"{key}|wl(?![a-z])|waterlevel", bare_name(t))]
    if len(alike) > 1 and key == "head":
        text += f". There are {len(alike)} that could be, and a steady model takes one"
    example = alike[-1] if alike and key == "head" else "..."
    return text + f'. Name it, as in observations.columns = {{ {key} = "{example}" }}'


def _point_rows(layer: MapLayer) -> list[Row]:
    """Return a row for each point, with its x and y and its feature's other fields."""
    every = dict.fromkeys(key for feature in layer.features for key in feature.fields)
    keys = [k for k in every if not (has_columns({k: 0}, "x") or has_columns({k: 0}, "y"))]
    rows = [Row(0, ["x", "y", *keys])]
    for feature in layer.features:
        if shapely.get_dimensions(feature.geometry) > 0:
            raise InputError(
                f"{layer.path}, feature {feature.number}: it is a line or a polygon, and points "
                "are needed"
            )
        places = [list(map(repr, xy)) for xy in shapely.get_coordinates(feature.geometry).tolist()]
        fields = [feature.fields.get(key, "") for key in keys]
        rows += [Row(feature.number, [*place, *fields]) for place in places or [["", ""]]]
    return rows
