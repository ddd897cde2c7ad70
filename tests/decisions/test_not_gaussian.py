"""These answers have closed forms, but a Gaussian approximation would miss them."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from pytest import approx
from scipy.integrate import quad
from scipy.stats import binomtest, multivariate_normal, norm

import aquifer as aq
from aquifer.decisions.critical_rates import critical_totals
from aquifer.decisions.explained import variance_left
from aquifer.forward.chances import chance_columns, chance_in_words
from aquifer.report.flow_tables import prediction_table


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def test_ishigami_s_indices():
    table = aq.sobol(aq.Uniform([-np.pi] * 3, np.pi), ishigami, solves=40_000).table
    first, second, together = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    exact = {"first": [first, second, 0], "total": [first + together, second, together]}
    for key, parts in exact.items():
        errors = table[f"{key}_stderr"]
        assert np.all(
            np.abs(table[key] - np.divide(parts, first + second + together)) < ERRORS * errors
        )
        assert errors.max() < 0.02


def test_groups_that_the_prior_ties_together_are_refused():
    prior = multivariate_normal([0, 0, 0], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    with pytest.raises(aq.InputError, match="'theta_1' is tied"):
        aq.sobol(prior, np.sum)
    found = aq.sobol(prior, np.sum, groups={"pair": ["theta_1", "theta_2"], "last": "theta_3"})
    assert list(found.table["total"]) == approx([0.75, 0.25], abs=0.08)


def test_a_reading_is_worth_much_though_it_is_not_correlated():
    # With y = h + noise of variance s, E[h^2 | y] explains the share 1 / (1 + s)^2 of Var h^2.
    rng = np.random.default_rng(0)
    h = rng.normal(size=(4, 2000))
    left = variance_left(h**2, h[..., None, None], 0.5, rng)
    assert left.share[0] == approx(1 - 1 / 1.25**2, abs=ERRORS * left.stderr[0] + 0.02)
    assert left.line[0] > 0.97


def test_many_useless_readings_explain_nothing():
    rng = np.random.default_rng(0)
    assert (
        variance_left(rng.normal(size=(2, 400)), rng.normal(size=(2, 400, 1, 80)), 0, rng).share
        > 0.9
    )


@given(st.floats(0.1, 9), st.floats(0.01, 5), st.floats(0.1, 3))
def test_a_critical_total_is_the_first_root(margin, use, top):
    totals = np.array([0, top / 3, top])
    margins = np.stack([margin - use * totals, 1 + totals, 2 * margin - use * totals], axis=-1)
    assert critical_totals(totals, margins[:, None]) == approx(margin / use)


@given(st.integers(0, 60))
def test_an_interval_for_a_count_is_wilson_s(hits):
    p = hits / 60
    found = chance_columns(np.array([p]), np.array([np.sqrt(p * (1 - p) / 60) or 1 / 60]), 0.9)
    exact = binomtest(hits, 60).proportion_ci(0.9, "wilson")
    assert (found["lower"][0], found["upper"][0]) == approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("p", "text"),
    [
        (0.123, "12%"),
        (2.04e-5, "1 in 49,000"),
        (0.9996, "99.96%"),
        (0, "under 0.3%"),
        (1, "over 99.7%"),
    ],
)
def test_a_probability_in_words(p, text):
    assert chance_in_words({"mean": p, "lower": 0.997, "upper": 0.003}) == text


def banana(predictions, length=500):
    """theta_1 is standard normal, and theta_2 - theta_1^2 is normal with the sd 0.5."""
    noise = aq.GaussianNoise([0.0], 0.5)
    posterior = aq.Posterior(
        lambda t: anp.array([t[1] - t[0] ** 2]), aq.Gaussian(0, [1, 1e4]), noise
    )
    x, e = np.random.default_rng(0).normal(size=(2, 2, length))
    return aq.from_draws(posterior, np.stack([x, x**2 + 0.5 * e], -1), predictions=predictions)


@pytest.mark.slow
def test_a_rare_event_at_both_ends_of_a_curved_ridge(unassessed):
    exact = quad(lambda x: 2 * norm.pdf(x) * norm.sf(12, x**2, 0.5), 0, 9, points=[3.46])[0]
    row = banana(aq.Predictions(above={"theta_2": 12})).predictions["probability"]["theta_2"]
    assert abs(np.log(row["mean"] / exact)) < ERRORS * row["stderr"] / row["mean"] < 3
    assert 0 < row["rare_solves"] <= 20_000


def test_no_probability_is_given_as_certain(unassessed, few_fits):
    def always(theta):
        return theta[0] < 100

    wanted = aq.Predictions(functions=[always], above={"theta_1": 50}, rare_solves=0)
    result = banana(wanted, 100)
    never, sure = (next(iter(result.predictions[k].values())) for k in ("probability", "function"))
    assert never["mean"] == 0 < never["stderr"] < never["upper"] < 0.1 and 0.9 < sure["lower"] < 1
    shown = [row[1] for row in prediction_table(result).rows]
    assert shown[0].startswith("under ") and shown[1].startswith("over 9")


@pytest.mark.slow
def test_the_safe_yield_under_a_water_table():
    """A well in the middle of a round island: h^2 = H^2 - Q log(R / r) / (pi kappa)."""
    turn = np.linspace(0, 2 * np.pi, 49)[:-1]
    shore = aq.FixedHead(edges="all", head=20)
    site = aq.Site(500 * np.c_[np.cos(turn), np.sin(turn)], [shore], bottom=0)
    model = aq.Darcy(site, aq.Field(site, lambda p: np.ones((len(p), 1))), [(200, 0)], nodes=300)
    posterior = aq.Posterior(model, aq.Gaussian(2, 0.4), aq.GaussianNoise([20], 0.1))
    draws = np.random.default_rng(0).normal(2, 0.4, (2, 100, 1))
    run = aq.from_draws(posterior, draws, predictions=aq.Predictions({"farm": (0, 40)}, grid=8))
    found = aq.safe_yield(run, aq.Well(0, 0, 0, radius=10), below={"farm": 17})

    def kappa_for(rate):
        return rate * np.log(500 / 40) / (np.pi * (20**2 - 17**2))

    assert kappa_for(found.total) == approx(np.exp(norm.ppf(0.1, 2, 0.4)), rel=0.03)
    curve = found.curve[1:]
    exact = norm.cdf(np.log(kappa_for(curve["total"])), 2, 0.4)
    assert np.all(np.abs(curve["risk"] - exact) < ERRORS * curve["stderr"] + 0.03)
