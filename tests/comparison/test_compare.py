import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from oracles.linear import random_linear
from scipy import optimize, stats
from scipy.special import softmax
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app
from aquifer.comparison.averaging import stacking_weights
from aquifer.comparison.verdict import verdict

pytestmark = pytest.mark.usefixtures("few_fits")
BASE = random_linear(np.random.default_rng(0), 2, 12, 1.5)
PROBLEMS = {"usual": BASE, "wider": replace(BASE, sd=1.1), "far": replace(BASE, centre=9, sd=0.3)}


def run(problem):
    return aq.sample(problem.posterior(), aq.Mala(warmup=100), chains=2, draws=500)


@pytest.fixture(scope="module")
def runs():
    return {name: run(problem) for name, problem in PROBLEMS.items()}


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_factors_and_the_average_have_their_closed_forms(runs):
    found = aq.compare(runs, weights="evidence")
    exact = np.array([each.log_evidence() for each in PROBLEMS.values()])
    assert found.table["log_bayes_factor"].to_numpy() == pytest.approx(
        exact - exact.max(), abs=0.05
    )
    assert "cannot tell" in found.verdict and "strongly favours" in found.verdict
    assert found.table["elpd"].idxmin() == "far" and found.table["stacking_weight"]["far"] < 0.5
    means, sds = np.transpose([each.moments() for each in PROBLEMS.values()])[0]
    row = found.predictions.set_index(["quantity", "prior"]).loc["theta_1", "(average)"]
    assert abs(row["mean"] - softmax(exact) @ means) < ERRORS * row["stderr"] + 1e-4
    below = [softmax(exact) @ stats.norm.cdf(row[end], means, sds) for end in ("lower", "upper")]
    assert below == pytest.approx([0.05, 0.95], abs=0.045)


def test_the_data_may_be_in_any_order_but_may_not_differ(runs):
    order = np.random.default_rng(1).permutation(12)
    shuffled = replace(BASE, matrix=BASE.matrix[order], observed=BASE.observed[order])
    table = aq.compare([runs["usual"], run(shuffled)]).table
    assert table["elpd_difference_stderr"].max() < 0.5 < table["elpd_stderr"].min()
    changed = replace(BASE, observed=BASE.observed + 9 * (np.arange(12) == 4))
    with pytest.raises(aq.InputError, match=r"not on the same data: observation 4 is"):
        aq.compare([runs["usual"], run(changed)])


@given(st.integers(0, 999))
def test_stacking_weights_maximise_the_mixtures_elpd(seed):
    terms = np.random.default_rng(seed).normal(size=(3, 15))

    def loss(weights):
        return -np.log(weights @ np.exp(terms)).sum()

    best = optimize.minimize(lambda free: loss(softmax(free)), np.zeros(3)).fun
    weights = stacking_weights(terms)
    assert loss(weights) < best + 1e-3 and weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("factor", "error", "gap", "words"),
    [
        (-0.5, 0.01, -1, "cannot tell a from b: the Bayes factor is only 1.6.*use the average"),
        (-4.0, 2.00, -9, "too uncertain.*a predicts better"),
        (-2.0, 0.01, -3, "The evidence favours a over b, by a Bayes factor of 7.4.*cannot tell"),
        (-9.0, 0.01, +9, "strongly favours a.*b predicts better.*They disagree"),
    ],
)
def test_the_verdict_allows_for_the_errors(factor, error, gap, words):
    elpd = np.array([0, gap])
    columns = {"log_evidence": [0, factor], "log_bayes_factor": [0, factor], "elpd": elpd}
    columns |= {"log_bayes_factor_stderr": error, "elpd_difference": elpd - elpd.max()}
    table = pd.DataFrame(columns | {"elpd_difference_stderr": 1.0}, ["a", "b"])
    assert re.search(words, verdict(table, "Leave-one-out", in_doubt=False))


def test_the_command_writes_a_page_and_tables_in_which_names_stay_text(
    result, reference, tmp_path, no_images
):
    folders = [tmp_path / "=1+1", tmp_path / "a&b"]
    for folder in folders:
        result.save(folder)
    done = command("compare", *folders, "--out", tmp_path / "out")
    assert done.exit_code == 0 and "cannot tell" in " ".join(done.stdout.split())
    page = (tmp_path / "out/comparison.html").read_text("utf-8")
    assert "a&amp;b" in page and "a&b" not in page and "(average): Posterior sd" in page
    assert pd.read_csv(tmp_path / "out/comparison.csv")["prior"].tolist() == ["'=1+1", "a&b"]
    mistakes = {
        "already exists": [*folders, "--out", tmp_path / "out"],
        "from 2 to": folders[:1],
        "given twice": folders[:1] * 2,
        "earlier release": [folders[0], reference / "format_1"],
        "weights": [*folders, "--weights", "equal"],
    }
    for words, arguments in mistakes.items():
        done = command("compare", *arguments)
        assert done.exit_code == 2 and words in done.output


def test_a_study_compares_the_cells_that_share_their_data(tmp_path, no_images):
    other = replace(BASE, observed=BASE.observed + 1)
    problems = {"usual": BASE, "far": PROBLEMS["far"], "other data": other}
    settings = {"study.cases": {k: {"posterior": v.posterior()} for k, v in problems.items()}}
    settings["sampler"] = {"chains": 2, "warmup": 60, "draws": 200}
    aq.run_study(out=tmp_path, overrides=settings | {"study.estimators": ["auto"]})
    (found,) = aq.load_study(tmp_path).comparisons
    exact = [problems[name].log_evidence() for name in ("usual", "far")]
    assert found.table["log_evidence"].tolist() == pytest.approx(exact, abs=0.1)
    assert found.verdict in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "comparison.csv")["cell"].tolist() == ["usual", "far"]
