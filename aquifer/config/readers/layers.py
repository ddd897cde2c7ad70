"""This reads features from map programs: GeoJSON, WKT, and through pyogrio shapefiles and
GeoPackages.

After a file's name, each "#" picks a part of it: a layer by its name, a feature by its number from
1, or the features that have a value, as in "site.gpkg#zones#rock=sand".
"""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import LARGEST
from aquifer._support.intake.columns import has_columns
from aquifer.base import InputError
from aquifer.site.crs import LOCAL, could_be_degrees, crs_name, import_gis, is_geographic
from stein_cf.base import listed
from stein_cf.io import CODE_PAGE, MOST_BYTES, UNPACKED, read_bytes, read_text, sheets_of

PICKED = re.compile(r"(?i)(.*?\.(?:shp|gpkg|zip|wkt|(?:geo)?json))(#[^/\\]+)")
# This matches WKT as far as its first pair of numbers, since a column's title may be "Point (m)".
WKT = re.compile(
    r"(?i)(?:SRID=(\d+);)?\s*(?:multi)?(?:point|linestring|linearring|polygon|geometrycollection)"
    r"\s*z?m?\s*\([\s(]*+(?:[-+.\d][\d.e+-]*+\s+[-+.\d]|multi|point|line|polygon)"
)
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
# These files may say where a raster lies, and which of its pixels have no value.
RASTER_SIDECARS = (".tfw", ".tifw", ".tiffw", ".wld", ".prj", "{}.aux.xml", "{}.msk")
# GDAL goes by a file's contents, and some of its formats name further files. So only files that
# start with these bytes are given to it.
LAYER_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3"}
MOST_FEATURES = 50_000


@dataclass(frozen=True)
class Feature:
    number: int
    geometry: shapely.Geometry | None
    fields: dict[str, str]


@dataclass(frozen=True)
class MapLayer:
    """This holds the `features` that were picked, out of `count`.

    The `crs` is None unless the file states one.
    """

    path: Path
    features: list[Feature]
    count: int
    crs: str | None = None
    name: str = ""
    doubts: tuple[str, ...] = ()


def split_picks(given: str) -> tuple[str, str]:
    """Split off a file's name from all that follows its first "#"."""
    found = PICKED.fullmatch(given)
    return (found[1], found[2]) if found else (given, "")


def sidecars(path: Path) -> dict[str, bytes]:
    """Return the contents of the other files that belong to a shapefile or a raster, by name."""
    found = {}
    usual = {".shp": SIDECARS, ".asc": (".prj",), ".tif": RASTER_SIDECARS, ".tiff": RASTER_SIDECARS}
    for pattern in usual.get(path.suffix.lower(), ()):
        for suffix in (pattern.format(path.suffix), pattern.upper().format(path.suffix)):
            name = path.with_suffix(suffix)
            with suppress(InputError):
                found[str(name)] = read_bytes(name)
                break
    return found


def read_layer(given: str) -> MapLayer | None:
    """Read a layer from a file, or from WKT itself. Return None if the file is a plain table."""
    if WKT.match(given):
        return _from_wkt(Path("the WKT"), given)
    name, picked = split_picks(given)
    path = Path(name)
    picks = picked.split("#")[1:]
    suffix = path.suffix.lower()
    if suffix in (*LAYER_SIGNATURES, ".zip"):
        layer: MapLayer | None = _from_gdal(path, picks)
    elif suffix.endswith("json"):
        layer = _from_geojson(path)
    elif suffix == ".wkt":
        layer = _from_wkt(path, read_text(path))
    elif suffix in (*SIDECARS, ".kml", ".kmz", ".dxf", ".gml"):
        raise InputError(f"{path}: name a .shp, .gpkg, .geojson or .wkt file, or a table")
    else:
        layer = _from_table(path)
    for pick in picks:
        assert layer
        layer = layer if pick.casefold() == layer.name.casefold() else _pick(layer, pick)
    return layer


def choices(layer: MapLayer) -> str:
    """Say how each feature could be picked, for an error message."""
    first = layer.features[0].fields
    telling = [k for k in first if len({f.fields.get(k) for f in layer.features}) > 1]
    words = [key for key in telling if not re.fullmatch(r"[-\d.e]*", first[key])]
    key = next(iter(words + telling), None)
    each = [
        f"#{f.number}" + (f" or #{key}={f.fields.get(key, '')[:30]}" if key else "")
        for f in layer.features
    ]
    return listed(each)


def _pick(layer: MapLayer, pick: str) -> MapLayer:
    key, equals, value = (part.strip().casefold() for part in pick.partition("="))

    def is_picked(feature: Feature) -> bool:
        if not equals:
            return key == str(feature.number)
        return any((k.casefold(), v.casefold()) == (key, value) for k, v in feature.fields.items())

    features = list(filter(is_picked, layer.features))
    if not features:
        known = choices(layer) if layer.features else "none"
        raise InputError(f"{layer.path}: nothing in it is #{pick}; its features are {known}")
    return replace(layer, features=features)


def _layer(path: Path, geometries: Any, fields: list[dict], crs: Any, name: str = "") -> MapLayer:
    if len(fields) > MOST_FEATURES:
        raise InputError(f"{path}: too many features; the limit is {MOST_FEATURES:,}")
    coordinates, owners = shapely.get_coordinates(np.array(geometries, object), return_index=True)
    if len(bad := owners[~(np.abs(coordinates) <= LARGEST).all(axis=1)]):
        raise InputError(f"{path}, feature {bad[0] + 1}: a coordinate is not finite, or is absurd")
    features = [
        Feature(number, geometry, {str(key): _as_text(value) for key, value in own.items()})
        for number, (geometry, own) in enumerate(zip(geometries, fields, strict=True), start=1)
    ]
    layer = MapLayer(path, features, len(features), None, name)
    try:
        stated = crs_name(crs, str(path)) if crs else None
    except InputError:
        fault = "is not known"
    else:
        if (
            stated in (None, LOCAL)
            or could_be_degrees(coordinates)
            or not is_geographic(str(stated))
        ):
            return replace(layer, crs=stated)
        fault = "is in degrees, and its coordinates are not"
    doubt = (
        f"{path.name} states a coordinate system that {fault}, so that was ignored. If you know "
        "the right one, give it as domain.crs."
    )
    return replace(layer, doubts=(doubt,))


def _as_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def _from_gdal(path: Path, picks: list[str]) -> MapLayer:
    """Read a layer with GDAL, from temporary copies, since the files may be from another
    machine.
    """
    pyogrio = import_gis("pyogrio", f"{path}: reading it")
    if path.suffix.lower() == ".zip":
        files = _unzipped(path)
    else:
        files = {Path(name).name: data for name, data in sidecars(path).items()}
        files[path.name] = read_bytes(path)
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, data in files.items():
            Path(folder, name).with_suffix(Path(name).suffix.lower()).write_bytes(data)
        try:
            layers = {
                str(layer): file
                for file in sorted(Path(folder).iterdir())
                if file.suffix in LAYER_SIGNATURES and _is_whole(path, file)
                for layer, kind in pyogrio.list_layers(file)
                if kind is not None
            }
            name = _layer_name(path, list(layers), picks)
            about, _, wkb, columns = pyogrio.raw.read(
                layers[name], layer=name, force_2d=True, max_features=MOST_FEATURES + 1
            )
            geometries = shapely.from_wkb(wkb, on_invalid="fix")
        except InputError:
            raise
        except Exception as error:  # A damaged file can raise almost anything.
            cause = str(error).replace(folder, ".")
            raise InputError(f"{path}: cannot be read: {cause}") from None
    named = list(zip(about["fields"], columns, strict=True))
    fields = [{key: column[row] for key, column in named} for row in range(len(geometries))]
    # That is how a GeoPackage says that it has no coordinate system.
    undefined = "undefined" in str(about["crs"]).casefold()[:30]
    return _layer(path, geometries, fields, None if undefined else about["crs"], name)


def _is_whole(path: Path, file: Path) -> bool:
    if not file.read_bytes().startswith(LAYER_SIGNATURES[file.suffix]):
        raise InputError(f"{path}: it is damaged, or is no {file.suffix} file")
    if file.suffix == ".shp" and not file.with_suffix(".shx").exists():
        raise InputError(f"{path}: its .shx file is missing; keep a shapefile's parts together")
    return True


def _unzipped(path: Path) -> dict[str, bytes]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
        parts = [
            each
            for each in archive.infolist()
            if Path(each.filename).suffix.lower() in (*LAYER_SIGNATURES, *SIDECARS)
            and not Path(each.filename).name.startswith(".")
        ]
        if sum(each.file_size for each in parts) > UNPACKED * MOST_BYTES:
            raise ValueError(f"it unpacks to more than {UNPACKED * MOST_BYTES // 10**6} MB")
        return {Path(each.filename).name: archive.read(each) for each in parts}
    except Exception as error:  # A damaged archive can raise almost anything.
        raise InputError(f"{path}: cannot be read as a zipped shapefile: {error}") from None


def _layer_name(path: Path, names: list[str], picks: list[str]) -> str:
    wanted = [name for name in names if name.casefold() in map(str.casefold, picks)] or names
    if not wanted:
        raise InputError(f"{path}: it holds no layer of features")
    if len(wanted) > 1:
        raise InputError(
            f"{path}: it has the layers {listed(names, 20)}; pick one, as in "
            f'"{path.name}#{names[0]}"'
        )
    return wanted[0]


def _from_geojson(path: Path) -> MapLayer:
    text = read_text(path)
    try:
        content = json.loads(text)
        features = content.get("features", [content])
        with np.errstate(all="ignore"):
            geometries = [_geometry(each) for each in features]
        fields = [dict(each.get("properties") or {}) for each in features]
        stated = (content.get("crs") or {}).get("properties") or {}
        crs = stated.get("name") or stated.get("code")
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except Exception:  # A wrong nesting or a wrong type can raise almost anything.
        raise InputError(f"{path}: not valid GeoJSON; a polygon is rings of [x, y]") from None
    return _layer(path, geometries, fields, crs)


def _geometry(item: Any) -> shapely.Geometry | None:
    """Read a GeoJSON geometry.

    Unlike shapely's reader, this takes any case, and a ring left open.
    """
    if item is None:
        return None
    kind = item["type"].casefold()
    if kind == "feature":
        return _geometry(item["geometry"])
    if kind == "geometrycollection":
        return shapely.GeometryCollection(list(map(_geometry, item["geometries"])))
    given = item["coordinates"]
    if kind.startswith("multi"):
        parts = [{"type": kind.removeprefix("multi"), "coordinates": each} for each in given]
        return shapely.GeometryCollection(list(map(_geometry, parts)))
    if kind == "polygon":
        outline, *holes = ([point[:2] for point in ring] for ring in given)
        return shapely.Polygon(outline, holes)
    if kind == "linestring":
        return shapely.LineString([point[:2] for point in given])
    return {"point": shapely.Point}[kind](given[:2])


def _from_wkt(path: Path, text: str) -> MapLayer:
    """Read a text that holds one geometry after another."""
    pieces = list(islice(_wkt_pieces(text), MOST_FEATURES + 1))
    codes = [found[1] for found in map(WKT.match, pieces) if found and found[1]]
    geometries = [_parse_wkt(each, f"{path}, feature {n}") for n, each in enumerate(pieces, 1)]
    return _layer(path, geometries, [{}] * len(pieces), int(codes[0]) if codes else None)


def _wkt_pieces(text: str) -> Iterator[str]:
    depth = start = 0
    for bracket in re.finditer(r"[()]", text):
        depth += 1 if bracket[0] == "(" else -1
        if depth == 0:
            yield text[start : bracket.end()].strip(' \t\n,;"')
            start = bracket.end()
    if rest := text[start:].strip(' \t\n,;"'):
        yield rest


def _parse_wkt(text: str, place: str) -> shapely.Geometry | None:
    if text.upper().count("COLLECTION") > 100:  # GEOS recurses, and would run out of stack.
        raise InputError(f"{place}: too many collections within one another")
    try:
        return shapely.from_wkt(text.rpartition(";")[2]) if text else None
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise InputError(f"{place}: not valid WKT: {error}") from None


def _from_table(path: Path) -> MapLayer | None:
    """Read WKT from a file with another suffix, or from a table's column.

    Return None if it has none.
    """
    start = read_bytes(path)[:2000].replace(b"\0", b"").decode("latin-1")
    if not WKT.search(start):
        return None
    if WKT.match(text := read_text(path).lstrip(' \n"')):
        return _from_wkt(path, text)
    for sheet in sheets_of(path, MOST_BYTES, None, CODE_PAGE):
        header, *rows = (row.cells for row in sheet.rows())
        column = (
            next((at for at, cell in enumerate(rows[0]) if WKT.match(cell)), None) if rows else None
        )
        if column is None or not rows[0][column].endswith(")"):
            continue
        if has_columns(dict.fromkeys(header), "x", "y") or column >= len(header):
            return None
        fields = [dict(zip(header, row, strict=False)) for row in rows]
        geometries = [
            _parse_wkt(own.pop(header[column], ""), f"{path}, feature {number}")
            for number, own in enumerate(fields[: MOST_FEATURES + 1], start=1)
        ]
        return _layer(path, geometries, fields, None)
    return None
