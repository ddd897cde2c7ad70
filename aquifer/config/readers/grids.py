"""This reads values over the site from tables of points, and from the fields of a layer."""

import numpy as np
import shapely

from aquifer._support.intake.kappa import Aquifer
from aquifer._support.intake.missing import marks_text, without_marks
from aquifer.base import Array, InputError
from aquifer.config.readers.layers import MapLayer
from aquifer.config.readers.outlines import Drawn
from aquifer.config.readers.reading import Reading, system_of
from aquifer.config.readers.tables import check_whole, other_titles, read_columns
from aquifer.config.schema.varying import PropertySection
from aquifer.site.properties.quantities import chosen_title, in_site_units
from aquifer.site.properties.raster import as_raster
from aquifer.site.shapes.outline import rings_of
from stein_cf.io import Numbers

MOST_GRID_ROWS = 200_000


def read_cloud(
    section: PropertySection, quantity: str, aquifer: Aquifer, reading: Reading
) -> tuple[Array, Array]:
    """Return the points of a table or a layer, and their values in the site's units, or NaN."""
    file = str(section.file)
    titles = other_titles(file, MOST_GRID_ROWS, reading)
    given = {"value": chosen_title(file, titles, quantity, section.column, aquifer)}
    table, system = read_columns(
        file, ("x", "y", "value"), (), MOST_GRID_ROWS, given, preferred=reading.place_titles
    )
    table = table.without(np.isnan(np.fmax.reduce(list(table.columns.values()))), "no numbers")
    check_whole(table, ("x", "y"))
    reading.record(table)
    values, title, name = table.columns["value"], table.titles["value"], table.path.name
    if np.isnan(values).all():
        raise InputError(f"{file}: {title!r} has no value in any row")
    if np.isnan(values).any():
        reading.note(
            f"{title!r} in {name} has no value in {np.isnan(values).sum()} of {len(values)} rows. "
            "There it takes that of `elsewhere`, or else of the rows round about."
        )
    points = reading.table_points(table, system)
    return points, in_site_units(values, title, quantity, name, reading, aquifer, section.log)


def read_cells(file: str, reading: Reading) -> Drawn:
    """Return the ground that a grid's cells cover, given a table of their centres."""
    table, system = read_columns(file, ("x", "y"), (), MOST_GRID_ROWS)
    check_whole(table, ("x", "y"))
    reading.record(table)
    x, y = table.columns["x"], table.columns["y"]
    grid = as_raster(file, x, y, np.ones(len(x)))
    if np.isfinite(grid.values).sum() > len(x):
        raise InputError(f"{file}: its points are on no grid along x and y; give domain.outline")
    across, up = grid.borders
    row, column = np.nonzero(np.isfinite(grid.values))
    cells = shapely.box(across[column], up[row], across[column + 1], up[row + 1])
    parts = shapely.get_parts(shapely.union_all(cells).simplify(0))
    if len(parts) > 1:
        x, y = min(parts, key=shapely.area).centroid.coords[0]
        raise InputError(f"{file}: the cells at ({x:.10g}, {y:.10g}) are cut off from the rest")
    return Drawn(file, [[rings_of(parts[0])]], system or system_of(table))


def field_values(
    layer: MapLayer,
    quantity: str,
    column: str | None,
    reading: Reading,
    aquifer: Aquifer | None = None,
) -> tuple[Array, str]:
    """Return a number or NaN for each feature, in the field's own unit, and the field's title."""
    titles = list(dict.fromkeys(key for feature in layer.features for key in feature.fields))
    title = chosen_title(layer.path, titles, quantity, column, aquifer or Aquifer())
    numbers = Numbers(f"{layer.path}, feature")
    for feature in layer.features:
        numbers.add(feature.fields.get(title, ""), feature.number, title)
    values, marks = without_marks(numbers.settle(""))
    if marks:
        reading.note(
            f"In {title!r} of {layer.path.name}, {marks_text(marks)} was taken for no value."
        )
    return values, title
