"""Rasters in any system and of any size: their totals, their codes, and what is refused."""

import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from oracles.drawings import blob
from oracles.gis_files import write_ascii_grid, write_layer, write_raster
from pytest import approx

import aquifer as aq

UTM = "EPSG:32631"
MIDDLE = np.array([400_000.0, 5_700_000.0])
SQUARE = (MIDDLE + 2000 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])).tolist()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aquifer.config.readers.rasters.warping.MOST_PIXELS_KEPT", 10_000)
    monkeypatch.setattr("aquifer.config.readers.rasters.warping.MOST_PIXELS_WARPED", 300_000)


def load(outline=SQUARE, crs=UTM, **keys):
    Path("wells.csv").write_text("x,y,head\n{},{},5\n".format(*np.mean(outline, axis=0)))
    usual = {"domain": {"outline": outline, "crs": crs}, "boundary": [{"edges": [0], "head": 1}]}
    usual |= {"observations.file": "wells.csv", "solver.nodes": 64}
    return aq.load(overrides=usual | {key.replace("__", "."): v for key, v in keys.items()})


def pixels_in_utm(crs, corner, pixel, count):
    """Return each pixel of a square raster as a polygon in the site's system."""
    x, y = np.meshgrid(
        *(
            start + sign * pixel * np.arange(count)
            for start, sign in zip(corner, (1, -1), strict=True)
        )
    )
    move = pyproj.Transformer.from_crs(crs, UTM, always_xy=True).transform
    boxes = shapely.segmentize(shapely.box(x, y - pixel, x + pixel, y), pixel / 2)
    return shapely.transform(boxes, lambda points: np.column_stack(move(*points.T)))


def corner_in(crs, pixel, count):
    x, y = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(*MIDDLE)
    return x - 0.47 * pixel * count, y + 0.52 * pixel * count


@pytest.mark.parametrize(
    ("crs", "pixel", "count"),
    [
        ("EPSG:4326", 0.02, 7),
        ("EPSG:3035", 50, 150),
        ("EPSG:32630", 900, 9),
        ("EPSG:3857", 300, 40),
    ],
)
def test_a_reprojected_recharge_keeps_its_total(crs, pixel, count):
    """The total is checked against the exact overlap of each pixel with a ragged outline."""
    rng = np.random.default_rng(count)
    outline = blob(rng, MIDDLE, 1500, 40)
    values = rng.lognormal(-7, 1.5, (count, count))
    corner = corner_in(crs, pixel, count)
    areas = shapely.area(
        shapely.intersection(pixels_in_utm(crs, corner, pixel, count), shapely.Polygon(outline))
    )
    site = load(
        outline.tolist(), sources__recharge=write_raster("r.tif", values, corner, pixel, crs=crs)
    ).site
    assert site.recharge_totals == approx([np.sum(areas * values)], rel=1e-3)


@pytest.mark.parametrize("crs", [UTM, "EPSG:3035"])
def test_blocks_are_merged_as_they_are_read_and_keep_the_total(monkeypatch, crs):
    values = np.random.default_rng(0).lognormal(-7, 1, (900, 900))
    values[::3, ::2] = np.nan
    recharge = {
        "file": write_raster("r.tif", values, corner_in(crs, 7, 900), 7, crs=crs),
        "elsewhere": 0,
    }
    whole = load(sources__recharge=recharge).site.recharge_totals
    for limit in ("warping.MOST_PIXELS", "warping.MOST_PIXELS_WARPED", "pixels.STRIP_PIXELS"):
        monkeypatch.setattr(f"aquifer.config.readers.rasters.{limit}", 40_000)
    assert load(sources__recharge=recharge).site.recharge_totals == approx(whole, rel=1e-3)
    assert whole == approx(16e6 * np.nan_to_num(values).mean(), rel=0.02)


def test_a_coarse_bottom_in_degrees_is_still_a_plane():
    corner = corner_in("EPSG:4326", 0.02, 8)
    x, y = shapely.get_coordinates(shapely.centroid(pixels_in_utm("EPSG:4326", corner, 0.02, 8))).T
    plane = ((x - MIDDLE[0]) / 100 - (y - MIDDLE[1]) / 50 - 100).reshape(8, 8)
    flow = {
        "kind": "unconfined",
        "bottom": write_raster("b.tif", plane, corner, 0.02, crs="EPSG:4326"),
    }
    bottom = load(flow=flow).site.layer.bottom
    assert bottom.typical_at(MIDDLE + np.array([[700, -1200], [0, 0]])) == approx(
        [-69, -100], abs=0.1
    )


def test_a_turned_raster_and_one_across_the_seam_of_the_globe():
    side = 5000 / np.sqrt(2)
    turned = rasterio.Affine(side, side, MIDDLE[0] - 2 * side, side, -side, MIDDLE[1])
    halves = [[2e-3, 2e-3], [0, 0]]
    raster = write_raster("t.tif", halves, transform=turned)
    assert load(sources__recharge=raster).site.recharge_totals == approx([16_000], rel=1e-3)

    globe = np.zeros((180, 360))
    globe[:, 0], globe[:, -1] = 1e-3, 3e-3
    raster = write_raster("g.tif", globe, (0, 90), 1, crs="EPSG:4326")
    greenwich = "+proj=tmerc +lon_0=0 +x_0=400000 +datum=WGS84"
    assert load(crs=greenwich, sources__recharge=raster).site.recharge_totals == approx(
        [32_000], rel=1e-3
    )


@pytest.mark.parametrize("crs", [UTM, "EPSG:3035"])
def test_zones_keep_their_codes(crs):
    codes = np.random.default_rng(1).choice([10, 20, 70], (6, 6))
    corner = corner_in(crs, 1000, 6)
    zones = write_raster("z.tif", codes, corner, 1000, crs=crs, dtype="uint8")
    experiment = load(sources__recharge={"zones": zones, "values": [1, 2, 3]})
    areas = shapely.area(
        shapely.intersection(pixels_in_utm(crs, corner, 1000, 6), shapely.Polygon(SQUARE))
    )
    expected = [areas[codes == code].sum() for code in (10, 20, 70)]
    assert experiment.site.recharge_totals[:3] == approx(expected, rel=1e-4)
    assert "in this order: 10, 20, 70" in " ".join(experiment._problem.notes)


@pytest.mark.usefixtures("unassessed", "few_fits")
@pytest.mark.parametrize("suffix", ["tif", "asc"])
@pytest.mark.slow
def test_a_run_keeps_only_the_part_of_a_large_raster_that_it_needs(monkeypatch, suffix):
    values = np.random.default_rng(0).uniform(0, 1e-3, (150, 150))
    raster = (
        write_raster("r.tif", values, (0, 15), 0.1)
        if suffix == "tif"
        else write_ascii_grid("r.asc", values, 0.1, -1)
    )
    keys = {"sources.recharge": raster, "solver.nodes": 64, "field.dimension": 1}
    keys |= {"sampler": {"chains": 2, "warmup": 20, "draws": 20}, "predictions.solves": 0}
    small = aq.load(overrides=keys)
    monkeypatch.setattr("aquifer.config.readers.rasters.files.MOST_BYTES", 50_000)
    large = aq.load(overrides=keys)
    assert large.heads([1]) == approx(small.heads([1]), abs=1e-9)
    assert "150 by 150 pixels" in " ".join(large.run(out="run", workers=1).summary["notes"])
    assert sum(each.stat().st_size for each in Path("run/checkpoint/inputs").iterdir()) < 20_000
    Path(raster).unlink()
    assert aq.resume("run", overrides={"sampler.draws": 25}, workers=1).draws.shape[1] == 25
    assert aq.load("run/experiment.toml").heads([1]) == approx(small.heads([1]), abs=1e-9)


def test_a_raster_that_cannot_be_used_says_why():
    values = np.random.default_rng(0).random((200, 200))
    whole = Path(write_raster("r.tif", values, MIDDLE + np.array([-3000, 3000]), 30, crs=UTM))
    contents = whole.read_bytes()
    for length in (100, len(contents) // 2):
        whole.write_bytes(contents[:length])
        with pytest.raises(aq.InputError, match=r"r\.tif: the raster is cut short or damaged"):
            load(sources__recharge="r.tif")
    with pytest.raises(aq.InputError, match=r"does not say where it lies.*u\.tfw"):
        load(sources__recharge=write_raster("u.tif", values))
    empty = write_raster("e.tif", np.full((9, 9), -9999), MIDDLE + np.array([-3e3, 3e3]), 700)
    with pytest.raises(aq.InputError, match=r"e\.tif: none of its pixels on the site has a value"):
        load(sources__recharge={"file": empty, "elsewhere": 0})


def test_without_pyproj_an_epsg_number_tells_nothing(monkeypatch):
    """EPSG:4647 is a projection, and EPSG:7844 is in degrees."""
    for module in ("pyogrio", "pyproj", "rasterio"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "taken on trust" in " ".join(load(crs="EPSG:4647")._problem.notes)
    degrees = shapely.box(138.5, -35, 138.6, -34.9)
    with pytest.raises(aq.InputError, match="in degrees or in lengths needs pyproj"):
        aq.load(overrides={"domain": {"outline": write_layer("a.json", [degrees]), "crs": 7844}})
    with pytest.raises(aq.InputError, match="in degrees or in lengths needs pyproj"):
        aq.Site(degrees, [aq.FixedHead(edges=[0], head=1)], crs="EPSG:7844")
