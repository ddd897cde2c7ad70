"""This reads tables of places, from files or from the points of a layer."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from aquifer._support.arguments import LARGEST
from aquifer._support.columns import (
    TEXTS,
    HeaderNames,
    bare_name,
    has_columns,
    is_depth,
    plain_name,
)
from aquifer._support.units import SMALL_UNITS, length_unit, rate_factor, rate_unit
from aquifer.base import Array, InputError
from aquifer.config.readers.layers import MapLayer, read_layer
from aquifer.config.readers.reading import Reading
from aquifer.site.points import MOST_POINTS, Points, name_points
from aquifer.site.wells import MOST_WELLS, Well, wells_of
from stein_cf.io import CODE_PAGE, Row, Sheet, Table, read_table


def read_columns(
    file: str,
    required: Sequence[str],
    optional: Sequence[str],
    most_rows: int,
    given: Mapping[str, str] | None = None,
    sheet: str | None = None,
    code_page: str | None = None,
) -> tuple[Table, str | None]:
    """Return a table, and any coordinate system that its file states. x and y alone need
    no header.
    """
    given = dict(given or {})
    layer = read_layer(file)
    path = layer.path if layer else Path(file)
    of_heads = "head" in required or "depth" in required
    advice = ", or name it in observations.columns" if of_heads else ""
    columns = HeaderNames(str(path), required, optional, given, advice, degrees=True)

    def choose(names: list[str]) -> list[str]:
        numbers = [key for key in (*required, *optional) if key in names and key not in TEXTS]
        return numbers if set(required) <= set(names) else []

    *most, last = (repr(given[k]) if k in given else k for k in dict.fromkeys([*required, *given]))
    table = read_table(
        path,
        choose,
        f"{', '.join(most)} and {last}",
        naming=columns,
        diagnose=lambda titles: _what_is_missing(columns, titles, of_heads),
        texts=TEXTS,
        sheet=as_sheet(layer, _point_rows(layer)) if layer else sheet,
        code_page=code_page or CODE_PAGE,
        unnamed=required if len(required) == 2 else (),
        most_rows=most_rows,
    )
    titles = [*table.titles.values(), *table.ignored]
    # A row of units under the titles has shown that the heads are depths.
    if "head" not in given and is_depth(table.titles.get("head", "")):
        raise InputError(f"{path}: it has no heads{_what_is_missing(columns, titles, of_heads)}")
    for names in table.texts.values():
        names[:] = map(plain_name, names)
    if layer is None:
        return table, None
    table.doubts.extend(layer.doubts)
    return table, layer.crs


def other_titles(file: str, most_rows: int) -> list[str]:
    """Return the titles of a table's columns, except x and y."""
    return read_columns(file, ("x", "y"), (), most_rows)[0].ignored


def as_sheet(layer: MapLayer, rows: list[Row]) -> Sheet:
    name = "" if layer.name == layer.path.stem else layer.name
    return Sheet(lambda: iter(rows), name=name, noun="feature")


def check_whole(table: Table, keys: Sequence[str]) -> None:
    """Refuse a table in which any value of these columns is missing."""
    missing = np.argwhere(np.isnan(np.column_stack([table.columns[key] for key in keys])))
    if len(missing):
        row, column = missing[0]
        raise InputError(f"{table.places[row]}: {keys[column]} is missing")
    if not table.lines:
        raise InputError(f"{table.path}: there are no rows under the column names")


def read_wells(file: str, reading: Reading) -> tuple[list[Well], list[str]]:
    """Read the columns x, y, rate, and any radius and name.

    Also return each well's place in the file.
    """
    table, system = read_columns(file, ("x", "y", "rate"), ("radius", "name"), MOST_WELLS)
    check_whole(table, ("x", "y", "rate"))
    reading.record(table)
    x, y = reading.table_points(table, system).T
    rates = _rates(table, reading)
    radii = _radii(table, reading)
    bad = (radii <= 0) | (radii > LARGEST) | (np.abs([x, y, rates]).max(axis=0) > LARGEST)
    if bad.any():
        raise InputError(
            f"{table.places[np.argmax(bad)]}: the radius is not positive, or a number is absurdly "
            "large"
        )
    return wells_of({"x": x, "y": y, "rate": rates, "radius": radii, **table.texts}), table.places


def read_points(file: str, noun: str, reading: Reading) -> tuple[Points, list[str]]:
    """Read the columns x, y and any name. Also return each point's place in the file."""
    table, system = read_columns(file, ("x", "y"), ("name",), MOST_POINTS)
    check_whole(table, ("x", "y"))
    reading.record(table)
    coordinates = reading.table_points(table, system)
    return name_points(coordinates, table.texts.get("name"), noun), table.places


def _rates(table: Table, reading: Reading) -> Array:
    """Return the rates in the site's units, if both those and the column's are known."""
    title = table.titles["rate"]
    unit = rate_unit(title)
    length, time = reading.units.get("length"), reading.units.get("time")
    if unit and length and time:
        factor = rate_factor(unit, length, time)
        if not np.isclose(factor, 1):
            reading.note(f"{title!r} in {table.path.name} was converted to {length}3/{time}.")
        return factor * table.columns["rate"]
    if unit and (unit[0] in ("l", "gal") or unit[1] in ("min", "h")):
        reading.warnings.append(
            f"{title!r} in {table.path.name} was taken as it stands, though a model is seldom in "
            "that unit. State units.length and units.time, and it is converted."
        )
    return table.columns["rate"]


def _radii(table: Table, reading: Reading) -> Array:
    if "radius" not in table.columns:
        return np.full(len(table.lines), np.nan)
    wanted = reading.units.get("length") or length_unit(table.titles["x"])
    if not wanted and length_unit(table.titles["radius"]) in SMALL_UNITS:
        reading.warnings.append(
            f"{table.titles['radius']!r} in {table.path.name} was taken to be in the unit of x and "
            "y. State units.length, and it is converted."
        )
    return reading.lengths(table, "radius", wanted)


def _what_is_missing(columns: HeaderNames, titles: list[str], of_heads: bool) -> str:
    """Return the end of the message for a file with no header that fits."""
    missing = columns.missing(titles)
    text = f". No column is {' or '.join(missing)}" if titles and missing else ""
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
    alike = [title for title in titles if bare_name(title).startswith((key, "wl", "waterlevel"))]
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
