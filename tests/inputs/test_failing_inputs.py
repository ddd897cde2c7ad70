"""Each folder of tests/reference/inputs/ holds an input that is easy to misread.

Most sites are a strip of 1000 by 600 m, with heads of 20 in the west and 16 in the east. The right
values are those of a clean input that says the same thing, or of a closed form.
"""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pyproj
import pytest
import shapely
import xarray as xr
from oracles.gis_files import write_ascii_grid, write_layer, write_raster
from pytest import approx
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app

UTM, DEGREES = "EPSG:32612", "EPSG:4326"
GAPPED = np.full((6, 10), 5.0)
GAPPED[2:4, 4:6] = -9999


@pytest.fixture
def enter(reference, tmp_path, monkeypatch):
    """Work in a copy of one of the folders."""
    return lambda name: monkeypatch.chdir(
        shutil.copytree(reference / "inputs" / name, tmp_path / name)
    )


def load(file="site.toml", **keys):
    return aq.load(file, overrides={key.replace("__", "."): value for key, value in keys.items()})


def heads(**keys):
    return load(**keys).heads([0])


def said(experiment):
    return " ".join(experiment._warnings())


def discharge(experiment, name):
    model = aq.Darcy(experiment.site, experiment.field, discharges=[name], nodes=200)
    return model([0])[-1]


def init(*options):
    line = ["init", "site.toml", "--overwrite", *options]
    printed = CliRunner().invoke(app, line, catch_exceptions=False)
    assert printed.exit_code == 0, printed.output
    return printed.output, tomllib.loads(Path("site.toml").read_text("utf-8"))


def with_sidecar():
    mark = '<PAMRasterBand band="1"><NoDataValue>-7</NoDataValue></PAMRasterBand>'
    Path("b.tif.aux.xml").write_text(f"<PAMDataset>{mark}</PAMDataset>")
    return write_raster("b.tif", np.where(GAPPED > 0, 5, -7), (0, 600), 100)


def marked_array():
    axes = {"y": np.arange(550, 0, -100), "x": np.arange(50, 1000, 100)}
    return xr.DataArray(np.where(GAPPED > 0, 5, -7.0), axes, ("y", "x"), attrs={"_FillValue": -7.0})


BOTTOMS = {
    "declared": lambda: write_raster("b.tif", GAPPED, (0, 600), 100, nodata=-9999),
    "sidecar": with_sidecar,
    "undeclared": lambda: write_raster("b.tif", GAPPED, (0, 600), 100),
    "float32": lambda: write_ascii_grid(
        "b.asc", np.where(GAPPED > 0, "5", "-9999.900390625"), 100, -9999.9
    ),
    "lowest": lambda: write_ascii_grid(
        "b.asc", np.where(GAPPED > 0, "5", "-3.402823e+38"), 100, "-3.4028234663852886e+38"
    ),
    "fill value": marked_array,
}


@pytest.mark.parametrize("kind", BOTTOMS)
def test_no_mark_is_a_bottom(enter, kind):
    enter("nodata-used")
    experiment = load(flow__bottom=BOTTOMS[kind]())
    assert experiment.heads([0]) == approx([19.503, 18.715, 17.583], abs=1e-3)
    assert not said(experiment)


def test_a_fill_value_is_honoured_in_python_too(enter):
    enter("nodata-used")
    given = load(flow__bottom=5).site
    site = aq.Site(given.polygon, given.boundaries, recharge=2e-3, bottom=marked_array())
    assert aq.solve(site, 3.5, nodes=200).discharges["east"] == approx(1633.2, abs=0.1)


def test_a_mark_in_a_polygon_or_a_stage_is_refused_with_its_place(enter):
    enter("nodata-used")
    strips = shapely.box([0, 400, 600], 0, [400, 600, 1000], 600)
    layer = write_layer("b.geojson", strips, bottom=[5, -9999, 5])
    with pytest.raises(aq.InputError, match="feature 2: bottom is '-9999'"):
        load(flow__bottom=layer)
    filled = heads(flow__bottom={"file": layer, "elsewhere": 5})
    assert filled == approx([19.503, 18.715, 17.583], abs=1e-3)
    with pytest.raises(aq.InputError, match=r"river.csv, line 4: 'stage' is missing"):
        load("river.toml")


def test_a_conductivity_is_multiplied_by_the_thickness_or_refused(enter):
    enter("conductivity-as-transmissivity")
    about = {"unit": "m/d", "title": "hydraulic conductivity"}
    raster = write_raster("k.tif", np.full((6, 10), 25), (0, 600), 100, **about)
    for mean in ("cells.csv", {"file": raster, "log": True}, raster):
        assert heads(field__mean=mean) == approx([19.375, 18.5, 17.375], abs=1e-3)
        with pytest.raises(aq.InputError, match=r"is a conductivity.*flow\.thickness"):
            load(field__mean=mean, flow__thickness=None)


@pytest.mark.parametrize("name", ["rocks.shp", "rocks.gpkg"])
def test_a_title_that_a_shapefile_has_cut_keeps_its_meaning(enter, name):
    enter("field-name-cut")
    write_layer(name, shapely.box([0, 500], 0, [500, 1000], 600), conductivity=[12.0, 8.0])
    for mean in (name, {"file": name, "column": "conductivity"}):
        assert heads(field__mean=mean) == approx([20.480, 20.277, 18.886], abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "corner", "pixel", "crs"),
    [
        ((1, 1), (499000, 4805000), 6000, UTM),
        ((1, 3), (495000, 4804500), 5000, UTM),
        ((1, 1), (-111.5, 44), 1, DEGREES),
        ((2, 1), (-111.5, 44), (1, 0.5), DEGREES),
        ((180, 360), (-180, 90), 1, DEGREES),
        ((180, 360), (0, 90), 1, DEGREES),
        ((1700, 1700), (480000, 4830000), 30, UTM),
        ((40, 40), None, 100, None),
    ],
)
def test_any_raster_that_covers_the_site_is_read(enter, shape, corner, pixel, crs):
    enter("coarse-raster-refused")
    if corner is None:
        Path("r.tfw").write_text("100\n0\n0\n-100\n500050\n4803950\n")
    raster = write_raster("r.tif", np.full(shape, 1e-3), corner, pixel, crs=crs)
    experiment = load(sources__recharge=raster)
    assert experiment.site.recharge_totals == approx([16_000], rel=1e-6) and not said(experiment)


def test_a_raster_that_misses_the_site_is_refused(enter):
    enter("coarse-raster-refused")
    with pytest.raises(aq.InputError, match=r"misses\.asc: no pixel is on the site"):
        load(sources__recharge={"file": "misses.asc", "elsewhere": 0.0002})


@pytest.mark.parametrize("first", [125, 130])
def test_soakaways_of_one_pixel_survive_another_projection(enter, first):
    enter("raster-reprojected")
    fine = np.zeros((1000, 1000))
    fine[first::250, first::250] = 1000 / 16
    shifted = "+proj=tmerc +lon_0=-111 +k=0.9996 +x_0=200000 +datum=WGS84 +units=m"
    raster = write_raster("r.tif", fine, (200000, 4804000), 4, crs=shifted, compress="deflate")
    assert load(sources__recharge=raster).site.recharge_totals == approx([16_000], rel=1e-4)


def test_a_gap_in_a_turned_raster_is_not_interpolated_over(enter):
    enter("raster-reprojected")
    there = pyproj.Transformer.from_crs(UTM, 32611, always_xy=True)
    x, y = there.transform(502000, 4802000)
    row, column = np.indices((60, 60)) + 0.5
    east, north = there.transform(
        x - 3000 + 100 * column, y + 3000 - 100 * row, direction="INVERSE"
    )
    town = (abs(east - 502000) < 1000) & (abs(north - 4802000) < 1000)
    options = {"crs": "EPSG:32611", "nodata": -9999}
    raster = write_raster(
        "r.tif", np.where(town, -9999, 1e-3), (x - 3000, y + 3000), 100, **options
    )
    site = load(sources__recharge={"file": raster, "elsewhere": 0.0}).site
    assert site.recharge_totals == approx([12_000], rel=0.005)
    with pytest.raises(aq.InputError, match="recharge has no value at"):
        load(sources__recharge=raster)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"boundary__river__line": "reversed.csv"},
        {"boundary__river__line": "reversed.csv", "boundary__river__head": {"column": "stage"}},
    ],
)
def test_a_reach_that_runs_backwards_is_turned_round(enter, keys):
    enter("segment-reversed")
    experiment = load(**keys)
    assert experiment.heads([0]) == approx([19.131, 18.273, 17.210], abs=1e-3)
    assert discharge(experiment, "river") == approx(-481.4, abs=0.5) and not said(experiment)


@pytest.mark.parametrize(
    ("folder", "flow"), [("reaches-joined", -590.5), ("river-total-row", -86.8)]
)
def test_neither_a_gap_nor_a_total_becomes_river(enter, folder, flow):
    enter(folder)
    assert discharge(load(), "river") == approx(flow, abs=0.3)


def test_a_bed_above_the_stage_is_named_with_its_place(enter):
    enter("stage-below-bed-place")
    with pytest.raises(aq.InputError, match=r"river.csv, line 4, at \(500, 300\).* 18\.7 .* 18\.3"):
        load()


def test_fixed_heads_that_cross_are_named(enter):
    enter("crossing-heads")
    assert re.search(r"19 to 17 at \(500, 300\).*'canal'.*'ditch'", said(load()))
    assert not said(load(boundary__ditch__head=19))


def test_a_states_repeats_are_averaged(enter):
    enter("state-repeats-not-averaged")
    found = load().laplace(workers=1)
    assert (found.mode[1], found.sd[1]) == approx((6.2026, 0.0139), abs=1e-4) and not found.warnings
    assert len(load(state__test__repeats="keep").posterior.observed) == 2 + 43


def test_a_rate_of_the_wrong_sign_is_named(enter):
    enter("state-rate-sign")
    assert "Pumping is a negative rate" in " ".join(load().laplace(workers=1).warnings)
    found = load(state__test__rates__pump=-1000).laplace(workers=1)
    assert (found.mode[1], found.sd[1]) == approx((6.2145, 0.0140), abs=1e-4) and not found.warnings


@pytest.mark.parametrize("title", ["sd (%)", "sd"])
def test_a_cell_that_shows_a_percentage_is_one(enter, title):
    enter("percent-cell")
    book = openpyxl.Workbook()
    book.active.append(["name", "x", "y", "transmissivity", title])
    for test in (["T1", 300, 200, 420], ["T2", 700, 400, 610]):
        book.active.append([*test, 0.3])
        book.active.cell(book.active.max_row, 5).number_format = "0%"
    book.save("percent.xlsx")
    found = load().laplace(workers=1)
    assert (found.mode[1], found.sd[1]) == approx((6.2175, 0.203), abs=1e-3) and not found.warnings


def test_the_users_titles_name_the_predictions_too(enter):
    enter("prediction-names-lost")
    assert load().predictions.points.names == ("Orchard", "Quarry")


def test_a_row_of_units_may_have_any_dashes(enter):
    enter("units-dashes")
    of_heads, of_tests = load(observations__permeabilities="tests.csv").likelihood
    assert of_heads.sd == approx([0.05] * 4)
    assert np.exp(of_tests.observed) == approx(86400 * np.array([0.005, 0.007]))


def test_nested_screens_are_named_and_the_shallow_ones_kept(enter):
    enter("init-nested")
    printed, table = init("--wells", "wells.csv")
    assert re.search(r"Warning: .*W3-shallow and W3-deep.*W7-shallow.*two aquifers", printed)
    assert table["observations"]["exclude"] == ["W3-deep", "W7-deep"]
    assert len(load().observed) == 12 and not said(load())


def test_a_wild_head_is_named_and_sets_no_prior(enter):
    enter("init-outlier")

    def widths(table):
        edge, noise = table["boundary"][0]["head"][0], table["observations"]["noise"]
        return edge["sd"], noise["median"], table["sources"]["recharge"]["sd"]

    printed, clean = init("--wells", "clean.csv")
    assert "Warning" not in printed
    printed, table = init("--wells", "wells.csv")
    assert "Warning: W7 has a head of 481.9" in printed and "W7" not in load().model.wells.names
    assert widths(table) == approx(widths(clean), rel=0.3)


def test_a_line_of_wells_is_told_that_it_gives_no_map(enter):
    enter("init-transect-slow")
    assert "cannot give a map" in init("--wells", "wells.csv")[0]
    assert [each.kind for each in load().site.boundaries].count("head") == 2
    assert "Warning" not in init("--wells", "spread.csv")[0]


@pytest.mark.parametrize(
    ("file", "first", "unit"),
    [
        ("ades.csv", 93.56, "m"),
        ("california.csv", 118.56, "ft"),
        ("dino.csv", 10.56, "m"),
        ("usgs.rdb", 2398.56, "ft"),
    ],
)
def test_an_agencys_table_needs_no_options(enter, file, first, unit):
    enter("agency-titles")
    assert "Warning" not in init("--wells", file)[0]
    experiment = load()
    assert experiment.observed - first == approx([0, 0.71, 1.72, 1.95, 0.23, -0.63])
    assert experiment.site.units == {"length": "m", "head": unit} and not said(experiment)
    assert np.ptp(experiment.points, axis=0).min() > 1000
