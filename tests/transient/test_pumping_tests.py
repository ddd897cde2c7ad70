"""From a table of drawdowns against time to a result, as people save such tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles.well_functions import hantush, theis
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app

T, S, RATE = 300.0, 4e-4, 600.0
DAYS = np.geomspace(1, 1000, 16) / 1440


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def readings(days=DAYS, sd=0.004, curve=theis, **further):
    rng = np.random.default_rng(0)
    wells = [
        pd.DataFrame({"well": f"P{r}", "distance (m)": r, "time (d)": days}).assign(
            **{
                "drawdown (m)": RATE * curve(r, days, T, S, **further)
                + rng.normal(0, sd, len(days))
            }
        )
        for r in (20, 70)
    ]
    return pd.concat(wells)


def init(table, *options, name="test", rate=str(RATE), **saving):
    table.to_csv(f"{name}.csv", index=False, **saving)
    arguments = ["init", f"{name}.toml", "--pumping-test", f"{name}.csv", "--rate", rate, *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_with_independent_noise_the_best_fit_is_that_of_least_squares():
    init(table := readings())
    r, times, observed = table.iloc[:, 1:].to_numpy().T
    fit = least_squares(
        lambda logs: RATE * theis(r, times, *np.exp(logs)) - observed, np.log([T, S])
    )
    experiment = aq.load("test.toml", overrides={"transient.test.correlated": False})
    assert experiment.names == ["log_transmissivity", "log_storativity", "log_noise"]
    assert experiment.laplace().mode[:2] == pytest.approx(fit.x, abs=1e-3)


def test_the_default_noise_is_correlated_within_each_well_alone():
    init(table := readings())
    posterior = aq.load("test.toml").posterior
    r, times, observed = table.iloc[:, 1:].to_numpy().T
    clock = np.log(times + times.min())

    def by_hand(theta):
        noise, drift, memory, offset = np.exp(theta[2:])
        shared = drift**2 * np.exp(-np.abs(clock[:, None] - clock) / memory) + offset**2
        covariance = noise**2 * np.eye(len(r)) + (r[:, None] == r) * shared
        prior = posterior.joint_prior.log_density(theta)
        return prior + multivariate_normal.logpdf(
            observed, posterior.model.evaluate(theta[:2]).values, covariance
        )

    first, second = np.log([[T, S, 0.004, 0.01, 2, 0.02], [1.1 * T, S, 0.01, 0.003, 0.5, 0.05]])
    change = posterior.log_density(first) - posterior.log_density(second)
    assert change == pytest.approx(by_hand(first) - by_hand(second))
    slopes = [(by_hand(first + h) - by_hand(first - h)) / 2e-5 for h in 1e-5 * np.eye(6)]
    assert posterior.target.batch(first[None]).score[0] == pytest.approx(slopes, rel=1e-4)


def test_many_thetas_at_once_have_the_densities_that_they_have_alone():
    init(readings(), "--stop", "0.1")
    posterior = aq.load("test.toml").posterior
    thetas = np.log([T, S, 0.004, 0.01, 2, 0.02]) + np.random.default_rng(0).normal(size=(40, 6))
    predicted = np.array([posterior.model.evaluate(theta[:2]).values for theta in thetas])
    alone = [posterior.log_density_given(*pair) for pair in zip(thetas, predicted, strict=True)]
    assert posterior.log_density_given(thetas, predicted) == pytest.approx(alone, rel=1e-8)


def in_minutes_and_feet(table):
    changed = {
        "Elapsed [min]": 1440 * table["time (d)"],
        "Drawdown, ft": table["drawdown (m)"] / 0.3048,
    }
    return table.iloc[:, :2].assign(**changed), [], {"sep": ";", "encoding": "utf-16"}


def with_dates(table):
    dates = pd.Timestamp("2021-03-15 09:00") + pd.to_timedelta(table["time (d)"], "D").dt.round("s")
    return table.drop(columns="time (d)").assign(date=dates), ["--start", "2021-03-15 09:00"], {}


def backwards(table):
    return table.sort_values("time (d)", ascending=False, kind="stable"), [], {}


@pytest.mark.parametrize("saved", [in_minutes_and_feet, with_dates, backwards])
def test_an_ordinary_table_reads_as_a_clean_one(saved):
    init(table := readings(np.round(DAYS * 1440 + np.arange(16)) / 1440), name="clean")
    other, options, saving = saved(table)
    outcome = init(other, *options, rate="25 m3/h", **saving)
    assert outcome.exit_code == 0, outcome.output
    theta = np.log([T, S, 0.004, 0.01, 2, 0.02])
    clean, found = (aq.load(name).log_density(theta) for name in ("clean.toml", "test.toml"))
    assert found == pytest.approx(clean)


@pytest.mark.slow
def test_a_loggers_record_is_reduced_with_no_loss_that_matters():
    init(table := readings(np.arange(1, 50_001) / 86400, sd=0.01))
    r, times, observed = table.iloc[:, 1:].to_numpy().T
    fit = least_squares(
        lambda logs: RATE * theis(r, times, *np.exp(logs)) - observed, np.log([T, S])
    )
    sd = 0.01 * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    keys = {"transient.test.correlated": False, "transient.test.noise": 0.01}
    experiment = aq.load("test.toml", overrides=keys)
    laplace = experiment.laplace()
    assert len(experiment.posterior.observations) < 120
    assert np.all(np.abs(laplace.mode - fit.x) < sd) and laplace.sd == pytest.approx(sd, rel=0.02)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="distance (m)"), [], "distance"),
        (lambda t: t.drop(columns="time (d)"), [], "time"),
        (lambda t: t.assign(**{"drawdown (m)": -t["drawdown (m)"]}), [], "signs"),
        (lambda t: t[:0], [], "no readings"),
        (lambda t: t, ["--stop", "soon"], "--stop"),
        (lambda t: t, ["--radius", "3 l/s"], "unit of --radius"),
        (lambda t: t, ["--boundary", "wall"], "no-flow"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(change, options, message):
    outcome = init(change(readings()), *options)
    assert outcome.exit_code and message in outcome.output and not Path("test.toml").exists()


def test_a_steady_run_warns_of_the_times_that_it_would_ignore():
    rows = [f"0.3,0.5,{time},{0.5 - 0.01 * time}" for time in range(1, 9)]
    Path("heads.csv").write_text("\n".join(["x,y,time (min),head", *rows]))
    experiment = aq.load(overrides={"observations.file": "heads.csv"})
    assert "--pumping-test" in " ".join(experiment.draw_prior(5).warnings)


@pytest.mark.slow
def test_the_evidence_finds_leakage_and_a_stored_run_goes_on(no_images):
    table, runs = readings(curve=hantush, resistance=150), {}
    for name, options in {"leaky": ["--leaky"], "tight": []}.items():
        init(table, *options, name=name)
        runs[name] = aq.load(f"{name}.toml", overrides={"sampler.draws": 150}).run(out=name)
    assert aq.compare(runs).table["probability"]["leaky"] > 0.99
    for name, value in {"transmissivity": T, "storativity": S, "resistance": 150}.items():
        row = runs["leaky"].estimates[name]
        assert abs(row["mean"] - value) < 6 * row["sd"] < value
    notes = {name: " ".join(run.summary["notes"]) for name, run in runs.items()}
    assert "--leaky" in notes["tight"] and "--leaky" not in notes["leaky"]
    Path("leaky.csv").unlink()
    longer = aq.resume("leaky", overrides={"sampler.draws": 200}, use_copies=True)
    assert np.array_equal(longer.draws[:, :150], runs["leaky"].draws)
