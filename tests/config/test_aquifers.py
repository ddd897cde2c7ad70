"""Lines, grids and states from files; and whole runs that keep them."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from oracles.chance import ERRORS
from oracles.gis_files import write_layer
from pytest import approx
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app
from aquifer.config.settings import read_settings
from aquifer.config.site import build_site

OUTLINE = [[0, 0], [1000, 0], [1000, 600], [0, 600]]
X, Y = np.arange(50, 1000, 100.0), np.arange(50, 600, 100.0)
PLANE = 2 + X / 500 + Y[:, None] / 300
LAKE = {"name": "lake", "edges": [3], "head": 20}
SMALL = {"solver.nodes": 64, "field.dimension": 2, "predictions.grid": 12, "predictions.solves": 40}
SMALL |= {"sampler.chains": 2, "sampler.warmup": 40, "sampler.draws": 60}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aquifer.darcy.model.FINE_NODES", 256)
    return tmp_path


def site_of(**keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return build_site(read_settings(None, {"domain.outline": OUTLINE, "boundary": [LAKE]} | keys))[
        0
    ]


def write_table(name, **columns):
    x, y = np.meshgrid(X, Y)
    flat = {key: np.ravel(values + 0 * x) for key, values in columns.items()}
    pd.DataFrame({"x": x.ravel(), "y": y.ravel(), **flat}).to_csv(name, index=False)


def write_ascii(name, values):
    header = "ncols 10\nNROWS 6\nxllcorner 0\nyllcorner 0\ncellsize 100\nNODATA_value -1"
    np.savetxt(name, values[::-1], header=header, comments="")


def write_geotiff(name, values):
    rasterio = pytest.importorskip("rasterio")
    profile = {"driver": "GTiff", "width": 10, "height": 6, "count": 1, "dtype": "float64"}
    transform = rasterio.Affine(100, 0, 0, 0, -100, 600)
    with rasterio.open(name, "w", transform=transform, **profile) as raster:
        raster.write(values[::-1], 1)


@pytest.mark.parametrize("name", ["b.asc", "b.tif", "b.csv"])
def test_a_grid_reads_the_same_from_any_file(name):
    writers = {"b.asc": write_ascii, "b.tif": write_geotiff}
    writers.get(name, lambda file, values: write_table(file, other=1, Bottom=values))(name, PLANE)
    bottom = site_of(flow={"kind": "unconfined", "bottom": name}).layer.bottom
    assert bottom.typical_at(np.array([[120, 480.0]])) == approx(2 + 120 / 500 + 480 / 300)


def test_recharge_keeps_its_total_whatever_its_unit_its_gaps_or_its_polygons():
    write_table("rain.csv", **{"recharge (mm/yr)": 365.25 * PLANE})
    site = site_of(sources__recharge="rain.csv", units={"length": "m", "time": "d"})
    assert site.recharge_totals == approx([1e-3 * 1e4 * PLANE.sum()])

    write_ascii("rain.asc", np.where(X < 500, PLANE, -1))
    site = site_of(sources__recharge={"file": "rain.asc", "elsewhere": 0})
    assert site.recharge_totals == approx([1e4 * PLANE[:, :5].sum()])
    with pytest.raises(aq.InputError, match="recharge has no value at"):
        site_of(sources__recharge="rain.asc")

    soils = [
        shapely.box(0, 0, 300, 600),
        shapely.box(300, 0, 1200, 600),
        shapely.box(0, 700, 9, 800),
    ]
    write_layer("soils.geojson", soils, soil=list("abc"), **{"rch (mm/d)": [2000, 500, 7]})
    site = site_of(sources__recharge="soils.geojson", units={"length": "m", "time": "d"})
    assert site.recharge_totals @ site.recharge.numbers == approx(600 * (600 + 350))


def test_a_line_takes_its_levels_from_its_table_and_its_parts_from_a_layer(folder):
    (folder / "river.csv").write_text("x;y;Stage;floor\n0;0;20;19\n100;0;19;18\n100;300;18;16\n")
    levels = {"head": {"column": "stage"}, "bed": {"column": "floor"}, "conductance": 1}
    (river,) = site_of(boundary=[{"line": "river.csv", **levels}]).boundaries
    along = np.linspace(0, 400, len(river.values))
    assert np.interp([100, 250], along, river.values) == approx([19, 18.5], abs=0.02)
    assert river.beds[-1] == 16

    reaches = [[(500, 300), (900, 300)], [(0, 300), (500, 300)]]
    write_layer("river.geojson", list(map(shapely.LineString, reaches)))
    (river,) = site_of(boundary=[{"line": "river.geojson", "head": [2, 1]}]).boundaries
    assert list(river.line.coords) == [(0, 300), (500, 300), (900, 300)]


def test_a_measured_conductivity_is_kappa_under_a_water_table(folder):
    keys = {"domain.outline": OUTLINE, "boundary": [LAKE], "units": {"length": "m", "time": "d"}}
    keys |= {"flow": {"kind": "unconfined", "bottom": 0}, "observations.permeabilities": "k.csv"}
    keys["observations.file"] = pd.DataFrame({"x": [5], "y": [5], "head": [20]})
    (folder / "k.csv").write_text("x,y,conductivity (cm/s),factor\n5,5,0.01,2\n")
    assert aq.load(overrides=keys).posterior.observed[-1] == approx(np.log(8.64))
    (folder / "k.csv").write_text("x,y,T (m2/d),factor\n5,5,100,2\n")
    with pytest.raises(aq.InputError, match="is a transmissivity"):
        aq.load(overrides=keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flow.kind": "unconfined"}, "needs flow.bottom"),
        ({"flow.bottom": 0}, 'need flow.kind = "unconfined"'),
        ({"sources.recharge": "0.001"}, "without quotes"),
        ({"sources.recharge": {"file": "two.csv", "colum": "a"}}, "did you mean"),
        ({"sources.recharge": "two.csv"}, "no column is 'recharge'; it has a, b"),
        ({"sources.recharge": "short.asc"}, "short.asc: it is no Esri ASCII grid"),
        ({"field.mean": {"file": "two.csv", "column": "b", "log": True}}, "must be positive"),
        ({"boundary": [{"edges": [0], "head": 1, "drain": True}]}, "a head and a conductance"),
        ({"boundary": [{"edges": [0], "head": {"column": "a"}}]}, "line must name a file"),
        ({"predictions.capture": ["town"]}, "no pumped well"),
        ({"predictions.paths": [[0.5, 0.5]]}, "needs a porosity"),
        ({"state": [{"file": "two.csv"}, {"points": [[0, 0]]}]}, "state.2 makes synthetic data"),
        ({"state": {"name": "test"}}, "with two brackets"),
    ],
)
def test_a_mistake_is_named(keys, message, folder):
    write_table("two.csv", a=1, b=-1)
    (folder / "short.asc").write_text(
        "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3"
    )
    with pytest.raises(aq.InputError, match=message):
        aq.load(overrides=keys)


def run_and_repeat(file, folder, **keys):
    """The result, once the inputs are gone and its own experiment has given the same density."""
    options = [f"--set={key}={value}" for key, value in (SMALL | keys).items()]
    line = ["run", str(file), "--out", "run", "--workers=1", *options]
    printed = CliRunner().invoke(app, line, catch_exceptions=False)
    assert printed.exit_code == 0, printed.output
    shutil.rmtree(folder / "data")
    result, again = aq.load_result("run"), aq.load("run/experiment.toml")
    assert again.log_density(result.draws[1, 7]) == approx(result.data["sample_stats/lp"][1, 7])
    return result


@pytest.mark.slow
def test_the_freyberg_file_runs_on_stand_in_data(pytestconfig, folder, no_images):
    tables = folder / "data/freyberg"
    tables.mkdir(parents=True)
    x, y = np.mgrid[125:5000:250, 125:10000:250].reshape(2, -1)
    cells = pd.DataFrame({"x": x, "y": y, "bottom": y / 2000, "conductivity": 1e-4})
    cells.to_csv(tables / "cells.csv", index=False)
    (tables / "river.csv").write_text("x,y,stage,bed\n3625,10000,20,19\n3625,125,11.4,10\n")
    (tables / "wells.csv").write_text("x,y,rate\n2000,8500,-0.008\n")
    text = (pytestconfig.rootpath / "data/freyberg.toml").read_text()
    (file := folder / "data/freyberg.toml").write_text(text.replace("target_error", "# target"))
    result = run_and_repeat(file, folder, **{"solver.corrections": 0})

    time = result.predictions["travel_time"]["spill"]
    assert abs(time["mean"] - time["truth"]) < ERRORS * time["sd"] + 0.3 * time["truth"]
    chances = result.predictions["capture"].values()
    assert sum(row["mean"] for row in chances) == approx(1)
    assert all(0 <= row["lower"] <= row["mean"] <= row["upper"] <= 1 for row in chances)
    zone = result.data["maps/capture_well_1"]
    assert zone.sel(x=2000, y=8500, method="nearest") > 0.9 and zone.sel(y=0).max() == 0
    page = (folder / "run/report.html").read_text("utf-8")
    assert all(text in page for text in ("Conductivity", "Path lines", "Capture zone of well_1"))


@pytest.mark.slow
def test_tomography_runs_on_drawdowns_alone(pytestconfig, folder, no_images):
    data = shutil.copytree(
        pytestconfig.rootpath / "data",
        folder / "data",
        ignore=shutil.ignore_patterns("snake*", "freyberg"),
    )
    example = aq.load(data / "tomography.toml", overrides=SMALL).posterior
    wells = pd.read_csv(data / "tomography_wells.csv")
    text = (data / "tomography.toml").read_text().replace('truth = "prior"', "")
    for number, readings in enumerate(example.observed.reshape(4, -1)):
        wells.assign(**{"Drawdown (cm)": 100 * readings}).to_csv(
            data / f"{number}.csv", index=False
        )
        text = text.replace(
            'points = "tomography_wells.csv"\ndrawdown = true', f'file = "{number}.csv"', 1
        )
    (data / "measured.toml").write_text(text)
    result = run_and_repeat(data / "measured.toml", folder)

    table = pd.read_csv("run/state_residuals.csv")
    assert table["observed"].to_numpy() == approx(example.observed)
    assert table["state"][9] == "test SE" and np.all(np.abs(table["residual"]) < 0.15)
    for row, truth in zip(result.estimates.values(), example.truth, strict=True):
        assert abs(row["mean"] - truth) < ERRORS * row["sd"] + 0.1 and row["sd"] < 0.6
    assert "P1 in test SW" in (folder / "run/left_out.csv").read_text()


@pytest.mark.usefixtures("few_fits")
def test_a_discharge_alone_is_data(no_images):
    """The flow is T (20 - 16) 600 / 1000, so a gauge of 1200 +- 12 gives T = 500 to 1%."""
    keys = {
        "domain.outline": OUTLINE,
        "boundary": [LAKE, {"name": "east", "edges": [1], "head": 16}],
    }
    keys |= {"field.mean": {"mean": 6, "sd": 1}, "prior": {"kind": "gaussian", "sd": 1e-3}}
    keys["observations.fluxes"] = [{"boundary": "east", "discharge": 1200, "sd": 12}]
    result = aq.load(overrides=keys | SMALL).run(out="run", workers=1)
    row = result.estimates["mean_log_kappa"]
    assert (
        row["mean"] == approx(np.log(500), abs=ERRORS * row["stderr"] + 1e-3) and "truth" not in row
    )
    aq.write_report(result, "page.html")
    assert aq.load("run/experiment.toml").posterior.observed.tolist() == [1200]


@pytest.mark.usefixtures("few_fits")
@pytest.mark.slow
def test_kappas_that_mean_different_things_are_not_averaged():
    keys = {"domain.outline": OUTLINE, "boundary": [LAKE], "sources.recharge": 1e-3} | SMALL
    keys["observations.file"] = pd.DataFrame({"x": [500, 900], "y": [300, 300], "head": [21, 21.3]})
    keys |= {"predictions.points": [[700, 200]], "prior": {"kind": "gaussian", "sd": 0.3}}
    kinds = {
        "thick": {"field.mean": 6},
        "open": {"field.mean": 3, "flow": {"kind": "unconfined", "bottom": 0}},
    }
    found = aq.compare(
        {name: aq.load(overrides=keys | own).run(workers=1) for name, own in kinds.items()}
    )
    assert (
        "transmissivity in thick" in found.warnings[-1]
        and "conductivity in open" in found.warnings[-1]
    )
    assert "(average)" not in found.maps
    assert (
        "head point_1" in set(found.predictions["quantity"])
        and not found.predictions["quantity"].str.contains("kappa").any()
    )
