"""This opens a GeoTIFF or an Esri ASCII grid, so that any block of its pixels can be read."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from aquifer._support.intake.columns import titled
from aquifer._support.intake.missing import DECLARING
from aquifer.base import Array, InputError
from aquifer.config.readers.layers import sidecars
from aquifer.site.crs import LOCAL, crs_name, import_gis
from stein_cf.base import listed
from stein_cf.io import MOST_BYTES, read_bytes, read_text

CUT_SUFFIX = ".npz"  # A run keeps the part of a large raster that it needs in a file of this kind.
RASTERS = (".asc", ".tif", ".tiff", CUT_SUFFIX)
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
HEADER_KEY = re.compile(r"(?i)(?!nan$)[a-z]")  # This matches a key in the header of an ASCII grid.


@dataclass(frozen=True)
class RasterFile:
    """This is an open raster of `shape` (rows, columns).

    Attributes
    ----------
    transform
        The (2, 3) matrix that takes (column, row, 1) to (x, y). A pixel's corner is at whole
        numbers.
    read
        This takes a slice of rows and one of columns, and returns the values as they are stored.
    title
        The band's name and unit, as a column's title would have them. It may be empty.
    declared
        The file's own marks for a missing value.
    scale, offset
        A stored value stands for scale times itself, plus offset.
    """

    path: Path
    shape: tuple[int, int]
    transform: Array
    crs: str | None
    read: Callable[[slice, slice], Array]
    title: str = ""
    declared: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0


def is_raster(file: str) -> bool:
    return Path(file).suffix.lower() in RASTERS


def is_large(path: Path) -> bool:
    """Tell whether a raster is too large to be held in memory, and copied with a run."""
    return path.is_file() and path.stat().st_size > MOST_BYTES


@contextmanager
def open_raster(path: Path, band: str | None, *, in_place: bool = False) -> Iterator[RasterFile]:
    """Open one band of a raster, from a copy of its contents or else `in_place` on the disk."""
    beside = {Path(name).name: data for name, data in sidecars(path).items()}
    projection = next((v for k, v in beside.items() if k.lower().endswith(".prj")), b"")
    crs = _system_in(projection.decode("latin-1"), path)
    if path.suffix.lower() == ".asc" and not in_place:
        yield _from_ascii(path, crs)
        return
    rasterio = import_gis("rasterio", f"{path}: reading it")
    # GDAL would also open other formats, some of which name further files. So we name the driver.
    driver = "AAIGrid" if path.suffix.lower() == ".asc" else "GTiff"
    with (
        TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        rasterio.Env(GDAL_CACHEMAX=64 * 2**20, AAIGRID_DATATYPE="Float64"),
    ):
        source = path.absolute() if in_place else Path(folder, path.name)
        for name, data in () if in_place else [*beside.items(), (path.name, read_bytes(path))]:
            Path(folder, name).write_bytes(data)
        with source.open("rb") as file:
            if driver == "GTiff" and not file.read(4).startswith(TIFF_SIGNATURES):
                raise InputError(f"{path}: it is damaged, or is no GeoTIFF")
        with _as_damage(path):
            raster = rasterio.open(source, driver=driver)
        with raster:
            yield _from_gdal(path, raster, band, crs)


def _from_gdal(path: Path, raster: Any, band: str | None, beside: str | None) -> RasterFile:
    at = _band_number(path, raster, band)
    tags = raster.tags() | raster.tags(at + 1)
    lower_tags = {key.casefold(): value for key, value in tags.items()}
    name = raster.descriptions[at] or lower_tags.get("long_name", "")
    unit = raster.units[at] or lower_tags.get("units") or lower_tags.get("unit")

    def read(rows: slice, columns: slice) -> Array:
        with _as_damage(path):
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            return raster.read(at + 1, window=window, masked=True)

    return RasterFile(
        path=path,
        shape=raster.shape,
        transform=np.reshape(raster.transform[:6], (2, 3)),
        crs=crs_name(raster.crs.to_wkt(), str(path)) if raster.crs else beside,
        read=read,
        title=f"{name or 'values'} ({unit})" if unit and unit not in "1-" else name,
        declared=(raster.nodatavals[at], *(tags.get(key) for key in DECLARING)),
        scale=raster.scales[at],
        offset=raster.offsets[at],
    )


def _band_number(path: Path, raster: Any, band: str | None) -> int:
    """Return the band that has this name or this number from 1, counted from 0."""
    if raster.count == 1:
        return 0
    numbers = [str(number) for number in range(1, raster.count + 1)]
    names = [each or number for each, number in zip(raster.descriptions, numbers, strict=True)]
    if found := band and (titled(band, names) or titled(band, numbers)):
        return found[0]
    raise InputError(
        f"{path}: it has the bands {listed(names, 12)}. Name one, as in "
        f'{{ file = "{path.name}", column = "{names[0]}" }}'
    )


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception:  # A damaged file can raise almost anything, and GDAL's words do not help.
        raise InputError(
            f"{path}: the raster is cut short or damaged, so its pixels cannot be read. Copy or "
            "download it again"
        ) from None


def _system_in(projection: str, path: Path) -> str | None:
    """Return the coordinate system of a .prj file, or None unless it is written as WKT."""
    if "[" not in projection:
        return None
    crs = crs_name(projection.strip(), str(path.with_suffix(".prj")))
    return None if crs == LOCAL else crs


def _from_ascii(path: Path, crs: str | None) -> RasterFile:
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
        steps, corner = [], []
        for axis in "xy":
            steps.append(header.get(f"d{axis}") or header["cellsize"])
            centre = header.get(f"{axis}llcenter")
            corner.append(header[f"{axis}llcorner"] if centre is None else centre - steps[-1] / 2)
        if not (values.size and np.isfinite([steps, corner]).all() and min(steps) > 0):
            raise ValueError("its size and its cells must be positive")
    except KeyError as error:
        raise InputError(f"{path}: the header of this Esri ASCII grid lacks {error}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: it is no Esri ASCII grid of nrows by ncols numbers: {error}"
        ) from None
    top = corner[1] + len(values) * steps[1]
    return RasterFile(
        path=path,
        shape=(len(values), values.shape[1]),
        transform=np.array([[steps[0], 0, corner[0]], [0, -steps[1], top]]),
        crs=crs,
        read=lambda rows, columns: values[rows, columns],
        declared=(header.get("nodata_value"),),
    )
