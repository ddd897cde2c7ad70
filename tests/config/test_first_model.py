import tomllib
from pathlib import Path

import numpy as np
import pytest
import shapely
from oracles.kriging import universal_kriging
from oracles.surveys import survey
from oracles.valleys import valley
from typer.testing import CliRunner

import aquifer
from aquifer.cli import app
from aquifer.experiments.run import Run

pytestmark = pytest.mark.usefixtures("unassessed")

POINTS, HEADS, _ = survey(0, 80)
WELLS = np.c_[POINTS, HEADS][:30]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(rows, options="", header="x,y,head"):
    np.savetxt("wells.csv", rows, delimiter=",", header=header)
    line = f"init model/site.toml --wells wells.csv --overwrite {options}"
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.slow
def test_the_first_model_predicts_about_as_well_as_kriging():
    printed = init(WELLS, "--set solver.nodes=300").output
    assert "used 30 of 30 rows" in printed and "The noise is unknown" in printed
    site = aquifer.load("model/site.toml").site
    others = np.flatnonzero(site.contains(POINTS))[30:]
    short = {"sampler.warmup": 40, "sampler.draws": 20, "sampler.chains": 4}
    wanted = {"predictions.points": POINTS[others], "predictions.grid": 8, "predictions.solves": 80}
    result = aquifer.load("model/site.toml", overrides=short | wanted).run(workers=1)
    assert result.summary["solver"]["nodes"] == 300
    assert result.summary["inputs"][0]["used"] == 30

    # Chains this short give means, but not intervals: scripts/checks/wells_to_map.py tries those.
    mean = np.array([row["mean"] for row in result.predictions["head"].values()])
    kriged = universal_kriging(POINTS[:30], HEADS[:30], POINTS[others])
    # From one survey to the next the ratio is about 0.95, but with so few wells it may be 1.5.
    assert np.abs(mean - HEADS[others]).mean() < 2.2 * np.abs(kriged - HEADS[others]).mean()
    assert len(others) > 40  # The domain has room round the wells.


def test_it_is_the_same_model_in_any_units():
    def numbers(rows):
        init(rows)
        table = tomllib.loads(Path("model/site.toml").read_text())
        noise, recharge = table["observations"]["noise"], table["sources"]["recharge"]
        return np.array([table["field"]["lengths"], noise["median"], recharge["sd"]])

    assert numbers(WELLS * [1e-3, 1e-3, 100]) == pytest.approx(numbers(WELLS) * [1e-3, 100, 1e8])


def test_degrees_depths_repeats_and_wells_with_no_head():
    places = [5.1, 52.1] + (POINTS - POINTS[0]) / 1e5
    rows = np.c_[places, 500 - HEADS, np.full(80, 500)][[*range(30), 3, 3]]
    rows = np.vstack([rows, [5.2, 52.2, np.nan, 500]])
    header = "Longitude,Latitude,Depth to water (ft),Datum (ft)"
    assert "is a depth" in init(rows, header=header).output
    assert "UTM zone 31N" in init(rows, "--set observations.columns.datum=Datum", header).output
    experiment = aquifer.load("model/site.toml", overrides={"predictions.points": [[5.2, 52.2]]})
    assert experiment.observed == pytest.approx(HEADS[:30])
    assert experiment.site.units == {"length": "m", "head": "ft"}


def test_an_outline_a_line_of_wells_and_too_few():
    lower, upper = POINTS.min(axis=0) - 9, POINTS.max(axis=0) + 9
    np.savetxt("edge.txt", [lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])
    init(WELLS, "--outline edge.txt")
    assert aquifer.load("model/site.toml").site.extent.tolist() == [list(lower), list(upper)]
    steps = np.arange(8.0)
    init(np.c_[100 * steps, 50 * steps, 20 - steps])
    line = aquifer.load("model/site.toml")
    assert line.heads(line.posterior.joint_prior.typical) == pytest.approx(20 - steps, abs=0.3)
    assert "well_31 lies far from the other" in init(np.vstack([WELLS, [0, 0, 9]])).output
    refused = init(WELLS[:4])
    assert refused.exit_code == 2 and "at least 5" in refused.output


def openings():
    """Return the parts of the written experiment's outline on which the head is free."""
    site = aquifer.load("model/site.toml").site
    (ring,) = site.rings
    edges = shapely.linestrings(np.stack([ring.vertices, np.roll(ring.vertices, -1, 0)], axis=1))
    return shapely.multilinestrings(edges[site.edge_kinds[ring.owners] == "head"]), site


@pytest.mark.slow
def test_the_wells_find_a_valleys_walls_and_the_user_may_say():
    outline, points, heads = valley(0, 50)
    np.savetxt("edge.csv", outline, delimiter=",", header="x,y")
    assert "The wells chose that" in init(np.c_[points, heads], "--outline edge.csv").output
    opened, site = openings()
    assert 0 < opened.length < 0.4 * site.polygon.length

    x, y = points[np.argmin(heads)]
    init(np.c_[points, heads], f"--outline edge.csv --open {x:.1f},{y:.1f}")
    opened, _ = openings()
    assert opened.distance(shapely.Point(x, y)) == pytest.approx(
        site.polygon.boundary.distance(shapely.Point(x, y))
    )
    assert opened.length < 0.15 * site.polygon.length

    gate = shapely.Point(outline[5]).buffer(900)
    Path("gate.wkt").write_text(gate.wkt)
    init(np.c_[points, heads], "--outline edge.csv --open gate.wkt")
    assert openings()[0].length == pytest.approx((site.polygon.boundary & gate).length, rel=0.05)
    init(np.c_[points, heads], "--outline edge.csv --open all")
    assert openings()[0].length == pytest.approx(site.polygon.length)


def test_two_wild_heads_do_not_hide_each_other_and_a_clean_survey_has_none():
    assert "leaves it out" not in init(WELLS).output
    slipped = WELLS.copy()
    slipped[[4, 11], 2] += 30 * np.ptp(HEADS) * np.array([1, 0.2])
    init(slipped)
    table = tomllib.loads(Path("model/site.toml").read_text())
    assert table["observations"]["exclude"] == ["well_5", "well_12"]


def test_an_odd_head_is_named_but_kept_if_no_well_is_near_enough_to_contradict_it():
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 60))
    wells = np.c_[x, y, 50 + x / 100 + np.random.default_rng(1).normal(0, 0.1, 60)]
    for place, rise, is_kept in ((500, 5, False), (1800, 5, True), (1800, 500, False)):
        said = init(np.vstack([wells, [500, place, 55 + rise]])).output
        table = tomllib.loads(Path("model/site.toml").read_text())
        assert "well_61 has a head of" in said and ("keeps it" in said) == is_kept
        assert table["observations"].get("exclude") == (None if is_kept else ["well_61"])


def test_a_first_map_reports_its_error_beside_krigings(monkeypatch, few_fits):
    monkeypatch.setitem(Run.execute.__kwdefaults__, "assessed", True)
    init(WELLS[:12], "--set solver.nodes=100 --set field.dimension=4")
    short = {"sampler.warmup": 30, "sampler.draws": 20, "sampler.chains": 2}
    result = aquifer.load("model/site.toml", overrides=short | {"predictions.solves": 0}).run(
        workers=1
    )
    found = result.summary["kriging"]
    misses = np.abs(result.data["loo/mean"] - HEADS[:12])
    is_reliable = result.data["loo/reliable"].values.astype(bool)
    counted = misses[is_reliable] if is_reliable.sum() >= 5 else misses
    assert found["mean_error"] == pytest.approx(float(counted.mean()))
    notes = " ".join(result.summary["notes"])
    assert f"Kriging misses by {found['kriging_mean_error']:.2g}" in notes
