"""The user's own forward model. A linear one has a Gaussian posterior, known in closed form."""

import os
import threading
import time

import autograd.numpy as anp
import numpy as np
import pytest
from oracles.chance import ERRORS
from typer.testing import CliRunner

import aquifer as aq
from aquifer._support.workers import parallel_map
from aquifer.cli import app

pytestmark = pytest.mark.usefixtures("few_fits")
RNG = np.random.default_rng(0)
MATRIX, DATA = RNG.normal(size=(7, 3)), RNG.normal(size=7)
PRIOR_MEAN, PRIOR_SD = np.array([1.0, 0.0, -2.0]), np.array([0.5, 2.0, 1.0])
COVARIANCE = np.linalg.inv(MATRIX.T @ MATRIX / 0.8**2 + np.diag(PRIOR_SD**-2))
MEAN = COVARIANCE @ (MATRIX.T @ DATA / 0.8**2 + PRIOR_MEAN / PRIOR_SD**2)
SHORT = {"chains": 2, "draws": 100}


def linear(theta):
    return anp.dot(MATRIX, theta)


def black_box(theta):
    return MATRIX @ np.array(theta, float)


class Linear:
    def __init__(self, transpose=MATRIX.T):
        self.transpose = transpose

    def predict(self, theta):
        return MATRIX @ theta, lambda weights: self.transpose @ weights


def posterior_of(model, **options):
    prior, noise = aq.Gaussian(PRIOR_MEAN, PRIOR_SD), aq.GaussianNoise(DATA, sd=0.8)
    return aq.Posterior(model, prior, noise, **options)


def column(rows, key):
    return np.array([row[key] for row in rows.values()])


@pytest.fixture(scope="module")
def found():
    return aq.sample(posterior_of(linear, names=["a", "<b>", "=c"]), **SHORT)


@pytest.mark.parametrize(
    ("model", "sampler"),
    [(linear, "mala"), *((Linear(), each) for each in ("plain-mala", "nuts", "pcn", "emcee"))],
)
def test_means_and_variances_match_the_closed_form(model, sampler):
    result = aq.sample(posterior_of(model), sampler, chains=2, draws=250)
    assert column(result.estimates, "mean") == pytest.approx(MEAN, abs=1e-6)
    assert column(result.variances, "mean") == pytest.approx(np.diag(COVARIANCE), abs=1e-6)
    assert result.data["fit/mean"].values == pytest.approx(MATRIX @ MEAN, abs=1e-6)
    assert np.abs(column(result.estimates, "mc_mean") - MEAN).max() > 1e-4


@pytest.mark.parametrize("model", [linear, black_box])
def test_laplace_is_exact(model):
    laplace = posterior_of(model).laplace()
    assert laplace.mode == pytest.approx(MEAN, abs=1e-3)
    assert laplace.covariance == pytest.approx(COVARIANCE, abs=1e-3)


def test_it_is_saved_and_reported_and_says_what_is_left_out(found, tmp_path, no_images, pyplot):
    found.save(tmp_path)
    stored = aq.load_result(tmp_path)
    assert stored.summary == found.summary and stored.data.identical(found.data)
    assert stored.summary["solver"] is None and stored.estimates["a"]["solver_error"] is None
    assert stored.estimate(method="zv").mean == pytest.approx(MEAN, abs=1e-6)
    aq.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "no finer solver" in page and "credible interval" in page and "&lt;b&gt;" in page
    assert "# model: linear" in page
    assert not any(text in page for text in ("<b>", "permeability", "Error budget"))
    for picture in (aq.plot.field, aq.plot.flow, aq.plot.balance):
        with pytest.raises(aq.InputError, match="your own"):
            picture(stored)


def test_an_interrupted_run_goes_on_and_can_be_lengthened(tmp_path):
    def press_ctrl_c(stage, done, total):
        if stage == "sampling" and done:
            raise KeyboardInterrupt

    posterior = posterior_of(Linear())
    with pytest.raises(KeyboardInterrupt):
        aq.sample(posterior, **SHORT, out=tmp_path, progress=press_ctrl_c)
    with pytest.raises(aq.InputError, match="given in Python"):
        aq.resume(tmp_path)
    with pytest.raises(aq.InputError, match="has changed"):
        aq.sample(posterior_of(lambda theta: 2 * linear(theta)), **SHORT, out=tmp_path)
    resumed = aq.sample(posterior, **SHORT, out=tmp_path)
    longer = aq.resume(tmp_path, overrides={"posterior": posterior, "sampler.draws": 130})
    whole = aq.sample(posterior, chains=2, draws=130)
    np.testing.assert_array_equal(longer.draws, whole.draws)
    np.testing.assert_array_equal(resumed.draws, whole.draws[:, :100])


def test_the_commands_take_a_posterior_from_a_file(tmp_path, monkeypatch, no_images):
    def call(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import aquifer as aq\n"
        "it = aq.Posterior(lambda t: t, aq.Gaussian(0, 1), aq.GaussianNoise([2], sd=1))"
    )
    (tmp_path / "e.toml").write_text("posterior = 'mine.py:it'\nsampler.draws = 50")
    printed = call("run e.toml --out here --verbose").output
    assert "1.0000" in printed and "delayed acceptance" in " ".join(printed.split())
    assert "MAP" in call("laplace e.toml").output and call("prior e.toml").exit_code == 0
    assert "your own" in call("solve e.toml").output
    (tmp_path / "mine.py").unlink()
    assert call("resume here --set sampler.draws=60").exit_code == 0
    assert aq.load_result("here").draws.shape == (4, 60, 1)


def test_a_study_finds_the_real_errors_and_redoes_nothing(tmp_path, no_images):
    posterior = aq.Posterior(lambda t: t, aq.Gaussian(0, 1), aq.GaussianNoise([2], sd=1))
    settings = {"posterior": posterior, "sampler.chains": 2, "study.replicates": 2}
    settings["study.grid"] = {"sampler.draws": [40, 80]}
    study = aq.run_study(out=tmp_path, overrides=settings)
    assert study.table["reference"].to_numpy() == pytest.approx(1, abs=1e-3)
    rmse = study.errors.groupby("estimator")["rmse"].max()
    assert rmse["auto"] < 1e-3 < rmse["mc"]
    assert aq.run_study(out=tmp_path, overrides=settings).summary["new_runs"] == 0


@pytest.mark.parametrize(("model", "sampler"), [(anp.tanh, "mala"), (np.vectorize(np.tanh), "pcn")])
def test_a_target_error_is_reached(model, sampler):
    posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise([0.5], sd=0.4))
    target = 1e-3 if sampler == "mala" else 0.03
    result = aq.sample(posterior, sampler, target_error=target)
    theta = np.linspace(-8, 8, 2001)
    density = np.exp(-(theta**2) / 2 - (np.tanh(theta) - 0.5) ** 2 / 0.32)
    row = result.estimates["theta_1"]
    assert result.summary["target"]["met"] and row["stderr"] < target
    assert abs(row["mean"] - theta @ density / density.sum()) < ERRORS * target


@pytest.mark.parametrize("sampler", ["pcn", "emcee"])
def test_with_no_gradient_the_means_are_plain(sampler, tmp_path, no_images):
    result = aq.sample(posterior_of(black_box), sampler, draws=600)
    means, errors = column(result.estimates, "mean"), column(result.estimates, "stderr")
    assert means == pytest.approx(result.draws.mean(axis=(0, 1)))
    assert np.all(np.abs(means - MEAN) < ERRORS * errors) and errors.max() < 0.15
    aq.write_report(result, tmp_path / "report.html")
    assert "plain averages" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(aq.InputError, match="no gradient"):
        result.estimate(method="zv")


def test_a_wrong_gradient_is_caught_at_the_start():
    with pytest.raises(aq.InputError, match=r"wrong gradient.*theta\[1\]"):
        posterior_of(Linear(MATRIX.T * [[1], [1.02], [1]]))

    def partly_hidden(theta):  # autograd sees no way from theta to the last term.
        return linear(theta) + getattr(theta[0], "_value", theta[0])

    for model, message in ((partly_hidden, "gradient of it is wrong"), (black_box, '"pcn"')):
        with pytest.raises(aq.InputError, match=message):
            aq.sample(posterior_of(model), "mala")


def test_the_draws_are_the_same_on_two_cores_or_if_it_cannot_be_sent_there(helper):
    locked = Linear()
    locked.lock = threading.Lock()
    sent, kept = (aq.sample(posterior_of(m), **SHORT, workers=2) for m in (Linear(), locked))
    np.testing.assert_array_equal(sent.draws, kept.draws)
    assert "One core was used" in " ".join(kept.summary["notes"])


def test_a_model_from_a_module_off_the_path_reaches_another_process(helper):
    posterior = posterior_of(Linear())
    with parallel_map(2) as map_tasks:
        for _ in range(200):
            found = map_tasks(lambda t: (os.getpid(), posterior.log_density(t)), [MEAN, MEAN])
            if found[0][0] != found[1][0]:
                break
            time.sleep(0.02)
    assert found[0][0] != found[1][0] and found[0][1] == found[1][1]


def test_an_unknown_noise_matches_quadrature():
    noise = aq.GaussianNoise(DATA, sd=aq.LogNormal(1, factor=2))
    posterior = aq.Posterior(lambda t: t[0] * np.ones(7), aq.Gaussian(0, 3), noise)
    level, log_sd = np.meshgrid(np.linspace(-5, 5, 301), np.linspace(-4, 4, 301))
    squares = np.sum((DATA - level[..., None]) ** 2, axis=-1) / np.exp(2 * log_sd)
    density = np.exp(-(squares + (level / 3) ** 2 + (log_sd / np.log(2)) ** 2) / 2 - 7 * log_sd)
    exact = [np.average(each, weights=density) for each in (level, log_sd)]
    result = aq.sample(posterior, chains=2, draws=300)
    assert list(result.estimates) == ["theta_1", "log_noise"]
    assert column(result.estimates, "mean") == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Linear, "must be a Darcy model"),
        (lambda theta: theta[5], "Is the length of theta right"),
        (lambda theta: None, "real numbers"),
        (lambda theta: theta, "3 predictions"),
        (lambda theta: np.nan * linear(theta), "not finite"),
        (lambda theta: linear(theta) + RNG.normal(size=7), "same predictions"),
        (lambda theta: {}["key"], r"KeyError.*test_own_model\.py, line"),
        (Linear(MATRIX.T[:2]), "gradient of 3 values"),
    ],
)
def test_the_usual_slips_are_explained(model, message):
    with pytest.raises(aq.InputError, match=message):
        posterior_of(model)


def test_plain_mala_keeps_a_given_step_and_covariance():
    def moves(step):
        sampler = aq.PlainMala(step=step, covariance=COVARIANCE, warmup=20)
        result = aq.sample(posterior_of(linear), sampler, chains=1, draws=400, workers=1)
        x, score = result.draws[0], result.scores[0]
        # By the definition of MALA, these residuals are standard normal if every move is accepted.
        residuals = np.diff(x, axis=0) - step**2 / 2 * score[:-1] @ COVARIANCE
        return np.linalg.solve(np.linalg.cholesky(COVARIANCE), residuals.T) / step

    assert np.cov(moves(0.05)) == pytest.approx(np.eye(3), abs=0.35)
    with pytest.raises(aq.InputError, match="covariance"):
        aq.sample(posterior_of(linear), aq.PlainMala(covariance=np.eye(2)))
