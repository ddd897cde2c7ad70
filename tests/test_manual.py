"""The manual's code is run, page by page, with the sizes cut down."""

import json
import os
import re
import runpy
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from oracles.chance import ERRORS
from typer.testing import CliRunner

import aquifer
import stein_cf
from aquifer.cli import app
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import with_key
from aquifer.config.texts import keys
from aquifer.studies.schema import StudyFile, StudySection
from stein_cf.cli import app as stein_app

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
INSTALLING = ("python3 -m venv", "source .venv", "pip install", "bash .ci/run")  # As CI has done.
CAPS = {"solver.nodes": 144, "sampler.chains": 2, "sampler.warmup": 40, "sampler.max_solves": 1500}
CAPS |= {"predictions.grid": 10, "predictions.solves": 20, "field.dimension": 3}
CAPS |= {"sampler.doublings": 4}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def shrunk(table, validate=Settings.model_validate):
    settings = validate(table)
    settings = with_key(settings, "sampler.draws", min(settings.sampler.draws or 50, 70))
    for key, cap in CAPS.items():
        section, name = key.split(".")
        if settings.posterior and section in ("solver", "field"):
            continue
        if (value := getattr(getattr(settings, section), name)) is not None or name != "dimension":
            settings = with_key(settings, key, cap if value is None else min(value, cap))
    return settings


@pytest.fixture
def clone(tmp_path, monkeypatch, pyplot, no_report):
    def once(table, validate=StudyFile.model_validate):
        return validate({"study": table["study"] | {"replicates": 1}})

    def short_sample(posterior, *sampler, **options):
        small = {"chains": 2, "draws": min(options.get("draws", 70), 70), "max_solves": 1500}
        small["predictions"] = aquifer.Predictions(grid=10, solves=20)
        return sample(posterior, *sampler, **options | small)

    sample = aquifer.sample
    monkeypatch.setattr("aquifer.darcy.model.FINE_NODES", 576)  # For the synthetic data.
    monkeypatch.setattr("aquifer.comparison.reweight.FEWEST_EFFECTIVE", 0)  # For so few draws.
    monkeypatch.setattr("aquifer.assessment.pareto.Weights.highest_k", np.inf)
    monkeypatch.setattr(aquifer, "sample", short_sample)
    monkeypatch.setitem(aquifer.Darcy.__init__.__kwdefaults__, "nodes", 225)
    shutil.copytree(ROOT / "data", tmp_path / "data", ignore=shutil.ignore_patterns("snake*"))
    study = tmp_path / "data/priors_study.toml"
    study.write_text(study.read_text().replace("[100, 200, 400]", "[100]"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Settings, "model_validate", shrunk)
    monkeypatch.setattr(StudyFile, "model_validate", once)


def run_page(page):
    """What its Python defines, with what its commands print as "printed"."""
    names = {"printed": []}
    for number, (language, code) in enumerate(BLOCK.findall(text_of(page))):
        named = re.match(r"# (\w+\.\w+)\n", code)  # A block may begin with its file's name.
        file = named[1] if named else f"data/block_{number}.{language}"
        Path(file).write_text(code, encoding="utf-8")
        if "SLURMCluster" in code:  # There is none here.
            compile(code, file, "exec")
        elif language == "python":
            names = runpy.run_path(file, names)
        elif language == "sh":
            names["printed"] += run_commands(code)
        elif language == "text":
            names["loaded"] = aquifer.load(overrides={"observations.file": file})
        else:
            names["loaded"] = (aquifer.run_study if "[study]" in code else aquifer.load)(file)
    return names


def run_commands(code):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port, printed = str(free.getsockname()[1]), []
    with ExitStack() as stack:
        for line in code.replace("8786", port).replace("--nworkers 2", "--nworkers 1").splitlines():
            if line.startswith(INSTALLING):
                continue
            program, *arguments = shlex.split(line, comments=True)
            if program == "dask":
                arguments[-1:] = ["--dashboard-address=127.0.0.1:0", "--no-dashboard"]
                if "scheduler" in arguments:
                    arguments.append(f"--port={port}")
                command = [sys.executable, "-m", "dask", *arguments]
                process = stack.enter_context(subprocess.Popen(command, start_new_session=True))
                stack.callback(os.killpg, process.pid, signal.SIGKILL)
                continue
            application = {"aquifer": app, "stein-cf": stein_app}[program]
            outcome = CliRunner().invoke(application, arguments, catch_exceptions=False)
            assert outcome.exit_code == 0, f"{line}\n{outcome.output}"
            printed.append(outcome.stdout)
    return printed


def near_truth(row):
    return abs(row["mean"] - row["truth"]) < ERRORS * row["sd"]


def fits(result):
    residuals = result.data["observed_data/head"] - result.data["fit/mean"]
    return np.all(np.abs(residuals) < 3 * result.data["fit/noise"])


def rod_is_right(names):
    """The heat equation's own solution, by sine series; and the decay, by all three ways."""
    x, waves = np.linspace(0, 1, 2001), np.pi * np.arange(1, 40)[:, None]
    start = 2 * np.trapezoid(np.exp(-(((x - 0.3) / 0.1) ** 2)) * np.sin(waves * x), x)
    decay = np.exp(-(0.05 * waves.T**2 + 0.7) * 0.05 * np.arange(1, 11)[:, None])
    exact = (start * decay) @ np.sin(waves * [0.3, 0.45, 0.6])
    plain, scored = (names[run].estimates["theta_2"] for run in ("plain", "longer"))
    return (
        np.abs(names["temperatures"](names["truth"]) - exact).max() < 0.02
        and all(map(near_truth, names["result"].estimates.values()))
        and abs(plain["mean"] - scored["mean"]) < 2 * scored["sd"]
        # Heun's method decays too slowly, by (k dt)^2 / 6, so the fitted k is that much too large.
        and 0.3 < names["stepped"].estimates["theta_2"]["solver_shift"] / (0.5**3 / 16 / 6) < 2
    )


CHECKS = {
    "README": lambda n: fits(n["result"]) and "3 of 3" in n["printed"][-1],
    "choosing": lambda n: (
        list(n["comparison"].table.index) == ["flat", "gaussian"]
        and n["swapped"].evidence["log_bayes_factor"] > 0  # The flat prior is far too wide.
        and Path("gaussian/kfold.csv").exists()
    ),
    "clusters": lambda n: "3 of 3 runs are done" in n["printed"][0],
    "decisions": lambda n: (
        n["dry"].predictions["drawdown"]["barn"]["lower"] > 0
        and n["worth"].sd_after[0] < n["worth"].sd_after[1]
        and Path("runs/valley-worth-1/narrowing.tif").exists()
    ),
    "teaching": lambda n: (
        Path("marking/solutions/projects.json").exists() and not Path("ada/solutions").exists()
    ),
    "errors": lambda n: aquifer.load_result("runs/reference-1").summary["target"]["error"] == 0.01,
    "field-data": lambda n: n["loaded"].observed.tolist() == [0.431, 0.566],
    "getting-started": lambda n: (
        Path("seen/prior.png").exists()
        and n["loaded"].prior.log_density(np.ones(2)) == pytest.approx(-2 / 16)
        and "Bayes factor" in n["printed"][3]
        and len(aquifer.load_result("first").data["observed_data/head"]) == 25
    ),
    "noise": lambda n: n["loaded"].names[-1] == "log_discrepancy_length" and fits(n["result"]),
    "own-methods": lambda n: (
        (n["loaded"].table["failure"] == "").all()
        and set(n["loaded"].table["estimator"]) == {"mc", "auto", "linear", "cf (kernel = cauchy)"}
        and n["theirs"].scores.shape == (8, 100, 2)
    ),
    "own-model": rod_is_right,
    "simulators": lambda n: all(map(near_truth, n["result"].estimates.values())),
    "predictions": lambda n: near_truth(n["result"].predictions["discharge"]["river"]),
    "priors": lambda n: (
        n["posterior"].log_density([-1, 1]) == -np.inf
        and n["gamma"](np.ones(2)) == -2
        and n["loaded"].names[-1] == "log_length"
    ),
    "properties": lambda n: (
        n["model"].solve([0, 0, 0, 0, 6, 0]).discharges["lake"] == pytest.approx(1200)
    ),
    "python": lambda n: (
        fits(n["result"]) and n["flow"].discharges["lake"] == pytest.approx(1200 - 900)
    ),
    "resuming": lambda n: (
        "secf" in n["printed"][-1] and aquifer.load_result("my-run").draws.shape[1] > 70
    ),
    "sites": lambda n: np.all(np.abs(n["loaded"].heads([0, 0, -4.6]) - 13.25) <= 0.75),
    "states": lambda n: np.abs(n["result"].data["reading_fit/mean"] - n["drawdowns"]).max() < 0.1,
    "studies": lambda n: (
        n["loaded"].summary["runs"] == 12 and not n["loaded"].summary["failed_runs"]
    ),
    "transient": lambda n: (
        "leaky-1" in n["printed"][-1]
        and n["ahead"].data["forecast/mean"][-1] == pytest.approx(1500, rel=0.15)
    ),
    "valley": lambda n: all(
        map(near_truth, aquifer.load_result("runs/valley-1").estimates.values())
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("page", CHECKS)
def test_a_page_runs(page, clone, few_fits):
    if page == "clusters" and sys.platform == "win32":
        pytest.skip("needs process groups")
    assert CHECKS[page](run_page(page))


def test_the_page_on_stein_cf_runs(clone, result):
    result.save("runs/reference-1")
    sigma = np.random.default_rng(0).exponential(size=300)
    table = np.c_[sigma, -np.ones(300), sigma**2]
    np.savetxt("draws.csv", table, delimiter=",", header="sigma,score_sigma,prediction")
    names = run_page("stein_cf")
    assert names["result"].mean == pytest.approx(np.exp(-1 / 2), abs=2e-3)
    assert names["interval"].value == pytest.approx(np.exp([-1.645, 1.645]), rel=0.05)
    assert names["chance"].value == pytest.approx(0.0786, abs=0.005)
    assert names["weighted"].mean == pytest.approx(3, abs=0.05)
    assert float(names["printed"][0].splitlines()[1].split()[1]) == pytest.approx(2, abs=0.01)
    stored = result.estimates["theta_1"]["mc_mean"]
    assert json.loads(names["printed"][1])["estimates"]["theta[0]"]["mc_mean"] == pytest.approx(
        stored
    )


def test_no_page_with_code_is_left_out():
    coded = {page for page in PAGES if BLOCK.search(text_of(page))}
    assert coded == {*CHECKS, "stein_cf", "code"}
    assert not [out for _, code in BLOCK.findall(text_of("code")) for out in run_commands(code)]


def test_the_page_of_keys_is_true_to_the_schema():
    rows = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \|", text_of("keys"), re.MULTILINE))
    schema = dict(keys()) | {f"study.{k}": info for k, info in StudySection.model_fields.items()}
    assert set(rows) == set(schema)
    for key, info in schema.items():
        if isinstance(info.default, str):
            assert rows[key] == f'`"{info.default}"`', key
        elif isinstance(info.default, int | float):
            assert float(rows[key].replace(",", "")) == info.default, key


def test_the_public_names_are_those_in_the_manual():
    listed = set(re.findall(r"`(\w+)[`(]", text_of("python")))
    for owner in (aquifer, aquifer.plot):
        assert set(owner.__all__) <= listed
    for kind in (aquifer.Experiment, aquifer.Result, aquifer.StudyResult):
        assert {name for name in dir(kind) if not name.startswith("_")} <= listed
    assert set(stein_cf.__all__) <= set(re.findall(r"`(\w+)[`(]", text_of("stein_cf")))


@pytest.mark.parametrize(
    "path", [*PAGES.values(), ROOT / "docs/lessons/README.md"], ids=lambda p: p.stem
)
def test_every_link_leads_somewhere(path):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
