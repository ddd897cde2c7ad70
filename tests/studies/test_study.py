import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles.chance import ERRORS
from typer.testing import CliRunner

import aquifer
from aquifer.cli import app
from aquifer.sampling import runner
from aquifer.studies.analysis import fitted_slope

pytestmark = pytest.mark.usefixtures("few_fits")
STUDY = """
solver.nodes = 225
field.dimension = 1
sampler = { chains = 2, warmup = 40 }

[study]
replicates = 4
estimators = ["mc", "auto", { method = "zv", order = 3, name = "=cubic <b>" }]
tolerance = 1e-6

[study.grid]
sampler.draws = [30, 120]

[study.cases]
wide = {}
"narrow $x" = { prior = { kind = "gaussian", sd = 0.5 } }
"""


@pytest.mark.slow
def test_a_study_from_the_command_line_finds_errors_and_rates(tmp_path, monkeypatch, no_images):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    outcome = CliRunner().invoke(app, ["study", "s.toml", "--workers=1"], catch_exceptions=False)
    assert outcome.exit_code == 0 and "16 of 16 runs are done" in outcome.output
    study = aquifer.load_study("runs/s")
    table, errors = study.table, study.errors.query("quantity == 'theta_1'")
    assert len(table) == 48 and table["sampler_seed"].nunique() == 8

    row = table.query("case == 'wide' and estimator == 'auto'").iloc[-1]
    settings = {
        "solver.nodes": 225,
        "field.dimension": 1,
        "sampler.chains": 2,
        "sampler.warmup": 40,
    }
    settings |= {"sampler.draws": 120, "sampler.seed": row["sampler_seed"], "predictions.solves": 0}
    experiment = aquifer.load(overrides=settings)
    alone = experiment.run(workers=1).estimates["theta_1"]
    assert (row["mean"], row["stderr"]) == pytest.approx(
        (alone["mean"], alone["stderr"]), rel=1e-12
    )
    theta = np.linspace(-10, 10, 401)
    density = np.exp([experiment.log_density([each]) for each in theta])
    assert row["reference"] == pytest.approx(
        np.trapezoid(theta * density) / np.trapezoid(density), abs=1e-4
    )

    plain = table.query("case == 'wide' and estimator == 'mc' and draws == 240")
    rmse = errors.set_index(["case", "estimator", "sampler.draws"])["rmse"]
    misses = plain["mean"] - plain["correction"] - plain["reference"]
    assert rmse["wide", "mc", 120] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert rmse["wide", "auto", 120] < rmse["wide", "mc", 120] / 2
    for rate in study.rates.query("estimator == 'mc'").itertuples():
        fall = rmse[rate.case, "mc", 120] / rmse[rate.case, "mc", 30]
        assert rate.rate == pytest.approx(np.log(fall) / np.log(4)) and rate.rate_error > 0

    written = pd.read_csv("runs/s/table.csv")
    assert np.allclose(written["mean"], table["mean"], 0, 1e-15)
    assert "'=cubic <b>" in set(written["estimator"])
    with xr.open_dataset("runs/s/study.nc", engine="h5netcdf") as stored:
        assert np.array_equal(stored["mean"], table["mean"])
    page = (tmp_path / "runs/s/report.html").read_text("utf-8")
    assert "=cubic &lt;b&gt;" in page and "<b>" not in page and page.count("<img") == 8
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


@pytest.mark.slow
def test_a_grown_grid_does_only_what_is_missing(tiny, tmp_path, monkeypatch, no_report, few_fits):
    steps, walk = [], runner._walk
    monkeypatch.setattr(runner, "_walk", lambda *given: steps.append(given[1]) or walk(*given))

    def run(folder, grid, estimators):
        steps.clear()
        study = {"study.grid": grid, "study.estimators": estimators}
        return aquifer.run_study(out=tmp_path / folder, overrides=tiny | study, workers=1)

    run("grown", {"sampler.draws": [40]}, ["auto"])
    assert run("grown", {"sampler.draws": [40]}, ["auto"]).summary["new_runs"] == 0
    run("grown", {"sampler.draws": [25, 40]}, ["auto", "zv"])
    assert not steps
    run("grown", {"observations.noise": [0.1], "sampler.draws": [25, 40, 50]}, ["zv"])
    assert sum(steps) == 2 * 10
    for file in (next(tmp_path.glob("grown/records/*")), *tmp_path.glob("grown/chains/*/*-0.npz")):
        file.write_bytes(file.read_bytes()[:100])
    whole = {"observations.noise": [0.2, 0.1], "sampler.draws": [25, 40, 50]}, ["zv", "auto"]
    grown, fresh = run("grown", *whole), run("fresh", *whole)
    pd.testing.assert_frame_equal(grown.table, fresh.table, check_exact=True)
    pd.testing.assert_frame_equal(aquifer.load_study(tmp_path / "grown").table, grown.table)


def test_a_failed_cell_is_recorded_and_redone_once_mended(tiny, tmp_path, no_report, few_fits):
    (tmp_path / "p.py").write_text("def basis(x): return 1 / 0 + x")
    (tmp_path / "s.toml").write_text(
        "[study.cases]\ngood = {}\nown.field.basis = 'p.py:basis'\nabsurd.observations.noise = -1"
    )
    options = {"out": tmp_path / "out", "overrides": tiny | {"sampler.draws": 30}, "workers": 1}
    study = aquifer.run_study(tmp_path / "s.toml", **options)
    causes = dict(study.table[["case", "failure"]].to_numpy().tolist())
    assert (
        not causes["good"] and "division by zero" in causes["own"] and "noise" in causes["absurd"]
    )
    assert "2 of 3 runs failed" in study.warnings[0]
    (tmp_path / "p.py").write_text("def basis(x): return x[:, :1]")
    again = aquifer.run_study(tmp_path / "s.toml", **options).summary
    assert (again["new_runs"], again["failed_runs"]) == (1, 1)


@pytest.mark.slow
def test_a_long_run_judges_predictions_and_grows_with_the_grid(tiny, tmp_path, no_report):
    settings = tiny | {"study.replicates": 2, "study.estimators": ["mc"], "sampler.draws": 25}
    settings |= {"predictions.points": [[0.3, 0.2]], "predictions.solves": 200}
    first, second = (
        aquifer.run_study(out=tmp_path, overrides=settings | more, workers=1).table
        for more in ({}, {"study.reference_draws": 400})
    )
    assert "head point_1" in set(second["quantity"]) and first["mean"].equals(second["mean"])
    exact = aquifer.load(overrides=tiny).quadrature(workers=1).mean[0]
    assert first["reference"][0] != second["reference"][0]
    assert abs(second["reference"][0] - exact) < ERRORS * second["reference_error"][0] < 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[study]\nreplicate = 2", "did you mean 'study.replicates'"),
        ("[study.grid]\nfield.dimensions = [1]", "did you mean 'field.dimension'"),
        ("[study.cases]\na = {}\nb.prior.sigma = 1", "unknown key 'prior.sigma'"),
        ("[study.grid]\nseed = 3", "list the values to try"),
        ("[study.grid]\nseed = [3, 3]", "lists 3 twice"),
        ("[study.grid]\nseed = [-1]", "seed is -1"),
        ("[study]\nestimators = ['best']", "'best'; use one of auto"),
        ("[study]\nestimators = ['zv', 'zv']", "named 'zv'"),
        ("[study]\nreplicates = 1_000_000", "the limit is 100,000"),
        ("[study]\nexperiment = 'gone.toml'", "gone.toml: cannot be read"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(aquifer.InputError, match=message):
        aquifer.run_study(tmp_path / "s.toml", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_format_1_still_opens(reference, tmp_path, no_images):
    study = aquifer.load_study(reference / "format_1_study")
    rows = study.table.query("estimator == 'mc' and draws == 60")
    rmse = study.errors.query("estimator == 'mc' and draws == 60")["rmse"]
    assert len(study.table) == 12 and list(study.maps) == ["the experiment"]
    assert rmse.to_numpy() == pytest.approx(np.sqrt(np.mean(rows["error"] ** 2)))
    aquifer.write_report(study, tmp_path / "report.html")


def test_a_study_leaves_others_files_alone(tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(aquifer.InputError, match="choose another folder"):
        aquifer.run_study(out=tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"


@pytest.mark.parametrize("count", [5, 30])
def test_a_rate_s_error_is_honest_though_sizes_share_their_draws(count):
    sizes, rng = np.array([10, 20, 40, 80]), np.random.default_rng(0)
    means = rng.standard_normal((400, count, 80)).cumsum(axis=2)[..., sizes - 1] / sizes
    slopes, errors = np.transpose([fitted_slope(sizes, each**2) for each in means])
    assert slopes.mean() == pytest.approx(-1, abs=0.1)
    assert np.mean(np.abs(slopes + 1) < 2 * errors) > 0.9
    assert np.median(errors) == pytest.approx(slopes.std(), rel=0.3)
