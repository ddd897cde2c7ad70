"""This turns a key that may vary over the site into a number, a prior or a `Property`."""

from itertools import compress
from typing import Any

import numpy as np
import shapely

from aquifer._support.intake.kappa import Aquifer
from aquifer.base import InputError
from aquifer.config.readers.grids import field_values, read_cloud
from aquifer.config.readers.layers import read_layer
from aquifer.config.readers.outlines import read_zones, written_out
from aquifer.config.readers.rasters.files import is_raster
from aquifer.config.readers.rasters.properties import read_raster
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.section import Uncertain
from aquifer.config.schema.varying import PropertySection
from aquifer.priors.distributions import Gaussian, LogNormal, TruncatedGaussian, Uniform
from aquifer.site.domain import Domain
from aquifer.site.properties.property import LARGEST_GAP, Property
from aquifer.site.properties.quantities import in_site_units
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


def build_varying(
    given: Any, key: str, site: Domain, reading: Reading, aquifer: Aquifer | None = None
) -> tuple[Value, Any]:
    """Return the value, and the key that the result will store. `reading` keeps a copy of
    any grid. For a field's mean, the `aquifer` says what kappa is.
    """
    quantity, aquifer = key.rpartition(".")[2], aquifer or Aquifer()
    if not isinstance(given, str | PropertySection):
        return build_value(given), given
    section = PropertySection(file=given) if isinstance(given, str) else given
    zones = read_zones(section.zones, reading, f"{key}.zones", site) if section.zones else []
    values = build_value(section.values)
    changes: dict[str, Any] = {"column": None, "log": None}
    if section.file:
        layer = None if is_raster(section.file) else read_layer(section.file)
        if layer and any(shapely.get_dimensions(each.geometry) == 2 for each in layer.features):
            zoned = _from_polygons(section, key, site, aquifer, reading)
            return build_varying(zoned, key, site, Reading())
        if is_raster(section.file):
            points, grid = read_raster(section, quantity, site, aquifer, reading)
        else:
            points, grid = read_cloud(section, quantity, aquifer, reading)
        values = (*points.T, grid)
        changes["file"] = f"{quantity}_grid.csv"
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


def _from_polygons(
    section: PropertySection, key: str, site: Domain, aquifer: Aquifer, reading: Reading
) -> PropertySection:
    """Restate a file of polygons as zones and their values.

    Features that are off the site are left out. So are those with no value, which `elsewhere`
    fills.
    """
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
    quantity = key.rpartition(".")[2]
    values, title = field_values(layer, quantity, section.column, reading, aquifer)
    areas = shapely.area(shapely.intersection(shapes, site.polygon)) / site.polygon.area
    if not (areas > 1e-9).any():
        raise InputError(f"{layer.path}: no polygon is on the site. Check its coordinate system")
    gaps = np.where(np.isnan(values), areas, 0)
    kept = (areas > 1e-9) & ~np.isnan(values)
    if not kept.any() or (gaps.sum() > LARGEST_GAP and section.elsewhere is None):
        feature = layer.features[np.argmax(gaps)]
        raise InputError(
            f"{layer.path}, feature {feature.number}: {title} is "
            f"{feature.fields.get(title, '')!r}, which stands for no value. Fill it in, or give "
            f"the value there as {key}.elsewhere"
        )
    shapes = list(compress(shapes, kept))
    name = layer.path.name
    values = in_site_units(values[kept], title, quantity, name, reading, aquifer, section.log)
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
