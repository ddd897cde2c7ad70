"""With a known kappa, the heads are linear in an unknown recharge and unknown lake levels.

Under Gaussian priors, every answer then has a closed form. The strip's own heads are a parabola.
"""

import numpy as np
import pytest
from oracles.chance import ERRORS
from pytest import approx
from scipy.stats import norm

import aquifer as aq

LENGTH, KAPPA, NOISE = 1000.0, 500.0, 0.1
OUTLINE = [(0, 0), (LENGTH, 0), (LENGTH, 600), (0, 600)]
PRIOR_MEAN, PRIOR_SD = np.array([2e-3, 20, 16]), np.array([1e-3, 0.5, 0.5])
WELLS, OBSERVED = np.array([(100, 300), (300, 200), (350, 400)]), np.array([19.9, 19.2, 19.1])
FARM = (800, 300)


def slopes(x):
    """The head's slopes in the recharge, the west lake and the east lake."""
    x = np.asarray(x, float)
    return np.stack([x * (LENGTH - x) / (2 * KAPPA), 1 - x / LENGTH, x / LENGTH], axis=-1)


def exact_posterior(wells=WELLS[:, 0], observed=OBSERVED):
    design = slopes(wells)
    covariance = np.linalg.inv(np.diag(PRIOR_SD**-2) + design.T @ design / NOISE**2)
    return covariance @ (PRIOR_MEAN / PRIOR_SD**2 + design.T @ observed / NOISE**2), covariance


MEAN, COVARIANCE = exact_posterior()
AT_FARM = norm(slopes(800) @ MEAN, np.sqrt(slopes(800) @ COVARIANCE @ slopes(800)))


def strip(recharge, west, east, wells=()):
    lakes = [
        aq.FixedHead(edges=[e], head=h, name=n)
        for e, h, n in ((3, west, "west"), (1, east, "east"))
    ]
    return aq.Site(OUTLINE, lakes, recharge=recharge, wells=wells, storativity=1e-3)


def unit_drawdown(well, places):
    """The steady drawdown for a unit rate, by a sine series along the strip."""
    k = np.pi * np.arange(1, 400)[:, None] / LENGTH
    (a, b), (x, y) = well, np.transpose(places)
    low, high = np.minimum(y, b), np.maximum(y, b)
    across = (
        np.exp(-k * (high - low)) * (1 + np.exp(-2 * k * low)) * (1 + np.exp(-2 * k * (600 - high)))
    )
    across /= 2 * k * (1 - np.exp(-2 * k * 600))
    return 2 / (LENGTH * KAPPA) * np.sum(np.sin(k * a) * np.sin(k * x) * across, axis=0)


@pytest.fixture(scope="module")
def run():
    site = strip(*map(aq.Gaussian, PRIOR_MEAN, PRIOR_SD))
    field = aq.Field(site, lambda points: np.zeros((len(points), 1)), mean=np.log(KAPPA))
    model = aq.Darcy(site, field, WELLS, nodes=150)
    posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(OBSERVED, NOISE))
    rng = np.random.default_rng(0)
    draws = np.c_[rng.normal(size=1000), rng.multivariate_normal(MEAN, COVARIANCE, 1000)]
    levels = {
        "below": {"farm": AT_FARM.ppf(0.2), "head map": 17.2},
        "above": {"theta recharge": 1e-3},
    }
    wanted = aq.Predictions({"farm": FARM}, grid=9, solves=400, **levels)
    return aq.from_draws(posterior, draws.reshape(2, 500, 4), predictions=wanted)


def test_a_probability_is_the_normal_tail_and_beats_a_count(run):
    farm, recharge = run.predictions["probability"].values()
    assert farm["mean"] == approx(0.2, abs=ERRORS * farm["stderr"] + 1e-3)
    assert farm["stderr"] < farm["mc_stderr"] / 3 and 0.17 < farm["lower"] < farm["upper"] < 0.23
    exact = norm.sf(1e-3, MEAN[0], np.sqrt(COVARIANCE[0, 0]))
    assert recharge["mean"] == approx(exact, abs=ERRORS * recharge["stderr"] + 1e-3)


@pytest.mark.slow
def test_a_map_of_probabilities_has_errors_that_hold(run):
    maps = run.data["maps"]
    design = slopes(maps["x"].values)
    exact = norm.cdf(17.2, design @ MEAN, np.sqrt(np.sum(design @ COVARIANCE * design, axis=1)))
    errors = maps["probability_1_stderr"].values
    assert errors.min() > 0 and np.all(
        np.abs(maps["probability_1"].values - exact) < ERRORS * errors + 2e-3
    )


@pytest.mark.slow
def test_one_in_a_hundred_thousand_is_found_on_either_side(run):
    levels = {"below": {"farm": AT_FARM.ppf(1e-5)}, "above": {"farm": AT_FARM.ppf(1e-5)}}
    wanted = aq.Predictions({"farm": FARM}, grid=8, solves=200, **levels)
    below, above = aq.scenario(run, predictions=wanted).predictions["probability"].values()
    for chance, row in ((below["mean"], below), (1 - above["mean"], above)):
        assert chance == approx(1e-5, abs=ERRORS * row["stderr"]) and row["stderr"] < 1.2e-6
    assert below["rare_solves"] + above["rare_solves"] <= 20_000


def test_a_scenario_adds_the_known_drawdown(run):
    wanted = aq.Predictions({"farm": FARM}, grid=8, solves=60)
    found = aq.scenario(
        run, wells=[aq.Well(500, 250, -900)], recharge_factor=0.5, predictions=wanted
    )
    of_recharge = 0.5 * slopes(800)[0]
    row = found.predictions["drawdown"]["farm"]
    assert row["mean"] == approx(
        900 * unit_drawdown((500, 250), [FARM])[0] + of_recharge * MEAN[0], rel=0.01
    )
    assert row["sd"] == approx(of_recharge * np.sqrt(COVARIANCE[0, 0]), rel=0.05)
    lost = sum(each["mean"] for each in found.predictions["depletion"].values())
    assert lost == approx(900 + 0.5 * MEAN[0] * 6e5, rel=1e-3)
    assert list(found.predictions["head"]) == ["farm", "new_1"] and not found.warnings


def test_the_safe_yield_and_its_curve_of_risk(run):
    limit, response = AT_FARM.mean() - 1.2, unit_drawdown((500, 250), [FARM])[0]
    wanted = aq.Predictions({"farm": FARM}, grid=8, solves=300)
    found = aq.safe_yield(run, aq.Well(500, 250, 0), below={"farm": limit}, predictions=wanted)
    exact = (AT_FARM.ppf(0.1) - limit) / response
    assert (
        found.total == approx(exact, abs=ERRORS * found.stderr + 0.002 * exact)
        and found.stderr < 0.02 * exact
    )
    risks = AT_FARM.cdf(limit + response * found.curve["total"])
    assert np.all(np.abs(found.curve["risk"] - risks) < ERRORS * found.curve["stderr"] + 0.01)
    assert found.scenario.predictions["probability"]["farm"]["mean"] == approx(0.1, abs=0.02)


@pytest.mark.slow
def test_the_best_shares_are_those_of_a_search_by_hand(run):
    places, wells = {"a": (250, 300), "b": (750, 300)}, [(150, 150), (850, 450)]
    limits = np.array([19.0, 16.0])
    design = slopes([250, 750])
    rng = np.random.default_rng(1)
    margins = (
        rng.multivariate_normal(design @ MEAN, design @ COVARIANCE @ design.T, 200_000) - limits
    )
    uses = np.array([unit_drawdown(well, list(places.values())) for well in wells])

    def total(share):
        return np.quantile(np.min(margins / (np.array([share, 1 - share]) @ uses), axis=1), 0.1)

    new = [aq.Well(*well, 0) for well in wells]
    wanted = aq.Predictions(places, below=dict(zip(places, limits, strict=True)), grid=8)
    found = aq.safe_yield(run, new, predictions=wanted)
    best = max(map(total, np.linspace(0, 1, 41)))
    assert total(found.rates["new_1"] / -found.total) > 0.95 * best > total(0.5)
    assert found.total == approx(best, abs=ERRORS * found.stderr + 0.03 * best)


@pytest.mark.slow
def test_no_rate_is_safe_if_the_limit_is_crossed_already(run):
    wanted = aq.Predictions({"farm": FARM}, below={"farm": AT_FARM.mean()}, grid=8, solves=40)
    found = aq.safe_yield(run, aq.Well(500, 250, 0), risk=0.05, predictions=wanted)
    assert found.total == 0 and "No rate is safe" in found.warnings[-1]


def sd_given(wells, sd):
    """The farm's sd with heads at further values of x."""
    design = slopes(wells)
    covariance = np.linalg.inv(np.linalg.inv(COVARIANCE) + design.T @ design / sd**2)
    return np.sqrt(slopes(800) @ covariance @ slopes(800))


def test_data_worth_is_kalman_s_update(run):
    x = np.array([50, 300, 550, 700, 950])
    worth = aq.data_worth(run, "farm", np.c_[x, np.full(5, 300)], sd=0.15, best=2)
    exact = np.array([sd_given([each], 0.15) for each in x])
    assert worth.sd_before == approx(AT_FARM.std(), rel=0.01)
    for found in (worth.sd_after, worth.linear_sd_after):
        assert np.all(np.abs(found - exact) < ERRORS * worth.stderr + 0.01 * exact)
    assert worth.stderr.max() < 0.04 * worth.sd_before and worth.maps is None
    assert set(worth.best["x"]) == {700, 950}
    assert worth.best["sd_after"][1] == approx(sd_given([700, 950], 0.15), rel=0.12)

    without = [exact_posterior(np.delete(WELLS[:, 0], n), np.zeros(2))[1] for n in range(3)]
    exact = [np.sqrt(slopes(800) @ each @ slopes(800)) for each in without]
    assert list(worth.dropped.sort_values("x")["sd_without"]) == approx(exact, rel=0.2)


def test_a_test_tells_nothing_if_kappa_is_known(run):
    test = {"measure": "drawdown", "wells": [aq.Well(500, 250, -900)], "solves": 200}
    assert aq.data_worth(run, "farm", [(550, 250)], **test).ranking["narrowing"][0] < 0.04


@pytest.mark.slow
def test_shares_of_the_variance_under_the_prior_and_the_posterior(run):
    found = aq.sobol(run, "farm", solves=2400).table
    parts = (slopes(800) * PRIOR_SD) ** 2
    posterior = (COVARIANCE @ slopes(800)) ** 2 / np.diag(COVARIANCE) / AT_FARM.var()
    assert list(found.index) == ["field", "recharge", "west_head", "east_head"]
    for key, exact in (
        ("first", parts / parts.sum()),
        ("total", parts / parts.sum()),
        ("posterior", posterior),
    ):
        assert np.all(
            np.abs(found[key] - np.r_[0, exact]) <= ERRORS * found[f"{key}_stderr"] + 0.01
        )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: aq.data_worth(r, "fram"), "Did you mean 'farm'"),
        (lambda r: aq.data_worth(r, "recharge"), "may mean 'source recharge' or 'theta recharge'"),
        (lambda r: aq.data_worth(r, "head map"), "is a whole map"),
        (lambda r: aq.data_worth(r, "farm", [(5000, 0)]), r"candidates\[0\].* outside"),
        (lambda r: aq.data_worth(r, "farm", measure="log_kappa"), "give its sd"),
        (lambda r: aq.data_worth(r, "farm", measure="drawdown"), "must change some rate"),
        (lambda r: aq.data_worth(r, "farm", times=[1]), "go with measure"),
        (lambda r: aq.data_worth(r, "log_kappa farm", solves=20), "the same at every draw"),
        (lambda r: aq.scenario(r, rates={"town": -1}), "no well named 'town'"),
        (
            lambda r: aq.scenario(r, wells=[aq.Well(-5, 9, -1, name="a")]),
            "'a': the well .* outside",
        ),
        (lambda r: aq.scenario(r, recharge=aq.Gaussian(0, 1)), "known numbers"),
        (lambda r: aq.scenario(r, recharge=0, recharge_factor=2), "not both"),
        (lambda r: aq.safe_yield(r, aq.Well(9, 9, 0), below={}), "needs a limit"),
        (lambda r: aq.safe_yield(r, aq.Well(9, 9, 0), risk=10), "risk is 10"),
        (lambda r: aq.safe_yield(r, aq.Well(9, 9, 0), above={"farm": 30}), "none of the limits"),
        (lambda r: aq.safe_yield(r, aq.Well(9, 9, 0), shares=[1, 2]), "each of the 1 wells"),
        (lambda r: aq.sobol(r, "farm", groups={"a": ["rain"]}), "'rain', which is no unknown"),
        (lambda r: aq.Predictions(below={"farm": np.nan}), "below\\['farm'\\] is nan"),
        (lambda r: aq.Predictions(below=15), "a level for each prediction"),
    ],
)
def test_a_slip_is_named(run, ask, message):
    with pytest.raises(aq.InputError, match=message):
        ask(run)
