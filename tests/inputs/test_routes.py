"""One site is written by every route, in random units and with random gaps, and solved."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
import xarray as xr
from oracles.gis_files import write_ascii_grid, write_layer, write_raster
from pytest import approx

import aquifer as aq
from stein_cf.io.tables.reader import read_table

OUTLINE = [[0, 0], [1000, 0], [1000, 600], [0, 600]]
X, Y = np.arange(50, 1000, 100.0), np.arange(550, 0, -100.0)
POINTS = [[250, 300], [500, 200], [750, 400]]
RIVER = np.array([[400.0, 0], [450, 300], [600, 600]])
UNITS = {"length": "m", "time": "d"}

# Each unit has its size in metres and days, or None if it is not one for that quantity.
LENGTHS = {"m": 1, "ft": 0.3048, "cm": 0.01, "metres": 1, "feet amsl": 0.3048, "psi": None}
UNITS_OF = {
    "recharge": {"m/d": 1, "mm/yr": 1e-3 / 365.25, "kg m-2 s-1": 86.4, "in/d": 0.0254, "mm": None},
    "bottom": LENGTHS,
    "conductivity": {"m/d": 1, "m/s": 86400, "ft/day": 0.3048, "cm s-1": 864, "m2/d": None},
    "rate": {"m3/d": 1, "l/s": 86.4, "gpm": 5.45099297, "ML/yr": 1000 / 365.25, "m3": None},
    "stage": LENGTHS,
}
KEYS = {"recharge": "sources.recharge", "bottom": "flow.bottom", "conductivity": "field.mean"}
MARKS = [np.nan, -9999, -999.9, -99999, 1e30, -3.4028235e38, -32768]
GRID_ROUTES = ["csv", "xlsx", "geojson", "gpkg", "tif", "asc", "frame", "array"]


def write_table(route, name, columns, rng):
    """Write columns, whose titles are (name, unit), and return what stands for the file."""
    frame = pd.DataFrame(
        {f"{key} ({unit})" if unit else key: v for (key, unit), v in columns.items()}
    )
    if route == "frame":
        return frame
    if route in ("geojson", "gpkg"):
        fields = {title: frame[title].tolist() for title in frame.columns[2:]}
        return write_layer(f"{name}.{route}", shapely.points(frame.iloc[:, :2]), **fields)
    rows = [
        list(frame.columns),
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    ]
    if rng.random() < 0.5:  # The units have a row of their own.
        rows[:1] = [[key for key, _ in columns], [unit or "--" for _, unit in columns]]
    if route == "csv":
        pd.DataFrame(rows).to_csv(
            f"{name}.csv", header=False, index=False, sep=rng.choice([",", ";"])
        )
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(f"{name}.xlsx")
    return f"{name}.{route}"


def write_grid(route, name, unit, values, mark, rng):
    marked = np.where(np.isnan(values), mark, values)
    if route == "tif":
        declared = {"nodata": mark} if rng.random() < 0.5 else {}
        options = {"unit": unit, "title": name, "dtype": "float64", **declared}
        return write_raster(f"{name}.tif", marked, (0, 600), 100, **options)
    if route == "asc":
        return write_ascii_grid(f"{name}.asc", marked, 100, rng.choice([mark, -1234]))
    if route == "array":
        return xr.DataArray(marked, {"y": Y, "x": X}, ("y", "x"), name=name, attrs={"units": unit})
    x, y = np.meshgrid(X, Y)
    columns = {("x", ""): x.ravel(), ("y", ""): y.ravel(), (name, unit): marked.ravel()}
    return write_table(route, name, columns, rng)


def site_of(grids, wells, river, **options):
    edges = [aq.FixedHead(edges=[3], head=20), aq.FixedHead(edges=[1], head=16)]
    boundaries = [*edges, aq.River(line=RIVER, head=river, conductance=1)]
    return aq.Site(
        OUTLINE,
        boundaries,
        wells=wells,
        recharge=grids["recharge"],
        bottom=grids["bottom"],
        **options,
    )


def heads_of(site, mean):
    return aq.Darcy(site, aq.Cosine(site, 1, mean=mean), POINTS, nodes=64)([0])


@pytest.mark.parametrize("seed", range(24))
def test_every_route_gives_the_same_heads_or_a_refusal(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng([seed, 28])
    true = {
        "recharge": rng.uniform(5e-4, 2e-3, (6, 10)),
        "bottom": rng.uniform(2, 6, (6, 10)),
        "conductivity": rng.uniform(15, 40, (6, 10)),
    }
    for values in true.values():
        values.flat[rng.choice(60, rng.integers(4), replace=False)] = np.nan
    rate, stage = rng.uniform(-300, -100, 2), rng.uniform(17.5, 18.5)
    wells = [aq.Well(200, 150, rate[0]), aq.Well(800, 300, rate[1])]
    plain = {name: (X, Y, values) for name, values in true.items()}
    expected = heads_of(site_of(plain, wells, stage), (X, Y, np.log(true["conductivity"])))

    # One case in four has a unit that must be refused, and one in four is built from objects.
    wrong, in_python = rng.choice(list(UNITS_OF)) if seed % 4 == 0 else None, seed % 4 == 1
    units = {
        name: rng.choice([u for u, size in sizes.items() if (size is None) == (name == wrong)])
        for name, sizes in UNITS_OF.items()
    }
    sizes = {name: UNITS_OF[name][unit] or 1 for name, unit in units.items()}
    given = {}
    for name, values in true.items():
        routes = ["frame", "array"] if in_python else GRID_ROUTES
        route = rng.choice([each for each in routes if each != "asc" or name != wrong])
        size = 1 if route == "asc" else sizes[name]  # An ASCII grid can state no unit.
        given[name] = write_grid(route, name, units[name], values / size, rng.choice(MARKS), rng)
        if route == "asc" and name == "conductivity":
            given[name] = {"file": given[name], "log": True}
    routes = ["frame"] if in_python else ["csv", "xlsx", "geojson", "frame"]
    columns = {
        ("x", ""): [200, 800],
        ("y", ""): [150, 300],
        ("rate", units["rate"]): rate / sizes["rate"],
    }
    pumps = write_table(rng.choice(routes), "wells", columns, rng)
    if in_python:
        found = heads_of(site_of(given, pumps, stage, units=UNITS), given["conductivity"])
        assert found == approx(expected, abs=1e-6)
        return

    columns = {("x", ""): RIVER[:, 0], ("y", ""): RIVER[:, 1]}
    columns["stage", units["stage"]] = np.full(3, stage / sizes["stage"])
    line = write_table(rng.choice(routes), "river", columns, rng)
    river = {"line": line, "head": {"column": "stage"}, "conductance": 1}
    keys = {KEYS[name]: value for name, value in given.items()} | {
        "units": UNITS,
        "domain.outline": OUTLINE,
        "boundary": [{"edges": [3], "head": 20}, {"edges": [1], "head": 16}, river],
        "sources.wells": pumps,
        "flow.kind": "unconfined",
        "field.basis": "cosine",
        "field.dimension": 1,
        "solver.nodes": 64,
        "observations.file": pd.DataFrame(np.c_[POINTS, expected], columns=["x", "y", "head"]),
    }
    if wrong:
        with pytest.raises(aq.InputError, match=rf"'({wrong} \()?{units[wrong]}"):
            aq.load(overrides=keys)
    else:
        assert aq.load(overrides=keys).heads([0]) == approx(expected, abs=1e-6)


def test_heads_in_another_unit_than_the_map_give_the_same_flow():
    def heads(unit, size):
        x, y = np.meshgrid(X, Y)
        grid = {"x": x.ravel(), "y": y.ravel()}
        edges = [aq.FixedHead(edges=[3], head=20 / size), aq.FixedHead(edges=[1], head=16 / size)]
        site = aq.Site(
            OUTLINE,
            edges,
            wells=pd.DataFrame({"x": [500], "y": [300], "Q (l/s)": [-5]}),
            recharge=pd.DataFrame(grid | {"recharge (mm/d)": 1.0}),
            bottom=pd.DataFrame(grid | {"bottom (m)": 4.0}),
            units=UNITS | {"head": unit},
        )
        return size * heads_of(site, pd.DataFrame(grid | {"K (m/d)": 25.0}))

    assert heads("ft", 0.3048) == approx(heads("m", 1), abs=1e-4)


def test_a_row_of_units_may_hold_a_product_of_powers(tmp_path):
    (tmp_path / "rain.csv").write_text("x,y,value\n,,kg m-2 s-1\n0,0,1e-3\n")
    table = read_table(tmp_path / "rain.csv", lambda names: names, "x, y and value")
    assert table.columns["value"] == [1e-3] and "kg m-2 s-1" in table.titles["value"]
