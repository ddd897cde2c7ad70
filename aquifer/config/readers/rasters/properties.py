"""This turns a raster into a property's grid, or into zones."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from aquifer._support.intake.kappa import Aquifer, is_plain_kappa
from aquifer.base import Array, InputError, Mask
from aquifer.config.readers.rasters.files import CUT_SUFFIX, open_raster
from aquifer.config.readers.rasters.pixels import window_over
from aquifer.config.readers.rasters.warping import (
    Cut,
    Rule,
    cut_out,
    read_cut,
)
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.varying import PropertySection
from aquifer.site import crs
from aquifer.site.domain import Domain
from aquifer.site.properties.property import tell_of_gaps
from aquifer.site.properties.quantities import in_site_units
from aquifer.site.properties.raster import Raster, fill_gaps
from aquifer.site.shapes.outline import MOST_VERTICES
from aquifer.site.shapes.zones import MOST_ZONES
from stein_cf.base import listed


def cut_for(
    section: PropertySection,
    quantity: str,
    site: Domain,
    reading: Reading,
    *,
    in_place: bool = False,
) -> Cut:
    """Read the part of a section's raster that is over the site. The `quantity` may be "zones"."""
    path = Path(str(section.file))
    if path.suffix == CUT_SUFFIX:
        cut = read_cut(path)
        reading.note(*cut.notes)
        return cut
    with open_raster(path, section.column, in_place=in_place) as file:
        rules: dict[str, Rule] = {"zones": "code", "recharge": "total"}
        is_plain = quantity == "mean" and is_plain_kappa(file.title)
        takes_logarithm = is_plain if section.log is None else section.log
        rule = rules.get(quantity, "logarithm" if takes_logarithm else "level")
        return cut_out(window_over(file, site, reading), rule, site, reading)


def read_raster(
    section: PropertySection, quantity: str, site: Domain, aquifer: Aquifer, reading: Reading
) -> tuple[Array, Array]:
    """Return the centres of pixels over the site, and their values in the site's units, or NaN."""
    cut = cut_for(section, quantity, site, reading)
    x, y = cut.axes
    if Raster(x, y, cut.values).share_covered(site.polygon) <= 1e-9:
        raise InputError(f"{cut.name}: none of its pixels on the site has a value")
    values = in_site_units(cut.values, cut.title, quantity, cut.name, reading, aquifer, section.log)
    if isinstance(section.elsewhere, float):
        values = np.where(
            cut.known < 1, cut.known * values + (1 - cut.known) * section.elsewhere, values
        )
    elif cut.pixel > 1.5 * (x[1] - x[0]):
        # A grid may lack a pixel or two at its edge, and those are the file's, which are larger.
        values = _with_small_gaps_filled(Raster(x, y, values), cut, site, reading)
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), values.ravel()


def read_coded_zones(file: str, site: Domain, reading: Reading) -> list[shapely.Geometry]:
    """Return a zone for each code that a raster has on the site, from the lowest code up."""
    cut = cut_for(PropertySection(file=file), "zones", site, reading)
    codes = np.unique(cut.values[np.isfinite(cut.values)])
    if len(codes) > MOST_ZONES or np.any(codes % 1):
        raise InputError(
            f"{cut.name}: it has {len(codes)} different values round the site, and a raster of "
            f"zones has at most {MOST_ZONES} whole numbers. To use the values themselves, name it "
            "as file"
        )

    def located(pixels: Array) -> Array:
        points = pixels @ cut.transform[:, :2].T + cut.transform[:, 2]
        return (
            crs.transform(points, cut.system, str(reading.working), cut.name)
            if cut.system
            else points
        )

    zones = {}
    for code in codes:
        shape = _pixel_polygons(cut.values == code)
        # Neighbours must bend alike in another projection, so every side has a vertex at each
        # pixel.
        zone = shapely.transform(shape.segmentize(1.001) if cut.system else shape, located)
        if (zone & site.polygon).area > 1e-9 * site.polygon.area:
            zones[f"{code:.0f}"] = zone
    if not zones:
        raise InputError(f"{cut.name}: none of its pixels on the site has a value")
    if shapely.get_num_coordinates(list(zones.values())).sum() > MOST_VERTICES:
        raise InputError(
            f"{cut.name}: its zones have over {MOST_VERTICES:,} corners. Remove their specks, or "
            "give each pixel its value and name the raster as file"
        )
    reading.note(
        f"The zones of {cut.name} are its codes, in this order: {listed(list(zones), 100)}."
    )
    return list(zones.values())


def _with_small_gaps_filled(raster: Raster, cut: Cut, site: Domain, reading: Reading) -> Array:
    from scipy.ndimage import distance_transform_edt

    spacings = raster.y[1] - raster.y[0], raster.x[1] - raster.x[0]
    is_near = distance_transform_edt(np.isnan(raster.values), spacings) <= 1.5 * cut.pixel
    filled = replace(raster, values=np.where(is_near, fill_gaps(raster.values), np.nan))
    share = filled.share_covered(site.polygon) - raster.share_covered(site.polygon)
    tell_of_gaps(cut.name, share, reading)
    return filled.values


def _pixel_polygons(is_wanted: Mask) -> shapely.Geometry:
    """Return the ground that some pixels cover, in columns and rows."""
    changes = np.diff(is_wanted.astype(int), axis=1, prepend=0, append=0)
    (row, first), (_, last) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    runs = shapely.box(first, row, last, row + 1)
    return shapely.union_all(runs).simplify(0)
