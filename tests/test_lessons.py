"""Each lesson and each solution runs, in its quick mode, and shows what its text says."""

import json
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
from scipy.special import exp1, i0
from typer.testing import CliRunner

from aquifer.cli import app

pytestmark = pytest.mark.slow
LESSONS = Path(__file__).parents[1] / "docs/lessons"


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """The notebooks, as the installed package writes them outside the checkout."""
    folder = tmp_path_factory.mktemp("course")
    outcome = CliRunner().invoke(app, ["lessons", str(folder), "--solutions", "--seed", "7"])
    assert outcome.exit_code == 0, outcome.output
    return folder


@pytest.fixture
def run(course, monkeypatch, pyplot, tmp_path, no_report):
    def run_notebook(name):
        cells = nbformat.read((course / name).with_suffix(".ipynb"), 4).cells
        script = tmp_path / "lesson.py"
        script.write_text("\n\n".join(c.source for c in cells if c.cell_type == "code"), "utf-8")
        return SimpleNamespace(**runpy.run_path(str(script)), pictures=len(shown))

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
    return run_notebook


def test_flow(run):
    lesson, solved = run("01_flow.py"), run("solutions/01_flow.py")
    assert lesson.laplacian == approx(5, abs=0.02) and lesson.order > 3 and lesson.pictures == 4
    assert min(lesson.covered) > 0.5 and solved.covered < 0.2 and solved.rough.warnings
    assert solved.discharges == approx(1 / i0(solved.theta), rel=0.03)
    assert solved.orders == approx([1, 3], abs=0.5)


def test_propagation(run):
    lesson, solved = run("02_propagation.py"), run("solutions/02_propagation.py")
    plain, even = (each[-1] for each in lesson.errors.values())
    assert even < plain and lesson.variances[1:].max() < lesson.variances[0] / 100
    assert lesson.mean == approx(lesson.heads.mean(), abs=ERRORS * np.hypot(lesson.stderr, 0.02))
    assert lesson.saving > 5 and solved.gains["mean"] > 2
    assert solved.by_search == approx(solved.by_formula, rel=0.01)


def test_sensitivity(run):
    lesson, solved = run("03_sensitivity.py"), run("solutions/03_sensitivity.py")
    assert lesson.by_slopes[1] < 0.02 < lesson.total[1] and np.argmax(lesson.total) == 2
    assert lesson.found.table["total"].idxmax() == "recharge"
    for found, key, exact in (
        (solved.summed, "first", [0.2, 0.8]),
        (solved.product, "total", [1, 1]),
    ):
        assert np.all(np.abs(found.table[key] - exact) < ERRORS * found.table[f"{key}_stderr"])
    assert solved.found.table["total"].iloc[2] == approx(solved.exact, abs=0.04)


def test_inverse_problem(run):
    lesson, solved = run("04_inverse_problem.py"), run("solutions/04_inverse_problem.py")
    assert lesson.mean == approx(lesson.exact.mean[0], abs=3e-3)
    assert lesson.widths.min() < 1 and lesson.widths.max() > 20 / np.sqrt(12)
    assert solved.exact[-1] == approx(solved.gaussian[-1], rel=0.02)
    assert solved.exact[-2] / solved.exact[-1] == approx(2, rel=0.25)
    assert solved.change < 1e-9 and solved.ratio == approx(np.exp(3))
    assert solved.fitted.covariance == approx(solved.covariance, rel=1e-3)


def test_sampling(run):
    lesson, solved = run("05_sampling.py"), run("solutions/05_sampling.py")
    assert lesson.rates[0] > max(lesson.rates[1], 0.8) and lesson.rates[1] > lesson.rates[2]
    ours, theirs = (each.estimates["theta_1"] for each in (lesson.ours, lesson.theirs))
    assert abs(ours["mean"] - theirs["mc_mean"]) < max(ERRORS * theirs["mc_stderr"], ours["sd"])
    assert re.search("have not mixed|worth only", " ".join(lesson.bad.warnings))
    assert solved.variances == approx(1 / (1 - solved.steps**2 / 4), rel=0.1)
    assert solved.best == approx(0.57, abs=0.12)
    assert solved.accepted["walk"][-1] < 0.1 < 0.5 < solved.accepted["pCN"][-1]


def test_stein(run):
    lesson, solved = run("06_stein.py"), run("solutions/06_stein.py")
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
    lesson, solved = run("07_rates.py"), run("solutions/07_rates.py")
    errors = lesson.by_hand - 1
    assert np.all(np.abs(errors.mean(axis=0)) < ERRORS * errors.std(axis=0) / np.sqrt(len(errors)))
    assert np.median(np.abs(errors[:, -1])) < 1e-3 and solved.best_shares[4] == approx(0.8)
    smoothness, dimension = ({k: v[-1] for k, v in each.items()} for each in lesson.curves.values())
    assert smoothness["b = 2"] < smoothness["b = 0"] < smoothness["Monte Carlo"]
    assert dimension["d = 2"] < dimension["d = 8"] / 100
    smooth, kink, step = (np.prod(each) for each in solved.errors.values())
    assert smooth < kink < step
    assert solved.wide.mean == approx(np.exp(1 / 60), abs=ERRORS * solved.wide.stderr)
    assert solved.wide.stderr < solved.wide.mc_stderr / 3


def test_priors(run):
    lesson, solved = run("08_priors.py"), run("solutions/08_priors.py")
    true = lesson.true.head(lesson.wetland)
    misses = {k: abs(row["mean"] - true) / row["sd"] for k, row in lesson.predicted.items()}
    assert misses["lenses"] < ERRORS and max(misses["Gaussian field"], 2) < misses["too smooth"]
    assert "does not fit" in " ".join(lesson.results["too smooth"].warnings)
    assert solved.means["Gaussian"] < solved.means["Student's t"] < solved.means["flat"]
    assert solved.sds[-900] < solved.sds[0] / 3
    assert np.all(np.less(solved.kept[200], solved.kept[800]))


def test_choosing(run):
    lesson, solved = run("09_choosing.py"), run("solutions/09_choosing.py")
    on_own_solver = lesson.found["log_evidence"] + lesson.found["solver_shift"]
    assert on_own_solver == approx(
        lesson.on_grid, abs=ERRORS * lesson.found["sampling_error"] + 0.01
    )
    table = lesson.comparison.table
    assert table["probability"]["channel"] > 0.5 and table["elpd"]["halves"] < table["elpd"].max()
    assert lesson.evidences[-2] - lesson.evidences[-1] == approx(2 * np.log(10), abs=0.05)
    assert np.all(np.abs(solved.values - solved.exact) < ERRORS * solved.errors)
    assert "overlaps" in solved.reasons[0] and "mass where the old had none" in solved.reasons[1]
    assert solved.counting[1] > 200 and solved.counting[0.0001] < 3


def test_ensembles(run):
    lesson, solved = run("10_ensembles.py"), run("solutions/10_ensembles.py")
    assert lesson.misses[-1] < 0.7 and lesson.spreads[0] < 0.6 < lesson.spreads[-1] < 1.5
    assert "approximate" in " ".join(lesson.result.warnings)
    assert [solved.updated.var(), solved.too_narrow.var()] == approx([0.5, 0.25], abs=0.03)
    assert solved.smoothed.std() == approx(1, abs=0.05) and np.abs(solved.tempered).mean() > 1.7


def test_emulators(run):
    lesson, solved = run("11_emulators.py"), run("solutions/11_emulators.py")
    exact, bare, honest = lesson.shortfalls.values()
    assert max(exact, honest) < ERRORS**2 / 2 and bare > honest
    alone, allowed = (
        np.abs(fit.mode[:2] - lesson.truth) / fit.sd[:2] for fit in lesson.fits.values()
    )
    assert allowed.max() < ERRORS < alone.max()
    assert solved.sd == approx(np.sqrt(0.1), rel=1e-3) and solved.mean == approx(2, abs=0.02)


def test_travel_time(run):
    lesson, solved = run("12_travel_time.py"), run("solutions/12_travel_time.py")
    assert abs(lesson.forecast["mean"] - lesson.forecast["truth"]) < ERRORS * lesson.forecast["sd"]
    assert np.corrcoef(lesson.porosity, lesson.after)[0, 1] > 0.3 and lesson.pictures == 3
    assert solved.heads == approx(solved.dupuit(solved.x, 10), abs=1e-3)
    assert solved.found == approx(solved.exact, rel=0.01)


def test_pumping_test(run):
    lesson, solved = run("13_pumping_test.py"), run("solutions/13_pumping_test.py")
    assert lesson.solved == approx(lesson.theis, abs=0.005) and lesson.pictures == 3
    right, wrong = (abs(fit.mode[0] - np.log(lesson.T)) / fit.sd[0] for fit in lesson.fits.values())
    assert right < ERRORS and wrong > 1.5
    assert solved.recovery == approx(solved.by_hand, abs=1e-3)
    assert solved.slopes[-1] == approx(2, abs=0.02)
    (plain, offset) = solved.straight.values()
    assert plain == approx((300, 4e-4), rel=0.02) and offset[0] == approx(plain[0])
    assert offset[1] / plain[1] == approx(np.exp(-0.02 / solved.slope))


def test_design(run):
    lesson, solved = run("14_design.py"), run("solutions/14_design.py")
    assert lesson.by_hand[0] < min(lesson.by_hand[1:])
    assert lesson.real_sd == approx(lesson.allowed.sd_after.min(), rel=0.4)
    assert solved.left[0, 2] < solved.left[0, 1] < solved.left[0,] < solved.left[2,]
    assert solved.explained == approx([0, 0.64], abs=0.03)


def test_rare_events(run):
    lesson, solved = run("15_rare_events.py"), run("solutions/15_rare_events.py")
    assert lesson.shifted[9] == approx(1e-5, abs=ERRORS * lesson.errors[9])
    assert 3e-7 < lesson.by_subsets < 3e-4 and lesson.safe.total > 900
    assert lesson.risk["mean"] < 0.02 and lesson.risk["stderr"] > 0
    assert [solved.one_way.mean(), solved.both_ways.mean()] == approx([5e-6, 1e-5], rel=0.2)


def test_each_seed_gives_other_data_and_only_the_lecturer_gets_the_truths(course, tmp_path):
    def write(name, *options):
        assert CliRunner().invoke(app, ["lessons", str(tmp_path / name), *options]).exit_code == 0
        return [path.read_text() for path in sorted((tmp_path / name).glob("projects/*/data.csv"))]

    same, other = write("same", "--seed", "7"), write("other", "--seed", "8")
    assert same == [path.read_text() for path in sorted(course.glob("projects/*/data.csv"))]
    assert (
        len(same) == 3 and not set(same) & set(other) and not (tmp_path / "same/solutions").exists()
    )
    assert "already exists" in CliRunner().invoke(app, ["lessons", str(tmp_path / "same")]).output

    truth = json.loads((course / "solutions/projects.json").read_text())["2_pumping_test"]
    x, _, time, drawdown = np.loadtxt(
        course / "projects/2_pumping_test/data.csv", delimiter=",", skiprows=1
    )[2]
    u = x**2 * truth["storativity"] / (4 * truth["transmissivity"] * time)
    assert drawdown == approx(600 / (4 * np.pi * truth["transmissivity"]) * exp1(u), abs=0.06)


def test_each_term_of_the_glossary_is_defined_where_the_course_first_uses_it():
    glossary = (LESSONS.parent / "glossary.md").read_text("utf-8")
    terms = re.findall(r"\*\*(.+?)\*\*", "".join(re.findall(r"^\|.*?\|", glossary, re.MULTILINE)))
    cells = [cell for path in sorted(LESSONS.glob("*.py")) for cell in jupytext.read(path).cells]
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    text = " ".join(re.sub(r"^#.*|`.*?`|\*\*", "", prose, flags=re.MULTILINE).split())
    italics = [found.span() for found in re.finditer(r"\*[^*]+\*", text)]
    everyday = {
        "river",
        "basis",
        "draw",
        "ridge",
        "posterior sd",
        "theta",
    }  # These come first in a plain sense.
    firsts = {
        t: re.search(rf"\b{re.escape(t)}s?\b", text, re.IGNORECASE) for t in set(terms) - everyday
    }
    used = {term: found.start() for term, found in firsts.items() if found}
    assert len(used) > 60
    assert not [term for term, at in used.items() if not any(a <= at < b for a, b in italics)]


@pytest.mark.parametrize("path", sorted(LESSONS.rglob("*.py")), ids=lambda path: path.stem)
def test_a_lesson_is_a_notebook_on_the_public_names(path, course):
    written = nbformat.read((course / path.relative_to(LESSONS)).with_suffix(".ipynb"), 4)
    nbformat.validate(written)
    cells = jupytext.read(path).cells
    assert [(c.cell_type, c.source) for c in written.cells] == [
        (c.cell_type, c.source) for c in cells
    ]
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert not re.search(r"\._|(from|import) (aquifer|stein_cf)\.", code)
    if path.parent == LESSONS:
        exercises = re.findall(
            r"^\d\. ", cells[-1].source.partition("## Exercises")[2], re.MULTILINE
        )
        answers = re.findall(r"## \d\. ", (LESSONS / "solutions" / path.name).read_text("utf-8"))
        assert len(exercises) == len(answers) in (3, 4) and "**Aims.**" in cells[0].source


def test_a_lesson_runs_in_a_real_kernel_and_its_objects_display(course, monkeypatch, tmp_path):
    monkeypatch.setenv("AQUIFER_QUICK", "1")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(course / "06_stein.ipynb", 4)
    objects = ["site", "model", "posterior", "result", "result.estimates", "estimate"]
    own = "aq.Posterior(lambda t: t, aq.Gaussian(), aq.GaussianNoise([2], 1)).laplace(workers=2)"
    notebook.cells += map(nbformat.v4.new_code_cell, [*objects, own])
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    shown = [
        out["data"] for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out
    ]
    assert sum("image/png" in each for each in shown) == 3
    assert all("<table>" in each["text/html"] for each in shown[-7:])
