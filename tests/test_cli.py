import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import aquifer
from aquifer.cli import app
from stein_cf.result import with_error

pytestmark = pytest.mark.usefixtures("few_fits")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fast(quick):
    return "--workers 1 " + " ".join(f"--set {key}={value}" for key, value in quick.items())


def call(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_init_then_run_twice(fast, no_report, few_fits):
    assert call("init").exit_code == 0
    assert call("init").exit_code == 2
    first = call(f"run experiment.toml {fast}")
    order = ["credible interval", "truth", "Monte Carlo", "From the same draws", "his run"]
    assert sorted(order, key=first.output.index) == order
    assert not any(word in first.output for word in ("elpd", "solver shift", "Error budget"))
    folder = Path("runs/experiment-1")
    assert {"summary.json", "posterior.nc", "report.html", "experiment.toml"} <= {
        path.name for path in folder.iterdir()
    }
    before = (folder / "summary.json").read_text()
    assert {"mean", "stderr", "mc_mean", "mc_stderr"} <= set(
        json.loads(before)["estimates"]["theta_2"]
    )

    again = f"run experiment.toml {fast} --set field.dimension=1"
    verbose = call(f"{again} --verbose").output
    assert all(text in verbose for text in ("experiment-2", "elpd", "R-hat", "Error budget"))
    assert "--overwrite" in call(f"{again} --out {folder}").output
    assert (folder / "summary.json").read_text() == before
    assert call(f"{again} --out {folder} --overwrite").exit_code == 0
    assert list(aquifer.load_result(folder).estimates) == ["theta_1"]


@pytest.mark.slow
def test_resume_lengthens_and_report_estimates_again(quick, no_images, few_fits):
    first = aquifer.load(overrides=quick | {"predictions.solves": 0}).run(out="here", workers=1)
    assert call("resume here --workers 1 --set sampler.draws=100").exit_code == 0
    longer = aquifer.load_result("here")
    assert longer.draws.shape[1] == 100 and np.array_equal(longer.draws[:, :80], first.draws)
    Path("here/report.html").unlink()
    outcome, again = call("report here --method zv"), longer.estimate(method="zv")
    shown = with_error(again.mean[1], again.stderr[1])
    assert shown in outcome.output and shown in Path("here/report.html").read_text("utf-8")


def test_solve(forward):
    outcome = call("solve --theta 1,1,1,1 --out here")
    heads = np.loadtxt("here/heads.csv", delimiter=",", skiprows=1)[:, 2]
    assert heads == pytest.approx(forward["near"][4, 4:], abs=1e-3)
    assert f"{heads[0]:.6f}" in outcome.output and "Warning" not in outcome.output
    assert Path("here/flow.png").read_bytes().startswith(b"\x89PNG")
    assert "does not resolve" in call("solve --theta -8,6,7,-9 --set solver.nodes=100").output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere.toml", "nowhere.toml: cannot be read"),
        ("run --set seed", "expected section.key=value"),
        ("run --set sampler.chain=2", "did you mean 'sampler.chains'"),
        ("run --set observations.file=[b].csv", "[b].csv: cannot be read"),
        ("resume runs/none", "holds no checkpoint"),
        ("report runs/none", "summary.json: cannot be read"),
        ("study nowhere.toml", "nowhere.toml: cannot be read"),
        ("solve --theta a,b", "expected numbers"),
        ("solve --theta 1 --set field.dimension=2", "must hold 2 values"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_no_run(line, message):
    outcome = call(line)
    assert outcome.exit_code == 2 and message in outcome.output
    assert not list(Path().glob("runs/*"))


def test_help_needs_no_numerical_library(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)  # Shifting the seeds imports numpy.
    command = [sys.executable, "-X", "importtime", "-m", "aquifer", "--help"]
    outcome = subprocess.run(command, capture_output=True, check=True)
    assert b"solve" in outcome.stdout and b"numpy" not in outcome.stderr


def test_prior_draws_a_picture_and_laplace_prints_the_mode():
    options = "--set solver.nodes=225 --set field.basis=karhunen-loeve"
    outcome = call(f"prior --count 20 --out here {options}")
    assert "The basis keeps" in outcome.output and "Warning" not in outcome.output
    assert Path("here/prior.png").read_bytes().startswith(b"\x89PNG")
    narrow = "--set prior.bounds=[-6,-5] --set observations.noise=0.01 --set solver.nodes=225"
    assert "Widen the prior" in call(f"prior --count 3 {narrow}").output
    assert "MAP" in call(f"laplace --workers 1 {options}").output
