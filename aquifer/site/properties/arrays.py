"""This takes a grid from Python: three arrays, a table of points, or an xarray DataArray."""

from typing import Any, NamedTuple

from aquifer._support.arguments import as_array
from aquifer._support.intake.columns import has_columns, is_table, table_columns
from aquifer._support.intake.missing import without_marks
from aquifer.base import Array, InputError

GRID_NAME = "a Property's grid"


class GivenGrid(NamedTuple):
    """This holds a grid as it was given, with NaN for each missing value.

    `titles` has one for x, for y and for the values, each with any unit. The `marks` are those for
    a missing value that were found, though none was declared.
    """

    x: Array
    y: Array
    values: Array
    titles: tuple[str, str, str] = ("x", "y", "value")
    marks: tuple[float, ...] = ()


def is_grid(given: Any) -> bool:
    three_arrays = isinstance(given, tuple) and len(given) == 3 and hasattr(given[0], "__len__")
    return three_arrays or is_table(given) or hasattr(given, "dims")


def as_given_grid(given: Any) -> GivenGrid:
    if hasattr(given, "dims"):
        if set(given.squeeze().dims) != {"x", "y"} or not {"x", "y"} <= set(given.coords):
            raise InputError(f"{GRID_NAME} needs the coordinates x and y, but has {given.dims}")
        values, marks = array_values(given.squeeze().transpose("y", "x"))
        titles = (array_title(given["x"]), array_title(given["y"]), array_title(given))
        return GivenGrid(
            as_array("x", given["x"]), as_array("y", given["y"]), values, titles, marks
        )
    if is_table(given):
        others = [t for t in map(str, given) if not any(has_columns({t: 0}, k) for k in "xy")]
        named = {"value": others[0]} if len(others) == 1 else {}
        if not (named or has_columns(given, "value")):
            raise InputError(
                f"{GRID_NAME} needs the columns x, y and one more, or one called value"
            )
        table = table_columns(GRID_NAME, given, ("x", "y"), ("value",), named)
        x, y, values = (table.columns[key] for key in ("x", "y", "value"))
        return GivenGrid(
            x, y, values, (table.titles["x"], table.titles["y"], table.titles["value"])
        )
    values, marks = array_values(given[2])
    return GivenGrid(as_array("x", given[0]), as_array("y", given[1]), values, marks=marks)


def array_values(given: Any) -> tuple[Array, tuple[float, ...]]:
    """Return an array's values, and any undeclared marks. A packed DataArray is unpacked."""
    try:
        values, marks = without_marks(given)
    except (TypeError, ValueError):
        raise InputError(f"{GRID_NAME}: the values must be an array of numbers") from None
    attributes = getattr(given, "attrs", {})
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0), tuple(
        marks
    )


def array_title(array: Any) -> str:
    """Return a DataArray's name, with any unit that its attributes state."""
    name = str(array.name or array.attrs.get("long_name") or "value")
    unit = str(array.attrs.get("units", array.attrs.get("unit", ""))).strip()
    return name if unit in ("", "1", "-") else f"{name} ({unit})"
