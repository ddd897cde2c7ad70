"""Each lesson and each solution runs, in its quick mode, and shows what its text says."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import jupytext
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from oracles.chance import ERRORS
from pytest import approx
from scipy.special import i0

pytestmark = pytest.mark.slow
LESSONS = Path(__file__).parents[1] / "docs/lessons"


@pytest.fixture
def run(monkeypatch, pyplot, tmp_path, no_report):
    def check_and_close():
        for number in pyplot.get_fignums():
            shown.append(figure := pyplot.figure(number))
            drawn = [ax for ax in figure.axes if ax.has_data() and ax.get_label() != "<colorbar>"]
            assert all(ax.get_xlabel() for ax in drawn) and drawn[0].get_ylabel()
        pyplot.close("all")

    shown = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AQUIFER_QUICK", "1")
    monkeypatch.setattr(pyplot, "show", check_and_close)
    return lambda name: SimpleNamespace(**runpy.run_path(str(LESSONS / name)), pictures=len(shown))


def test_flow(run):
    lesson, solved = run("1_flow.py"), run("solutions/1_flow.py")
    assert lesson.laplacian == approx(5, abs=0.02) and lesson.order > 3 and lesson.pictures == 4
    assert min(lesson.covered) > 0.5 and solved.covered < 0.2 and solved.rough.warnings
    assert solved.discharges == approx(1 / i0(solved.theta), rel=0.03)


def test_inverse_problem(run):
    lesson, solved = run("2_inverse_problem.py"), run("solutions/2_inverse_problem.py")
    assert lesson.mean == approx(lesson.exact.mean[0], abs=3e-3)
    assert lesson.widths.min() < 1 and lesson.widths.max() > 20 / np.sqrt(12)
    assert solved.exact[-1] == approx(solved.gaussian[-1], rel=0.02)
    assert solved.exact[-2] / solved.exact[-1] == approx(2, rel=0.25)
    assert solved.change < 1e-9 and solved.ratio == approx(np.exp(3))


def test_sampling(run):
    lesson, solved = run("3_sampling.py"), run("solutions/3_sampling.py")
    assert lesson.rates[0] > max(lesson.rates[1], 0.8) and lesson.rates[1] > lesson.rates[2]
    ours, theirs = (each.estimates["theta_1"] for each in (lesson.ours, lesson.theirs))
    assert abs(ours["mean"] - theirs["mc_mean"]) < max(ERRORS * theirs["mc_stderr"], ours["sd"])
    assert re.search("have not mixed|worth only", " ".join(lesson.bad.warnings))
    assert solved.variances == approx(1 / (1 - solved.steps**2 / 4), rel=0.1)
    assert solved.best == approx(0.57, abs=0.12)


def test_stein(run):
    lesson, solved = run("4_stein.py"), run("solutions/4_stein.py")
    wrong, right = (each[-1] for each in lesson.found.values())
    assert right.mean == approx(np.sqrt(2 / np.pi), abs=1e-3) and lesson.gain > 10
    assert abs(wrong.mean - right.mean) > 0.3 and wrong.warnings
    assert abs(lesson.estimate.mean[0] - lesson.quadrature) < lesson.estimate.mc_stderr[0] / 3
    assert lesson.saving > 10 and solved.square.mean == approx(1)
    assert solved.sine.mean == approx(np.e - 1, abs=2e-3)
    assert all(abs(each.mean - 4) < ERRORS * each.stderr + 1e-6 for each in solved.gamma)
    product, plateau = solved.found.values()
    assert np.all(np.abs(product.mean - solved.exact) < ERRORS * product.stderr + 0.03)
    strayed = np.abs(solved.result.draws).max() > 9.1
    assert not strayed or "plateau" in {each.kind for each in plateau.warnings}


def test_rates(run):
    lesson, solved = run("5_rates.py"), run("solutions/5_rates.py")
    smoothness, dimension = ({k: v[-1] for k, v in each.items()} for each in lesson.curves.values())
    assert smoothness["b = 2"] < smoothness["b = 0"] < smoothness["Monte Carlo"]
    assert dimension["d = 2"] < dimension["d = 8"] / 100
    smooth, kink, step = (np.prod(each) for each in solved.errors.values())
    assert smooth < kink < step
    assert solved.wide.mean == approx(np.exp(1 / 60), abs=ERRORS * solved.wide.stderr)
    assert solved.wide.stderr < solved.wide.mc_stderr / 3


def test_priors(run):
    lesson, solved = run("6_priors.py"), run("solutions/6_priors.py")
    true = lesson.true.head(lesson.wetland)
    misses = {k: abs(row["mean"] - true) / row["sd"] for k, row in lesson.predicted.items()}
    assert misses["lenses"] < ERRORS and max(misses["Gaussian field"], 2) < misses["too smooth"]
    assert "does not fit" in " ".join(lesson.results["too smooth"].warnings)
    assert solved.means["Gaussian"] < solved.means["Student's t"] < solved.means["flat"]
    assert solved.sds[-900] < solved.sds[0] / 3


def test_choosing(run):
    lesson, solved = run("7_choosing.py"), run("solutions/7_choosing.py")
    on_own_solver = lesson.found["log_evidence"] + lesson.found["solver_shift"]
    assert on_own_solver == approx(
        lesson.on_grid, abs=ERRORS * lesson.found["sampling_error"] + 0.01
    )
    table = lesson.comparison.table
    assert table["probability"]["channel"] > 0.5 and table["elpd"]["halves"] < table["elpd"].max()
    assert lesson.evidences[-2] - lesson.evidences[-1] == approx(2 * np.log(10), abs=0.05)
    assert np.all(np.abs(solved.values - solved.exact) < ERRORS * solved.errors)
    assert "overlaps" in solved.reasons[0] and "mass where the old had none" in solved.reasons[1]


def test_travel_time(run):
    lesson, solved = run("8_travel_time.py"), run("solutions/8_travel_time.py")
    assert abs(lesson.forecast["mean"] - lesson.forecast["truth"]) < ERRORS * lesson.forecast["sd"]
    assert np.corrcoef(lesson.porosity, lesson.after)[0, 1] > 0.3 and lesson.pictures == 3
    assert solved.heads == approx(solved.dupuit(solved.x, 10), abs=1e-3)
    assert solved.found == approx(solved.exact, rel=0.01)


def test_pumping_test(run):
    lesson, solved = run("9_pumping_test.py"), run("solutions/9_pumping_test.py")
    assert lesson.solved == approx(lesson.theis, abs=0.005) and lesson.pictures == 3
    right, wrong = (abs(fit.mode[0] - np.log(lesson.T)) / fit.sd[0] for fit in lesson.fits.values())
    assert right < ERRORS and wrong > 1.5
    assert solved.recovery == approx(solved.by_hand, abs=1e-3)
    assert solved.slopes[-1] == approx(2, abs=0.02)


@pytest.mark.parametrize("path", sorted(LESSONS.rglob("*.py")), ids=lambda path: path.stem)
def test_a_lesson_is_a_notebook_on_the_public_names(path):
    cells = jupytext.read(path).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert not re.search(r"\._|(from|import) (aquifer|stein_cf)\.", code)
    if path.parent == LESSONS:
        exercises = re.findall(
            r"^\d\. ", cells[-1].source.partition("## Exercises")[2], re.MULTILINE
        )
        answers = re.findall(r"## \d\. ", (LESSONS / "solutions" / path.name).read_text("utf-8"))
        assert len(exercises) == len(answers) in (2, 3, 4)


def test_a_lesson_runs_in_a_real_kernel_and_its_objects_display(monkeypatch, tmp_path):
    monkeypatch.setenv("AQUIFER_QUICK", "1")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = jupytext.read(LESSONS / "4_stein.py")
    objects = ["site", "model", "posterior", "result", "result.estimates", "estimate"]
    own = "aq.Posterior(lambda t: t, aq.Gaussian(), aq.GaussianNoise([2], 1)).laplace(workers=2)"
    notebook.cells += map(nbformat.v4.new_code_cell, [*objects, own])
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    shown = [
        out["data"] for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out
    ]
    assert sum("image/png" in each for each in shown) == 3
    assert all("<table>" in each["text/html"] for each in shown[-7:])
