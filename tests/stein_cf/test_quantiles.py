import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oracles.chance import ERRORS
from scipy import stats
from typer.testing import CliRunner

from stein_cf import estimate, probability, quantile
from stein_cf.boundary import gentle
from stein_cf.cli import app
from stein_cf.fits.contours import ContourFinder
from stein_cf.io.sample import gather
from stein_cf.stein import stein_points

LEVELS = np.array([0.05, 0.5, 0.95])
X = np.random.default_rng(0).normal(size=(2, 300, 3))


def assert_right(found, exact, gain):
    assert np.all(np.abs(found.value - exact) < ERRORS * found.stderr)
    assert np.median(found.mc_stderr / found.stderr) > gain


def test_quantiles_of_parameters_and_of_functions_of_them():
    root = np.array([[1, 0, 0], [0.9, 0.4, 0], [5, -3, 100]])
    x = X @ root.T + 7
    f = {"a": x[..., 0], "exp": np.exp(x[..., 1] - x[..., 0]), "square": np.sum(X**2, axis=-1)}
    found = quantile(f, x, -X @ np.linalg.inv(root), LEVELS)
    assert_right(found["a"], stats.norm(7).ppf(LEVELS), 10)
    assert_right(found["exp"], stats.lognorm(np.hypot(0.1, 0.4)).ppf(LEVELS), 10)
    assert_right(found["square"], stats.chi2(3).ppf(LEVELS), 1.2)
    assert found.value.shape == (3, 3) and found.rows == ("5%", "50%", "95%")


def test_probabilities_under_a_skewed_density_with_a_bound():
    x = np.random.default_rng(1).gamma(4, size=(800, 2))
    gamma, arguments = stats.gamma(4), (x[:, 0], x, 3 / x - 1)
    assert_right(probability(*arguments, above=[2, 7], bounds=(0, np.inf)), gamma.sf([2, 7]), 3)
    between = probability(*arguments, above=2, below=7, bounds=(0, np.inf))
    assert_right(between, gamma.cdf(7) - gamma.cdf(2), 3)
    assert isinstance(between.value, float) and between.rows == ("above 2, below 7",)


def test_weights_and_a_threshold_for_each_integrand():
    wide = 1.3 * X[..., :2]
    log_weights = np.sum(X[..., :2] ** 2 - wide**2, axis=-1) / 2
    found = probability(wide, wide, -wide, below=[[-1, 0.5]], log_weights=log_weights)
    assert_right(found, stats.norm.cdf([[-1, 0.5]]), 5)
    assert_right(quantile(wide, wide, -wide, 0.1, log_weights=log_weights), stats.norm.ppf(0.1), 5)


def test_the_operator_on_a_curved_field_matches_finite_differences():
    """Stein's operator on w is a . diag(dw/dx) + b . w, and the rate is a . (w grad z)."""
    rng = np.random.default_rng(2)
    x = rng.gamma(4, size=(60, 2))
    draws = gather(x, x, 3 / x - 1, bounds=(0, np.inf)).draws
    points, metric = stein_points(draws, gentle), np.array([[1, 0.3], [0.3, 2]])
    linear, hessian = np.array([4, -3]), np.array([[0.4, 0.1], [0.1, -0.2]])
    floor = (0.1 * (linear @ metric @ linear + np.trace(hessian @ metric @ hessian))) ** 2

    def field(y):
        u = (linear + y @ hessian) @ metric
        t = np.sum(u * (linear + y @ hessian), axis=1, keepdims=True)
        return u * t / (t**2 + floor)

    y, steps = points.x, 1e-6 * np.eye(2)
    slopes = np.transpose([(field(y + e) - field(y - e)) @ e / 2e-12 for e in steps])
    coefficients = np.r_[0, linear, 0.2, 0.1, -0.1]
    rate, stein = ContourFinder(draws)._along_the_field(np.arange(60), coefficients, metric)
    assert stein == pytest.approx(np.sum(points.a * slopes + points.b * field(y), 1), abs=1e-7)
    assert rate == pytest.approx(np.sum(points.a * field(y) * (linear + y @ hessian), 1))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([np.exp, np.floor, np.abs, np.sin, np.zeros_like]))
def test_results_stay_in_range_and_in_order(seed, function):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(5, size=(150, 2))
    arguments = function(x[:, 0] + x[:, 1] ** 2), x, -6 * x / (5 + x**2)
    f, levels = arguments[0], np.r_[rng.random(6), 0.5, 0.5001]
    found = quantile(*arguments, levels).value[np.argsort(levels)]
    assert np.all(np.diff(np.r_[f.min(), found, f.max()]) >= 0)
    thresholds = np.r_[f.min() - 1, found, f.max()]
    chances = probability(*arguments, above=thresholds)
    assert np.all(np.diff(np.r_[1, chances.value, 0]) <= 0) and np.all(chances.stderr > 0)
    assert np.all(estimate(1.0 * (f[:, None] > thresholds), *arguments[1:]).mean >= 0)


def test_equal_thresholds_have_equal_probabilities():
    found = probability(np.exp(X[..., 0]), X, -X, above=[1, 2, 1, 2, 1]).value
    assert found[0] == found[2] == found[4] > found[1] == found[3]


def test_a_count_has_whole_quantiles():
    assert quantile(np.floor(X[..., 0]), X, -X, [0.07, 0.7]).value.tolist() == [-2, 0]


def test_an_event_that_no_draw_hit_has_an_error_and_a_warning():
    found = probability(X[..., 0], X, -X, above=6)
    assert found.value == 0 and 1 / 700 < found.stderr < 1 / 200
    assert [each.kind for each in found.warnings] == ["rare-event"]


def test_wrong_scores_are_not_used():
    found = quantile(X[..., 0], X, X, LEVELS)
    assert found.method == "mc" and found.value == pytest.approx(np.quantile(X[..., 0], LEVELS))
    assert found.warnings[0].kind == "stein-identity"


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (quantile, {"levels": [5, 95]}, "between 0 and 1"),
        (quantile, {"levels": []}, "levels must be a number"),
        (quantile, {"method": "best"}, "method must be one of"),
        (probability, {}, "give a threshold"),
        (probability, {"above": np.nan}, "above must be a number"),
        (probability, {"below": [[1, 2]]}, r"shape \(rows, 3\)"),
        (probability, {"above": 2, "below": 1}, "above must be less than below"),
        (probability, {"above": [1, 2], "below": [3, 4, 5]}, "above has 2 thresholds"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(X, X, -X, **arguments)


def test_the_command_gives_quantiles_and_probabilities(tmp_path):
    path, x = tmp_path / "draws.csv", X[0, :, 0]
    np.savetxt(path, np.c_[x, -x], delimiter=",", header="a,score_a", comments="")
    arguments = [str(path), "--quantile", "0.95", "--above", "1", "--below", "-1", "--above", "9"]
    found = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert found["quantiles"]["a"]["95%"]["value"] == pytest.approx(1.645, abs=0.03)
    for side in ("above 1", "below -1"):
        assert found["probabilities"]["a"][side]["value"] == pytest.approx(0.1587, abs=0.005)
    assert CliRunner().invoke(app, arguments).stdout.count("Warning") == 1
