"""This reads values over the site from rasters, tables of points, and the fields of polygons."""

import re
import warnings
from pathlib import Path

import numpy as np
import shapely

from aquifer._support.columns import bare_name
from aquifer._support.units import per_time
from aquifer.base import Array, InputError
from aquifer.config.readers.layers import MapLayer
from aquifer.config.readers.observations import is_no_data
from aquifer.config.readers.outlines import Drawn
from aquifer.config.readers.reading import Reading, system_of
from aquifer.config.readers.tables import check_whole, other_titles, read_columns
from aquifer.site.crs import crs_name, import_gis
from aquifer.site.domain import Domain
from aquifer.site.properties.raster import MOST_PIXELS, as_raster
from aquifer.site.shapes.outline import rings_of
from stein_cf.base import listed
from stein_cf.io import read_bytes, read_text

Cloud = tuple[Array, Array]  # A cloud is (n, 2) points, with a value or NaN for each.

RASTERS = (".asc", ".tif", ".tiff")
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
HEADER_KEY = re.compile(r"(?i)(?!nan$)[a-z]")  # This matches a key in the header of an ASCII grid.
MOST_GRID_ROWS = 200_000
# This many pixels over the site are two for each node of the finest solver.
MOST_PIXELS_KEPT = 100_000
# These are the titles that we look for. For the field's mean, kappa itself will do.
KAPPA = "kappa conductivity hydraulicconductivity hk kh k transmissivity t permeability"
VALUE_TITLES = {
    "bottom": "bottom botm bot base bottomelevation bedrock",
    "top": "top topelevation",
    "recharge": "recharge rch rech",
    "mean": f"mean logkappa lnkappa lnk lnt {KAPPA}",
}


def is_raster(file: str) -> bool:
    return Path(file).suffix.lower() in RASTERS


def chosen_title(file: object, titles: list[str], quantity: str, given: str | None) -> str:
    """Return the title that was `given`, or else one that is usual for the quantity, or the only
    one.
    """
    usual = [*VALUE_TITLES[quantity].split(), "value", "z"]
    wanted = [bare_name(given)] if given else usual
    found = [title for name in wanted for title in titles if bare_name(title) == name]
    if given and (exact := [title for title in titles if title.casefold() == given.casefold()]):
        return exact[0]
    if found or (len(titles) == 1 and not given):
        return (found or titles)[0]
    raise InputError(
        f"{file}: no column is {given or usual[0]!r}; it has {listed(titles, 12) or 'no values'}. "
        'Name one, as in { file = "...", column = "..." }'
    )


def is_kappa(title: str) -> bool:
    """Tell whether a column holds kappa itself, and not its logarithm."""
    return bare_name(title) in KAPPA.split()


def read_cloud(file: str, quantity: str, column: str | None, reading: Reading) -> tuple[Cloud, str]:
    """Read a table or a layer of points, in the site's units. Also return the column's title."""
    title = chosen_title(file, other_titles(file, MOST_GRID_ROWS), quantity, column)
    table, system = read_columns(file, ("x", "y", "value"), (), MOST_GRID_ROWS, {"value": title})
    table = table.without(np.isnan(np.fmax.reduce(list(table.columns.values()))), "no numbers")
    check_whole(table, ("x", "y"))
    reading.record(table)
    values = table.columns["value"]
    values[is_no_data(values)] = np.nan
    if np.isnan(values).any():
        reading.note(
            f"{title!r} in {table.path.name} has no value in {np.isnan(values).sum()} of "
            f"{len(values)} rows. There it takes that of `elsewhere`, or of the nearest row."
        )
    values = values * _unit_factor(table.titles["value"], table.path, quantity, reading)
    return (reading.table_points(table, system), values), title


def _unit_factor(title: str, file: Path, quantity: str, reading: Reading) -> float:
    if quantity in ("bottom", "top"):
        return reading.length_factor(title, file, reading.known_units.get("head"))
    if quantity == "recharge" or is_kappa(title):
        return reading.per_time_factor(title, file, 2 if per_time(title, "m2|ft2|gal") else 1)
    return 1.0


def read_cells(file: str, reading: Reading) -> Drawn:
    """Return the ground that a grid's cells cover, given a table of their centres."""
    table, system = read_columns(file, ("x", "y"), (), MOST_GRID_ROWS)
    check_whole(table, ("x", "y"))
    reading.record(table)
    x, y = table.columns["x"], table.columns["y"]
    grid = as_raster(file, x, y, np.ones(len(x)))
    across, up = grid.borders
    row, column = np.nonzero(np.isfinite(grid.values))
    if len(row) > len(x):
        raise InputError(f"{file}: its points are on no grid along x and y; give domain.outline")
    cells = shapely.box(across[column], up[row], across[column + 1], up[row + 1])
    parts = shapely.get_parts(shapely.union_all(cells).simplify(0))
    if len(parts) > 1:
        x, y = min(parts, key=shapely.area).centroid.coords[0]
        raise InputError(f"{file}: the cells at ({x:.10g}, {y:.10g}) are cut off from the rest")
    return Drawn(file, [[rings_of(parts[0])]], system or system_of(table))


def field_values(
    layer: MapLayer, quantity: str, column: str | None, reading: Reading
) -> tuple[Array, str]:
    """Return a value for each feature, in the site's units, and the title of its field."""
    titles = list(dict.fromkeys(key for feature in layer.features for key in feature.fields))
    title = chosen_title(layer.path, titles, quantity, column)
    values = []
    for feature in layer.features:
        text = feature.fields.get(title, "")
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
            raise InputError(
                f"{layer.path}, feature {feature.number}: {title} is {text!r}, and not a number"
            )
        values.append(float(text))
    return np.array(values) * _unit_factor(title, layer.path, quantity, reading), title


def read_raster(file: str, site: Domain, elsewhere: float | None, reading: Reading) -> Cloud:
    """Read the part of a raster over the site.

    A very fine one is averaged, which keeps its total.
    """
    path = Path(file)
    x, y, values, crs = (_from_ascii if path.suffix.lower() == ".asc" else _from_geotiff)(path)
    points = np.column_stack([x.ravel(), y.ravel()])
    located = reading.located(points, path.name, crs)
    reading.note(f"{path.name} is a raster of {values.shape[1]} by {values.shape[0]} pixels.")
    if np.array_equal(points, located) and np.all(x == x[0]) and np.all(y[:, 0] == y.T):
        raster = as_raster(file, x, y, values)
    else:
        # The raster is rotated, or in another projection, so we keep only its points near the site.
        margin = 0.05 * site.size + 3 * np.abs(located[1] - located[0]).max()
        near = np.all((located > site.extent[0] - margin) & (located < site.extent[1] + margin), 1)
        if near.sum() < 3:
            raise InputError(f"{path}: it does not reach the site. Check its coordinate system")
        kept = np.flatnonzero(near)
        kept = np.sort(np.random.default_rng(0).permutation(kept)[:MOST_PIXELS_KEPT])
        return located[kept], values.ravel()[kept]
    if elsewhere is not None:
        raster = raster.with_rest(elsewhere)
    raster = raster.over(site.polygon, MOST_PIXELS_KEPT)
    centres = np.stack(np.meshgrid(raster.x, raster.y), axis=-1).reshape(-1, 2)
    return centres, raster.values.ravel()


def _from_ascii(path: Path) -> tuple[Array, Array, Array, None]:
    """Read Esri's format, which has a few lines of a key and a number, then the rows from the
    north.
    """
    words = read_text(path).replace(",", ".").split()
    start = next(
        (at for at in range(0, len(words), 2) if not HEADER_KEY.match(words[at])), len(words)
    )
    try:
        header = {
            k.lower(): float(v) for k, v in zip(words[:start:2], words[1:start:2], strict=True)
        }
        values = np.array(words[start:], float).reshape(int(header["nrows"]), int(header["ncols"]))
        axes = []
        for axis, count in zip("xy", values.shape[::-1], strict=True):
            step = header.get(f"d{axis}") or header["cellsize"]
            first = header.get(f"{axis}llcenter")
            first = header[f"{axis}llcorner"] + step / 2 if first is None else first
            axes.append(first + step * np.arange(count))
    except KeyError as error:
        raise InputError(f"{path}: the header of this Esri ASCII grid lacks {error}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: it is no Esri ASCII grid of nrows by ncols numbers: {error}"
        ) from None
    values[values == header.get("nodata_value", -9999)] = np.nan
    x, y = np.meshgrid(axes[0], axes[1][::-1])
    return x, y, values, None


def _from_geotiff(path: Path) -> tuple[Array, Array, Array, str | None]:
    rasterio = import_gis("rasterio", f"{path}: reading it")
    contents = read_bytes(path)
    # GDAL would also open other formats, some of which name further files.
    if not contents.startswith(TIFF_SIGNATURES):
        raise InputError(f"{path}: it is damaged, or is no GeoTIFF")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.MemoryFile(contents) as memory,
            memory.open(driver="GTiff") as raster,
        ):
            if raster.width * raster.height > MOST_PIXELS or raster.count > 1:
                raise ValueError(f"the limits are one band, and {MOST_PIXELS:,} pixels")
            values = raster.read(1, masked=True).astype(float).filled(np.nan)
            values = values * raster.scales[0] + raster.offsets[0]
            a, b, c, d, e, f = raster.transform[:6]
            crs = raster.crs.to_wkt() if raster.crs else None
    except Exception as error:  # A damaged file can raise almost anything.
        raise InputError(f"{path}: cannot be read as a raster: {error}") from None
    row, column = np.indices(values.shape) + 0.5
    stated = crs_name(crs, str(path)) if crs else None
    return a * column + b * row + c, d * column + e * row + f, values, stated
