import tomllib
from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from oracles.chance import ERRORS
from oracles.linear import random_linear
from scipy import stats
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app

pytestmark = pytest.mark.usefixtures("few_fits")
WIDE = replace(random_linear(np.random.default_rng(0), 3, 4, 1.0), sd=1.5)
SHORT = {"sampler": aq.Mala(warmup=100), "chains": 2, "draws": 600}


@pytest.fixture(scope="module")
def wide():
    return aq.sample(WIDE.posterior(), **SHORT)


@pytest.fixture(scope="module")
def boxed():
    """Its posterior is N(1, 1), cut to [0, 8], with a noise that is all but known."""
    noise = aq.GaussianNoise([1.0], sd=aq.LogNormal(1, 1.001))
    return aq.sample(aq.Posterior(lambda t: t, aq.Uniform(0, 8), noise), **SHORT)


@pytest.mark.parametrize(
    "prior", [aq.Gaussian(0.3, 1), lambda t: 5 - anp.sum((t - 0.3) ** 2) / 2], ids=["ours", "own"]
)
def test_means_and_evidence_are_those_of_the_new_prior(wide, prior):
    new = replace(WIDE, sd=1.0, centre=0.3)
    found = aq.reweight(wide, prior)
    rows = pd.DataFrame(found.estimates.values())
    mean, sd = new.moments()
    assert np.abs(rows["mean"] - mean).max() < 1e-4 < rows["mc_stderr"].min()
    assert rows["sd"].to_numpy() == pytest.approx(sd, rel=0.2)
    evidence = found.evidence
    assert abs(evidence["log_evidence"] - new.log_evidence()) < ERRORS * evidence["stderr"] < 0.4


def test_narrower_bounds_hold_for_the_control_functional_too(boxed):
    row = aq.reweight(boxed, aq.Uniform(0.5, 2)).estimates["theta_1"]
    assert abs(row["mean"] - stats.truncnorm.mean(-0.5, 1, 1)) < ERRORS * row["stderr"] + 1e-4
    assert row["stderr"] < row["mc_stderr"] / 3 and 0.5 < row["lower"] < row["upper"] < 2


def test_a_further_unknown_takes_a_new_prior_by_its_name(boxed):
    found = aq.reweight(boxed, unknowns={"noise": aq.LogNormal(1.0005, 1.0007)})
    assert found.estimates["log_noise"]["mean"] == pytest.approx(0.0005, abs=2e-5)


def test_what_the_draws_cannot_tell_is_refused_with_the_reason(wide, boxed):
    narrow = aq.sample(replace(WIDE, sd=0.1).posterior(), **SHORT)
    refusals = [
        (boxed, aq.Gaussian(1, 1), {}, r"1\d% of its mass where the old had none.*\[0, 8\]"),
        (boxed, aq.Uniform(-0.001, 8), {}, "press on that bound"),
        (boxed, aq.Uniform(7.9, 8), {}, "rules out every draw"),
        (wide, aq.Gaussian(4, 0.1), {}, "overlaps the old too little"),
        (narrow, aq.Gaussian(0, 1), {}, "Pareto k is"),
        (wide, aq.Gaussian([0, 0]), {}, "on 2 numbers"),
        (wide, None, {}, "give a new prior"),
        (boxed, None, {"recharge": aq.LogNormal(1, 2)}, "no unknown 'recharge'.* noise"),
        (boxed, None, {"noise": aq.Uniform(0.5, 2)}, "log-normal"),
    ]
    for result, prior, unknowns, words in refusals:
        with pytest.raises(aq.InputError, match=words):
            aq.reweight(result, prior, unknowns=unknowns)


@pytest.mark.slow
def test_the_command_agrees_with_quadrature_and_works_on_a_result_that_stored_no_prior(
    quick, tmp_path
):
    settings = quick | {
        "field.dimension": 1,
        "sampler.draws": 300,
        "predictions.points": [[0.3, 0.3]],
    }
    result = aq.load(overrides=settings).run(out=tmp_path / "run")
    keys = ["--set", "prior.kind=gaussian", "--set", "prior.mean=1", "--set", "prior.sd=0.5"]
    arguments = ["reweight", str(tmp_path / "run"), *keys, "--out", str(tmp_path / "new.csv")]
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0 and "log Bayes factor" in done.stdout
    rows = pd.read_csv(tmp_path / "new.csv").set_index("quantity")
    stored = aq.load(tmp_path / "run/experiment.toml")
    assert tomllib.loads(result.data.attrs["experiment"])["prior"]["kind"] == "uniform"
    fine = aq.Darcy(stored.site, stored.field, stored.points)
    theta = np.linspace(-1.5, 3.5, 26)
    density = np.exp([stored.log_density([t]) for t in theta] + stats.norm.logpdf(theta, 1, 0.5))
    heads = [
        fine.flow_solver.heads(fine.flow_solver(t[None]), np.array([[0.3, 0.3]]))[0] for t in theta
    ]
    for kind, values in (("theta", theta), ("head", heads)):
        exact = np.average(values, weights=density)
        assert abs(rows["mean"][kind] - exact) < ERRORS * rows["stderr"][kind] + 0.003

    del result.data["log_prior"], result.data["prior_score"]
    again = aq.reweight(result, aq.Gaussian(1, 0.5)).estimates["theta_1"]
    assert again["mean"] == pytest.approx(rows["mean"]["theta"])
    for words, given in {"reads only": "prior.sd=2", "run again": "solver.nodes=9"}.items():
        done = CliRunner().invoke(app, ["reweight", str(tmp_path / "run"), "--set", given])
        assert done.exit_code == 2 and words in done.output
