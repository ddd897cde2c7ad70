import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from oracles.linear import Linear, random_linear
from scipy import stats

import aquifer as aq
from aquifer.assessment.folds import deal_folds
from aquifer.assessment.pareto import smoothed

pytestmark = pytest.mark.usefixtures("few_fits")
SHORT = {"sampler": aq.Mala(warmup=150), "chains": 2, "draws": 1000}


def check(rows, problem, without):
    """Against the closed form. PSIS's own errors run a little small, hence the allowances."""
    for at, row in rows.iterrows():
        mean, sd = problem.held_out(at, without(at))
        assert abs(row["mean"] - mean) < ERRORS * row["stderr"] + 0.15 * sd
        assert (row["upper"] - row["lower"]) / sd == pytest.approx(3.29, rel=0.25)
        exact = stats.norm.logpdf(problem.observed[at], mean, sd)
        assert abs(row["elpd"] - exact) < ERRORS * row["elpd_error"] + 0.2


def test_noisy_data_are_left_out_by_psis_and_stored_as_arviz_has_them():
    problem = random_linear(np.random.default_rng(1), 2, 20, 0.5)
    result = aq.sample(problem.posterior(), **SHORT)
    rows = result.data["loo"].to_dataset().to_dataframe()
    check(rows, problem, lambda at: [at])
    terms = result.data["log_likelihood/value"]
    assert terms.dims == ("chain", "draw", "observation")
    exact = stats.norm.logpdf(problem.observed, result.draws @ problem.matrix.T, 0.5)
    np.testing.assert_allclose(terms, exact)
    psis = (rows["method"] == "psis").to_numpy()
    theirs = array_stats.psislw(exact.reshape(-1, 20).T)[1]
    fitted = rows["pareto_k"].notna().to_numpy()  # Weights that are all but even have no tail.
    assert (psis & fitted).sum() > 10
    assert rows["pareto_k"].to_numpy()[fitted] == pytest.approx(theirs[fitted], abs=0.02)
    assert result.loo["elpd"] == pytest.approx(rows["elpd"].sum())


def test_precise_data_are_left_out_exactly_by_gauss_newton():
    problem = random_linear(np.random.default_rng(2), 12, 6, 0.002)
    result = aq.sample(problem.posterior(), **SHORT)
    rows = result.data["loo"].to_dataset().to_dataframe()
    means, sds = np.transpose([problem.held_out(at, [at]) for at in range(6)])
    assert set(rows["method"]) == {"gauss-newton"} and rows["reliable"].all()
    assert rows["leverage"].min() > 0.99 and np.abs((rows["mean"] - means) / sds).max() < 0.01
    exact = stats.norm.logpdf(problem.observed, means, sds)
    assert rows["elpd"].to_numpy() == pytest.approx(exact, abs=0.02)


def test_a_precise_datum_of_a_sharply_curved_model_is_flagged():
    def model(t):
        return anp.array([t[0] + t[1], anp.exp(3 * t[1]) + t[0]])

    noise = aq.GaussianNoise([0.3, 2.0], sd=[0.5, 0.02])
    result = aq.sample(aq.Posterior(model, aq.Gaussian([0, 0], 1), noise), **SHORT)
    assert not result.data["loo/reliable"][1] and "predictions.folds" in result.loo["warnings"][-1]


def test_folds_are_exact_and_can_be_added_to_a_finished_run(tmp_path):
    problem = random_linear(np.random.default_rng(3), 2, 9, 0.5)
    posterior = problem.posterior()
    first = aq.sample(posterior, **SHORT | {"draws": 400}, out=tmp_path)
    result = aq.resume(tmp_path, overrides={"posterior": posterior, "predictions.folds": 3})
    assert np.array_equal(first.draws, result.draws) and "kfold" not in first.summary
    rows = pd.read_csv(tmp_path / "kfold.csv")
    check(rows, problem, lambda at: np.flatnonzero(rows["fold"] == rows["fold"][at]))
    assert result.summary["kfold"]["folds"] == 3
    assert aq.compare({"a": result, "b": result}).validation == "kfold"
    assert aq.compare({"a": result, "b": first}).validation == "loo"


@pytest.mark.parametrize("kind", [aq.GaussianNoise, aq.StudentTNoise])
def test_a_site_without_some_wells_has_the_stand_in_of_the_other_wells(kind):
    site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[3], head=0)], recharge=1)
    field = aq.KarhunenLoeve(site, dimension=3, lengths=0.5)
    points = np.array([(0.2, 0.3), (0.5, 0.7), (0.7, 0.2), (0.9, 0.6)])
    heads = points[:, 0] - points[:, 0] ** 2 / 2

    def posterior(kept):
        model = aq.Darcy(site, field, points=points[kept])
        return aq.Posterior(model, aq.Gaussian(0, 1), kind(heads[kept], 0.05))

    ours = posterior([0, 1, 2, 3]).without([0, 2]).target.coarse()
    theirs = posterior([1, 3]).target.coarse()
    assert ours.allows_outliers == theirs.allows_outliers == (kind is aq.StudentTNoise)
    thetas = np.random.default_rng(0).normal(size=(ours.width, 3))
    first, second = (each.density(None, None)(thetas) for each in (ours, theirs))
    np.testing.assert_allclose(first.log_density, second.log_density, rtol=1e-6)
    np.testing.assert_allclose(first.score, second.score, rtol=1e-6, atol=1e-6)


@given(st.integers(0, 999), st.integers(2, 7))
def test_folds_are_even_and_do_not_depend_on_the_order_of_the_data(seed, count):
    rng = np.random.default_rng(seed)
    observed, order = rng.normal(size=23), rng.permutation(23)
    folds = deal_folds(observed, count)
    assert np.ptp(np.bincount(folds)[1:]) <= 1
    assert np.array_equal(deal_folds(observed[order], count), folds[order])


@given(st.sets(st.integers(0, 4), max_size=4))
def test_a_posterior_without_some_data_is_that_of_the_rest(rows):
    rng = np.random.default_rng(len(rows))
    matrix, observed, theta = rng.normal(size=(5, 2)), rng.normal(size=5), rng.uniform(1, 2, 4)

    def posterior(kept):
        noise = aq.StudentTNoise(observed[kept], aq.LogNormal(1, 2), aq.Uniform(0.5, 9))
        return aq.Posterior(Linear(matrix[kept], observed[kept], 1), aq.Gaussian(), noise)

    ours = posterior(np.arange(5)).without(list(rows)).evaluate(theta)
    theirs = posterior(np.setdiff1d(range(5), list(rows))).evaluate(theta)
    assert [ours.log_density, *ours.score()] == pytest.approx([theirs.log_density, *theirs.score()])


def test_pareto_k_is_the_tail_of_the_weights_and_even_ones_need_no_fit():
    rng = np.random.default_rng(0)
    found = smoothed(0.4 * rng.exponential(size=(2, 20_000)))
    assert found.pareto_k == pytest.approx(0.4, abs=0.3)
    assert abs(found.log_mean + np.log(0.6)) < ERRORS * found.log_mean_error
    halved = smoothed(np.tile([3.0, -np.inf], (1, 50)))
    assert (halved.effective, halved.log_mean) == pytest.approx((50, 3 - np.log(2)))


@pytest.mark.parametrize("tail", [0.1, 0.6, 1.5])
def test_the_smoothed_weights_are_arvizs(tail):
    logs = tail * np.random.default_rng(0).exponential(size=1600)
    theirs, k = array_stats.psislw(-logs)
    ours = smoothed(logs[None])
    assert ours.pareto_k == pytest.approx(float(k), abs=1e-3)
    assert ours.weights[0] == pytest.approx(np.exp(theirs), rel=5e-3)


def test_one_weight_that_dwarfs_the_rest_is_too_uneven():
    logs = np.random.default_rng(0).normal(size=(1, 400))
    logs[0, 7] = 2000
    assert smoothed(logs).too_uneven


def test_power_scaling_has_its_closed_form():
    """Raising a Gaussian prior to the power a divides its variance by a."""
    problem = random_linear(np.random.default_rng(4), 20, 15, 0.2)
    rows = aq.sample(problem.posterior(), **SHORT).summary["sensitivity"]["theta"]
    found = pd.DataFrame(rows.values())
    mean, sd = problem.moments()
    nudged = Linear(problem.matrix, problem.observed, 0.2, sd=(1 + 1e-6) ** -0.5).moments()
    exact = {"pull": (nudged[0] - mean) / sd / 1e-6, "share": -2 * np.log(nudged[1] / sd) / 1e-6}
    for key, values in exact.items():
        errors = found[f"{key}_stderr"]
        assert np.all(np.abs(found[key] - values) < ERRORS * errors + 0.1) and errors.max() < 0.15
    assert found["sensitive"][exact["share"] > 0.85].all()
    assert not found["sensitive"][np.maximum(exact["share"], np.abs(exact["pull"])) < 0.2].any()
