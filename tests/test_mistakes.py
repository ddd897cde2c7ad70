"""Ordinary slips in users' files, and what each must lead to.

Most are on a strip of 1000 by 600 m with T = 500, a recharge of 0.002 and heads of 20 and 16, so
that w = 20 - 0.004 x + 2e-6 x (1000 - x).
"""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
from oracles.chance import ERRORS
from typer.testing import CliRunner

import aquifer
from aquifer.cli import app
from stein_cf.cli import app as stein_app

pytestmark = pytest.mark.usefixtures("unassessed", "few_fits")


@pytest.fixture(autouse=True)
def mistakes(reference, monkeypatch):
    monkeypatch.chdir(reference / "mistakes")
    monkeypatch.setattr("aquifer.darcy.model.FINE_NODES", 400)  # For synthetic data.


def load(file, **overrides):
    if file and not file.endswith(".toml"):
        file += "/site.toml"
    return aquifer.load(file, overrides={k.replace("__", "."): v for k, v in overrides.items()})


def said(found):
    return " ".join(found.warnings)


def exact(x):
    return 20 - 0.004 * x + 2e-6 * x * (1000 - x)


@pytest.mark.parametrize(
    ("folder", "table", "message"),
    [
        ("depth-read-as-head", "wells.csv", r"'Water level \(m bgl\)' is a depth"),
        ("missing-column-message", "depth.csv", "No column is head. 'depth to water' is a depth"),
        ("missing-column-message", "years.csv", "'head 2019', 'head 2020'. No column is head"),
        ("missing-column-message", "lonlat.csv", "'longitude' and 'latitude'.*domain.crs"),
        ("equal-bounds-message", "wells.csv", "bound of theta_1 are equal"),
        ("files", "quote_open.csv", "line 3: a quote opens"),
        ("files", "formula_xlsxwriter.xlsx", "line 2: head is a formula.*open.*save it"),
        ("files", "hidden_only.xlsx", "hidden sheet is read only if you name it: 'old'"),
    ],
)
def test_refusals(folder, table, message):
    with pytest.raises(aquifer.InputError, match=message):
        load(None if folder == "files" else folder, observations__file=f"{folder}/{table}")


def test_tables_that_are_read():
    def table(name, **overrides):
        return load(None, observations__file=f"files/{name}", solver__nodes=64, **overrides)

    assert table("merged_sd.xlsx").likelihood.sd.tolist() == [0.005] * 3
    assert "Skipped 2 of 3 rows" in repr(table("err_x.xlsx"))
    assert len(table("hidden_only.xlsx", observations__sheet="old").observed) > 0
    for name in ("side_note.xlsx", "R_table.txt"):
        assert table(name).points.tolist() == [[0.2, 0.2], [0.3, 0.3]]
        assert table(name).observed.tolist() == [0.3, 0.4]


@pytest.mark.parametrize(
    ("folder", "overrides", "recharge", "sd"),
    [
        (
            "depth-read-as-head",
            {"observations.file": "depth-read-as-head/clean.csv"},
            0.00198,
            None,
        ),
        ("units-in-brackets", {}, 0.0019917, 9.1e-5),
        ("repeated-readings", {"observations.repeats": "average"}, 0.002049, 9.1e-5),
    ],
)
def test_the_recharge_is_right(folder, overrides, recharge, sd):
    """The posterior is all but Gaussian, so Laplace's approximation has its mean and sd."""
    laplace = load(folder, **overrides).laplace(workers=1)
    assert laplace.mode[1] == pytest.approx(recharge, rel=5e-4) and not laplace.warnings
    if sd:
        assert laplace.sd[1] == pytest.approx(sd, rel=0.02)
    else:
        assert laplace.mode[2:] == pytest.approx([20.004, 16.003], abs=1e-3)


@pytest.mark.parametrize(
    ("file", "warning"),
    [
        ("repeated-readings", r'W4 \(line 9\) is read 120 times.*repeats = "average"'),
        ("mean-not-logged", "is a natural logarithm.*write 6.215"),
        ("no-boundary-given", r"There is no \[\[boundary\]\]"),
        ("thin-zone-diluted", "Zone 1 is too thin for field.transition.*only 34%"),
        ("close-pilot-points", r"1 at \(200, 200\) and 2 at \(202, 200\) are only 2 apart"),
        ("files/river_across.toml", "'river' runs across the inside of the domain"),
    ],
)
def test_a_solve_warns_of_the_cause(file, warning):
    experiment = load(file)
    assert re.search(warning, said(experiment.solve(np.zeros(experiment.dimension))))


@pytest.mark.parametrize("upper", [1e-3, 1.8e-3])
def test_a_bound_that_is_pressed_on_is_named(upper):
    experiment = load("pressed-against-bound", sources__recharge={"bounds": [0, upper]})
    assert f"upper bound of recharge, {upper:g}" in experiment.run(workers=1).warnings[0]
    assert f"recharge = {upper:g}" in experiment.laplace(workers=1).warnings[0]


def test_a_peak_is_sampled_or_said_to_be_missed():
    result = load("second-peak-missed", sampler__draws=100, sampler__chains=2).run(workers=1)
    assert "two peaks" in said(result) and "20% of its mass at theta_1 = -1" in said(result)
    assert ("No chain reached" in said(result)) == (np.ptp(result.draws) < 1)


def test_two_peaks_do_not_repeat_the_prior():
    result = load("two-peaks-called-uninformed", solver__nodes=100).run(workers=1)
    assert "two peaks" in said(result) and not result.summary["prior"]["uninformed"]


def test_one_peak_is_not_called_several():
    def banana(theta):
        return theta[1:] - theta[:1] ** 2

    posterior = aquifer.Posterior(
        banana, aquifer.Gaussian([0, 0]), aquifer.GaussianNoise([0], 0.05)
    )
    assert "peaks" not in said(aquifer.sample(posterior, chains=2, draws=100, workers=1))


def test_a_scale_that_nothing_fixes():
    def run(**overrides):
        return load("lists-only", sampler__draws=20, sampler__warmup=20, **overrides).run(workers=1)

    free = run(sources__recharge=0, field__mean=0)
    assert "scale of kappa" in free.warnings[0] and "mean nothing" in free.warnings[0]
    assert "scale" not in said(run(field__mean={"mean": 0, "sd": 5}))  # The recharge is known.


def test_gauges_just_outside_are_moved_onto_the_edge():
    solution = load("well-on-slanted-edge").solve([0])
    assert solution.heads[[4, 6]] == pytest.approx([16, 18.837], abs=1e-3)
    assert "Moved onto the edge" in " ".join(solution.notes)


@pytest.mark.parametrize("name", ["site", "hole", "nearly_closed"])
def test_small_faults_in_an_outline_are_mended(name):
    solution = load(f"outline-touches-itself/{name}.toml").solve([0])
    # The notch of the first two takes 0.4% of the area.
    slack = 1e-3 if name == "nearly_closed" else 0.06
    assert solution.heads == pytest.approx(exact(solution.points[:, 0]), abs=slack)
    assert "mended" in " ".join(solution.notes) and not solution.warnings


def test_pumping_may_be_log_normal():
    experiment = load("lognormal-pumping", predictions__solves=20, sampler__draws=40)
    theta = np.array([0, np.log(1000)])
    heads, pullback = experiment.model.predict(theta)
    assert heads == pytest.approx([17.0888], abs=1e-3)
    # The drawdown is in proportion to the rate, and so is its own slope in the logarithm.
    assert pullback(np.ones(1))[1] == pytest.approx(heads[0] - exact(520), abs=1e-3)
    assert experiment.run(workers=1).predictions["unknown"]["well_1_rate"]["upper"] < 0


def test_files_and_frames_in_place_of_lists(tmp_path):
    assert load("lists-only/points.toml").field.log_kappa([(700, 300)], [0, 1]) == pytest.approx(
        7.2146
    )
    zoned = load("lists-only/zones.toml")
    assert zoned.field.log_kappa([(9, 9), (990, 9)], [1]) == pytest.approx([7.2146, 6.2146])
    frame = pd.read_csv("lists-only/wells.csv").set_index("well")
    given = {"observations.file": frame, "field.zones": [shapely.box(0, 0, 500, 600)]}
    framed = load("lists-only/zones.toml", **given, sampler__draws=20, sampler__warmup=20)
    assert framed.log_density([0.3]) == pytest.approx(zoned.log_density([0.3]))
    assert framed.model.wells.names[0] == "W1"
    framed.run(out=tmp_path, workers=1)
    assert load(f"{tmp_path}/experiment.toml").log_density([0.3]) == framed.log_density([0.3])
    assert aquifer.resume(tmp_path, overrides={"sampler.draws": 25}, workers=1).draws.shape[1] == 25


def test_declared_degrees_are_projected():
    site = load(None, domain__outline="files/ll_nairobi.geojson", solver__nodes=64).site
    assert site.crs == "EPSG:32737"
    assert site.polygon.area == pytest.approx(0.3 * 111_320 * 0.3 * 110_574, rel=2e-3)


def test_a_ring_closes():
    solution = load("files/open_ring.toml", solver__nodes=400).solve([0, 0, 1, 2, 3, 4, 5])
    # The five are 0.8 apart round the square, and the fifth leads back to the first.
    places = [(0, 0), (0.8, 0), (0, 0.8), (0, 0.4)]
    assert solution.head(places) == pytest.approx([1, 2, 5, 3], abs=0.1)


@pytest.mark.slow
def test_a_console_that_is_not_utf_8(tmp_path):
    command = [sys.executable, "-m", "aquifer", "run", "files/names.toml", "--out", tmp_path]
    command += ["--workers=1", "--set=solver.nodes=100", "--set=predictions.grid=8"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert "?ód?" in printed.decode("cp1252")
    assert "Łódź" in (tmp_path / "report.html").read_text("utf-8")


def test_names_that_differ_in_case_or_label():
    def mean(*arguments):
        printed = CliRunner().invoke(stein_app, arguments).stdout
        return float(printed.splitlines()[1].split()[1])

    assert mean("files/case.nc", "--f", "K") == pytest.approx(5)
    assert mean("files/case.nc", "--f", "k") == pytest.approx(-3)
    assert mean("files/labels.csv", "--f", "beta[sex]") == pytest.approx(0, abs=1e-6)


def test_a_year_names_a_sheet_and_a_windows_path_is_explained(tmp_path):
    line = "solve --set observations.file=files/merged_sd.xlsx --set observations.sheet=2008"
    assert "no sheet '2008'" in CliRunner().invoke(app, line.split()).output
    for path in (r"C:\Users\wells.csv", r"C:\new\table.csv"):
        (tmp_path / "a.toml").write_text(f'observations.file = "{path}"')
        with pytest.raises(aquifer.InputError, match="single quotes"):
            aquifer.load(tmp_path / "a.toml")


def test_the_interval_for_a_new_measurement():
    """The head is linear in the recharge, so it is Gaussian, as is its sum with the noise."""
    wanted = {"predictions.points": [[500, 300]], "predictions.solves": 400, "predictions.grid": 8}
    head = load("units-in-brackets", **wanted).run(workers=1).predictions["head"]["point_1"]
    sd = 9.1e-5 * 500 * 500 / (2 * 500)
    half = 1.645 * np.hypot(sd, 0.05)
    ends = [head["noisy_lower"], head["noisy_upper"]]
    assert ends == pytest.approx([18.498 - half, 18.498 + half], abs=ERRORS * sd / np.sqrt(50))
