import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import aquifer

pytestmark = pytest.mark.usefixtures("unassessed")

UTM = "EPSG:32631"
CORNER = np.array([650_000, 5_770_000])
OUTLINE = shapely.Polygon(CORNER + np.array([[0, 0], [3000, 0], [3400, 2000], [0, 1500]]))
WELLS = CORNER + np.array([[500, 300], [1500, 1000], [2800, 1500]])
PUMP = CORNER + np.array([[2000, 500]])
ZONES = [shapely.box(*CORNER, *np.add(CORNER, [1500, 2000])), shapely.Point(WELLS[2]).buffer(900)]
BASE = {
    "boundary": [{"edges": [3], "head": 20}, {"edges": [1], "head": 16}],
    "field.mean": 6,
    "solver.nodes": 150,
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moved(points, crs):
    return np.column_stack(
        pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(*points.T)
    )


def write(file, shapes, crs=UTM, layer=None, **fields):
    shapes = shapely.transform(shapes, lambda points: moved(points, crs))
    columns = [np.array(column) for column in fields.values()]
    options = {"crs": crs, "layer": layer, "geometry_type": shapes[0].geom_type}
    pyogrio.raw.write(file, shapely.to_wkb(shapes), columns, list(fields), **options)
    return file


def table(file, header, points, *columns):
    np.savetxt(file, np.column_stack([points, *columns]), delimiter=",", header=header)
    return file


def load(**keys):
    return aquifer.load(overrides=BASE | {k.replace("__", "."): v for k, v in keys.items()})


@pytest.fixture
def expected():
    """From plain coordinates."""
    pumps = [{"x": x, "y": y, "rate": -864} for x, y in PUMP.tolist()]
    outline = shapely.get_coordinates(OUTLINE)
    return load(domain__outline=outline, observations__points=WELLS, sources__wells=pumps).heads(
        [1, -1]
    )


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_layers_in_any_systems_give_the_same_heads(expected, crs, suffix):
    experiment = load(
        domain__outline=write(f"a.{suffix}", [OUTLINE], crs),
        observations__file=write("b.shp", shapely.points(WELLS), "EPSG:28992", head=[1.0, 2, 3]),
        sources__wells=table("c.csv", "lon,lat,Q (l/s)", moved(PUMP, "EPSG:4326"), [-10]),
        units={"time": "days"},
    )
    assert experiment.site.crs == UTM and not experiment._warnings()
    assert experiment.heads([1, -1]) == pytest.approx(expected, abs=1e-3 * 4)


def test_an_experiment_wholly_in_degrees_is_stored_projected(expected):
    (x, y), *_ = moved(PUMP, "EPSG:4326").tolist()
    Path("a.wkt").write_text(shapely.transform(OUTLINE, lambda p: moved(p, "EPSG:4326")).wkt)
    experiment = load(
        domain={"outline": "a.wkt", "crs": 4326},
        observations__points=moved(WELLS, "EPSG:4326"),
        sources__wells=[{"x": x, "y": y, "rate": -864}],
    )
    assert experiment.heads([1, -1]) == pytest.approx(expected, abs=1e-3 * 4)
    for name, text in experiment._origin.texts.items():
        Path(name.replace("experiment", "stored.toml")).write_text(text)
    assert aquifer.load("stored.toml").heads([1, -1]) == pytest.approx(experiment.heads([1, -1]))


def test_layers_and_features_are_picked():
    write("site.gpkg", [OUTLINE], layer="aquifer")
    write("site.gpkg", ZONES, "EPSG:4326", layer="rocks", rock=["sand", "clay"])
    write("site.gpkg", shapely.points(WELLS), layer="pilots")
    site = {"domain__outline": "site.gpkg#aquifer", "field__transition": 600}
    for pick, areas in (("", ZONES), ("#2", ZONES[1:]), ("#Rock=Sand", ZONES[:1])):
        field = load(**site, field__basis="zones", field__zones=f"site.gpkg#rocks{pick}").field
        assert shapely.area(field.polygons) == pytest.approx(shapely.area(areas))
    assert (
        load(**site, field__basis="pilot-points", field__points="site.gpkg#pilots").dimension == 3
    )
    for outline, message in (
        ("site.gpkg", "layers aquifer, .*; pick one"),
        ("site.gpkg#rocks", "2 polygons.*#1 or #rock=sand"),
        ("site.gpkg#rocks#rock=silt", "nothing in it is #rock=silt"),
        ("site.gpkg#pilots", "holds no Polygon"),
    ):
        with pytest.raises(aquifer.InputError, match=message):
            load(domain__outline=outline)


def test_wkt_lines_and_zipped_shapefiles():
    Path("a.csv").write_text(f'name,WKT\nvalley,"{OUTLINE.wkt}"\n')
    write("a.shp", [OUTLINE])
    with zipfile.ZipFile("a.zip", "w") as archive:
        for part in ("shp", "shx", "dbf", "prj"):
            archive.write(f"a.{part}", f"folder/a.{part}")
    river = shapely.LineString(CORNER + np.array([[1000, 3], [2000, -3]])).wkt
    for outline in ("a.csv", "a.zip", OUTLINE.wkt, OUTLINE.exterior.wkt):
        site = load(domain__outline=outline, boundary=[{"region": river, "head": 1}]).site
        (ring,) = site.rings
        assert site.polygon.area == pytest.approx(OUTLINE.area)
        assert np.diff(ring.arc)[ring.owners == 0].sum() == pytest.approx(1000, abs=1)


def test_a_shapefiles_parts_are_inputs_too():
    outline = write("a.shp", [OUTLINE])
    before = load(domain__outline=outline)._inputs.digest()
    Path("a.prj").unlink()
    assert load(domain__outline=outline)._inputs.digest() != before
    Path("a.shx").unlink()
    with pytest.raises(aquifer.InputError, match=r"\.shx file is missing"):
        load(domain__outline=outline)
    Path("a.shp").write_text("x,y")
    with pytest.raises(aquifer.InputError, match=r"is no \.shp file"):
        load(domain__outline=outline)


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    files = write("a.shp", [OUTLINE]), write("a.geojson", [OUTLINE], "EPSG:4326")
    projected = write("b.geojson", [OUTLINE])
    for module in ("pyogrio", "pyproj", "rasterio"):
        monkeypatch.setitem(sys.modules, module, None)
    for file in files:
        with pytest.raises(aquifer.InputError, match="extra `gis`"):
            load(domain__outline=file)
    assert load(domain__outline=projected).site.crs == UTM


@pytest.mark.parametrize("crs", [UTM, None])
def test_gdal_finds_the_maps_where_the_wells_are(crs):
    Path("a.json").write_text(json.dumps(OUTLINE.__geo_interface__))
    experiment = load(
        domain={"outline": "a.json", "crs": crs},
        observations__file=table("b.csv", "x,y,head (m)", WELLS, [19.3, 18.1, 16.6]),
        sampler={"chains": 2, "warmup": 20, "draws": 20},
        predictions={"solves": 20, "grid": 60},
    )
    fitted = experiment.run(out="run", workers=1).data["fit/mean"].values
    for name in ("run/head.tif", "netcdf:run/maps.nc:head_estimate"):
        with rasterio.open(name) as raster:
            assert np.ravel(list(raster.sample(WELLS))) == pytest.approx(fitted, abs=0.15)
            assert ((raster.crs and raster.crs.to_string() == UTM) or None) == (crs and True)
    assert pyogrio.read_info("run/domain.geojson")["crs"].startswith(crs or "LOCAL")
    with xr.open_dataset("run/maps.nc", engine="h5netcdf") as maps:
        assert maps["x"].attrs["axis"] == "X" and maps["head_sd"].attrs["units"] == "m"
    assert aquifer.load("run/experiment.toml").site.crs == crs


def test_a_modeller_s_shapefiles_give_holes_by_attribute_and_wells_with_rates():
    """These are laid out as the Freyberg example's are: one file has the active and other cells."""
    extent, outcrop = (shapely.box(*CORNER + a, *CORNER + b) for a, b in [(0, 3000), (200, 700)])
    write("extent.shp", [extent])
    write("cells.shp", [extent.difference(outcrop), outcrop], ACTIVE=[1, 0])
    write("pumps.shp", shapely.points([*PUMP, WELLS[1]]), Q=[-0.0082, -0.0041], FID=[1, 2])
    keys = {"boundary": [{"edges": [0], "head": 1}], "sources__wells": "pumps.shp"}
    site = load(domain__outline="cells.shp", **keys).site
    assert site.polygon.area == pytest.approx(3000**2 - 500**2)
    assert sum(well.rate for well in site.wells) == pytest.approx(-0.0123)
    holed = load(domain={"outline": "extent.shp", "holes": "cells.shp#ACTIVE=0"}, **keys).site
    assert holed.polygon.area == pytest.approx(3000**2 - 500**2)


def test_gdal_takes_no_small_site_for_longitudes():
    outline = [(200, 0), (500, 0), (500, 90), (200, 90)]
    small = {"sampler": {"chains": 1, "warmup": 20, "draws": 20}, "predictions.solves": 0}
    load(domain__outline=outline, field__dimension=1, **small).run(out="run", workers=1)
    with rasterio.open("netcdf:run/maps.nc:head") as raster:
        assert raster.bounds.left == pytest.approx(200, abs=5)


@pytest.mark.parametrize("name", ["urn:ogc:def:crs:OGC:1.3:CRS84", "mine grid"])
def test_a_system_that_cannot_be_right_is_ignored_with_a_warning(name):
    stated = {"crs": {"type": "name", "properties": {"name": name}}}
    Path("a.json").write_text(json.dumps(OUTLINE.__geo_interface__ | stated))
    experiment = load(domain__outline="a.json")
    assert experiment.site.polygon.area == OUTLINE.area and "was ignored" in repr(experiment)
