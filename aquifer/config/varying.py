"""This turns a key that may vary over the site into a number, a prior or a `Property`."""

from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from aquifer.base import Array, InputError
from aquifer.config.readers.grids import field_values, is_kappa, is_raster, read_cloud, read_raster
from aquifer.config.readers.layers import read_layer
from aquifer.config.readers.outlines import read_zones, written_out
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.section import Uncertain
from aquifer.config.schema.varying import PropertySection
from aquifer.priors.distributions import Gaussian, LogNormal, TruncatedGaussian, Uniform
from aquifer.site.domain import Domain
from aquifer.site.properties.property import Property
from aquifer.site.shapes.zones import MOST_ZONES
from aquifer.site.values import Value
from stein_cf.io import table_text


def build_value(given: Any) -> Value:
    """Return a number as it is, or the prior that stands in its place, or a list of those."""
    if isinstance(given, list):
        return [build_value(each) for each in given]
    if not isinstance(given, Uncertain):
        return given
    if given.median and given.factor:
        return LogNormal(given.median, given.factor)
    if given.mean is None or given.sd is None:
        return Uniform(*given.bounds or ())
    if given.bounds:
        return TruncatedGaussian(given.mean, given.sd, *given.bounds)
    return Gaussian(given.mean, given.sd)


def build_varying(given: Any, key: str, site: Domain, reading: Reading) -> tuple[Value, Any]:
    """Return the value, and the key that the result will store. `reading` keeps a copy of
    any grid.
    """
    if not isinstance(given, str | PropertySection):
        return build_value(given), given
    section = PropertySection(file=given) if isinstance(given, str) else given
    zones = read_zones(section.zones, reading, f"{key}.zones") if section.zones else []
    values = build_value(section.values)
    changes: dict[str, Any] = {"column": None, "log": None}
    if section.file:
        layer = None if is_raster(section.file) else read_layer(section.file)
        if layer and any(shapely.get_dimensions(each.geometry) == 2 for each in layer.features):
            return build_varying(_from_polygons(section, key, site, reading), key, site, Reading())
        values = _from_grid(section, key, site, reading)
        changes["file"] = f"{key.rpartition('.')[2]}_grid.csv"
        reading.copies[changes["file"]] = table_text(("x", "y", "value"), np.column_stack(values))
    try:
        found = Property(
            values,
            zones=zones,
            multipliers=build_value(section.multipliers),
            elsewhere=build_value(section.elsewhere),
        )
    except InputError as error:
        raise InputError(
            f"{key}: {str(error).replace('a Property', section.file or 'it')}"
        ) from None
    changes["zones"] = list(map(written_out, zones)) or None
    return found, section.model_copy(update=changes)


def _from_grid(
    section: PropertySection, key: str, site: Domain, reading: Reading
) -> tuple[Array, Array, Array]:
    assert section.file
    if is_raster(section.file):
        known = isinstance(section.elsewhere, float) and not section.log
        points, values = read_raster(
            section.file, site, build_value(section.elsewhere) if known else None, reading
        )
        title = ""
    else:
        (points, values), title = read_cloud(
            section.file, key.rpartition(".")[2], section.column, reading
        )
    return points[:, 0], points[:, 1], _logarithms_if_asked(values, title, section, key, reading)


def _from_polygons(
    section: PropertySection, key: str, site: Domain, reading: Reading
) -> PropertySection:
    """Restate a file of polygons as zones and their values. Features off the site are left out."""
    layer = read_layer(str(section.file))
    assert layer and section.file
    if section.zones or section.multipliers is not None:
        raise InputError(
            f"{key}: the polygons of {layer.path.name} are zones already. To learn their values, "
            "name the file as zones, and give a prior for each in values"
        )
    shapes = read_zones(section.file, reading, f"{key}.zones")
    if len(shapes) != len(layer.features):
        raise InputError(f"{layer.path}: not every feature is a polygon; pick those that are")
    values, title = field_values(layer, key.rpartition(".")[2], section.column, reading)
    on_site = shapely.area(shapely.intersection(shapes, site.polygon)) > 1e-9 * site.polygon.area
    if not on_site.any():
        raise InputError(f"{layer.path}: no polygon is on the site. Check its coordinate system")
    shapes = list(compress(shapes, on_site))
    values = _logarithms_if_asked(values[on_site], title, section, key, reading)
    # There are too many polygons, so we merge those that have the same value.
    if len(values) > MOST_ZONES:
        values, group = np.unique(values, return_inverse=True)
        shapes = [
            shapely.union_all(np.array(shapes)[group == n])
            for n in range(len(values))[: MOST_ZONES + 1]
        ]
    if len(values) > MOST_ZONES:
        raise InputError(
            f"{layer.path}: it has {len(values)} different values, and the limit is {MOST_ZONES}. "
            "Give a raster, or the polygons' centres as points"
        )
    zones = list(map(written_out, shapes))
    return PropertySection(values=values.tolist(), zones=zones, elsewhere=section.elsewhere)


def _logarithms_if_asked(
    values: Array, title: str, section: PropertySection, key: str, reading: Reading
) -> Array:
    """Take logarithms if `log` is set.

    By default it is, for a field's mean in a column named kappa.
    """
    name = Path(str(section.file)).name
    if not (key == "field.mean" and is_kappa(title) if section.log is None else section.log):
        return values
    if np.any(values <= 0):
        raise InputError(
            f"{name}: it has the value {values[values <= 0][0]:g}, and kappa must be positive. "
            f"Empty such cells; or if these are logarithms already, set {key}.log = false"
        )
    reading.note(f"{key} is the natural logarithm of {title or 'the values'} in {name}.")
    return np.log(values)
