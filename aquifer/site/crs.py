"""pyproj handles coordinate reference systems for us. We name one by text, such as "EPSG:32612"."""

import re
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from aquifer._support.intake.units import METRES
from aquifer.base import Array, InputError
from stein_cf.arguments import brief_repr

LONGITUDE_LATITUDE = "EPSG:4326"
# This also means degrees, but is only assumed, for coordinates that state no datum.
SOME_DEGREES = "OGC:CRS84"
# This is for lengths in no known place. A map program then leaves them as they are.
LOCAL = 'LOCAL_CS["local",UNIT["unknown",1]]'
WIDEST_ZONE = 12  # Across this many degrees of longitude, UTM's scale is still right to 0.5%.
LAST_ZONE_LATITUDE = 80


def has_gis(module: str) -> bool:
    return find_spec(module) is not None


def import_gis(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}: install aquifer-uq with the extra `gis`, as by "
            'pip install ".[gis]" in its folder'
        ) from None


def crs_name(given: Any, place: str) -> str:
    """Name a system by its EPSG code, or else by WKT. Without pyproj, the name is taken
    on trust.
    """
    text = f"EPSG:{given}" if isinstance(given, int) else str(given)
    if not has_gis("pyproj"):
        code = re.search(r"EPSG:[\d.]*?:?(\d+)$", text, re.IGNORECASE)
        return LONGITUDE_LATITUDE if text.endswith("CRS84") else f"EPSG:{code[1]}" if code else text
    try:
        crs = _parse(text)
    except RuntimeError:
        raise InputError(
            f'{place}: {brief_repr(text)} is no coordinate system; give one such as "EPSG:32612"'
        ) from None
    if crs.is_engineering:
        return LOCAL
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{place}: {crs.name} is neither a map projection nor degrees")
    number = 4326 if text.endswith("CRS84") else crs.to_epsg(min_confidence=90)
    return f"EPSG:{number}" if number else crs.to_wkt()


def is_geographic(crs: str) -> bool:
    """Tell whether a system is known to be in longitude and latitude.

    Without pyproj we know that only of WGS 84, and of WKT that says so. An EPSG number tells
    nothing.
    """
    if has_gis("pyproj"):
        return bool(_parse(crs).is_geographic)
    return re.fullmatch(r"EPSG:4326|OGC:CRS84|GEOG.*", crs, re.DOTALL) is not None


def check_is_projected(crs: str, points: Array, place: str) -> None:
    """Without pyproj, refuse a system unless its points are beyond the range of degrees."""
    if not has_gis("pyproj") and could_be_degrees(points):
        import_gis("pyproj", f"{place}: telling whether {crs[:40]} is in degrees or in lengths")


def describe(crs: str) -> str:
    if not has_gis("pyproj"):
        return crs
    return _parse(crs).name + (f" ({crs})" if crs.startswith("EPSG") else "")


def length_unit_of(crs: str) -> str | None:
    """Return a projection's unit of length.

    The survey foot counts as the foot, which is 2e-6 shorter.
    """
    if not has_gis("pyproj"):
        return None
    metres = _parse(crs).axis_info[0].unit_conversion_factor
    return next((unit for unit, size in METRES.items() if abs(metres / size - 1) < 1e-5), None)


def transform(points: Array, source: str, target: str, place: str) -> Array:
    """Move (n, 2) points from one system to another. In degrees, x is the longitude."""
    if source == target:
        return points
    pyproj = import_gis("pyproj", f"{place}: changing its coordinate system")
    try:
        with np.errstate(all="ignore"):
            moved = np.column_stack(_transformer(source, target).transform(*points.T.tolist()))
    except pyproj.exceptions.ProjError:
        moved = np.full_like(points, np.inf)
    if not np.isfinite(moved).all():
        x, y = points[np.argmin(np.isfinite(moved).all(axis=1))]
        raise InputError(f"{place}: ({x:.10g}, {y:.10g}) is no place in {describe(source)}")
    return moved


def suitable_projection(points: Array, crs: str, place: str) -> str:
    """Return the points' zone of UTM, or if that will not do, a stereographic projection about
    them.

    Both keep angles, so the flow equation keeps its form.
    """
    import_gis("pyproj", f"{place}: projecting longitude and latitude")
    longitudes, latitudes = transform(points, crs, LONGITUDE_LATITUDE, place).T
    # This unwraps longitudes that cross 180 degrees.
    longitudes = longitudes[0] + (longitudes - longitudes[0] + 180) % 360 - 180
    longitude = ((longitudes.min() + longitudes.max()) / 2 + 180) % 360 - 180
    latitude = (latitudes.min() + latitudes.max()) / 2
    if np.ptp(longitudes) <= WIDEST_ZONE and abs(latitude) <= LAST_ZONE_LATITUDE:
        zone = int((longitude + 180) // 6) + 1
        return f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"
    centre = f"+lat_0={latitude:.2f} +lon_0={longitude:.2f}"
    return crs_name(f"+proj=stere {centre} +x_0=1e7 +y_0=1e7 +datum=WGS84", place)


def scale_error(points: Array, crs: str, place: str) -> float:
    """Return the share by which a projection misstates short distances, at the middle of the
    points.
    """
    unit = length_unit_of(crs)
    if unit is None:
        return 0.0
    pyproj = import_module("pyproj")
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    (x, y), *ends = transform(
        middle + np.array([[0, 0], [1, 0], [0, 1]]), crs, LONGITUDE_LATITUDE, place
    )
    metres = [pyproj.Geod(ellps="WGS84").inv(x, y, *end)[2] for end in ends]
    return float(np.abs(METRES[unit] / np.array(metres) - 1).max())


def grid_mapping(crs: str) -> dict[str, Any]:
    """Return the attributes by which the CF conventions state it, and the one that GDAL reads."""
    if not has_gis("pyproj"):
        return {"spatial_ref": crs}
    attributes = _parse(crs).to_cf()
    return attributes | {"spatial_ref": attributes["crs_wkt"]}


def could_be_degrees(points: Array) -> bool:
    return bool(np.all((np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90)))


@lru_cache(maxsize=16)
def _parse(text: str) -> Any:
    """Parse a coordinate system, and drop any part of it that is for heights."""
    crs = import_module("pyproj").CRS.from_user_input(text)
    return crs.sub_crs_list[0] if crs.is_compound else crs


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    pyproj = import_module("pyproj")
    return pyproj.Transformer.from_crs(_parse(source), _parse(target), always_xy=True)
