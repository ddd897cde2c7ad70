import doctest
import subprocess
import sys

import numpy as np
import pytest
from oracles.chance import ERRORS
from oracles.stein_targets import TARGETS
from scipy.signal import lfilter
from scipy.stats import truncnorm

import stein_cf
from stein_cf import estimate
from stein_cf.result import with_error


def autoregressive(rng, shape, correlation):
    """Stationary chains on a standard normal; the draws run along the last axis but one."""
    noise = rng.normal(size=shape)
    noise[..., 1:, :] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=-2)


def test_split_agrees_with_zvcv(zvcv):
    result = estimate(zvcv["f"], zvcv["x"], zvcv["score"], method="split", bandwidth=1.5)
    assert result.mean == pytest.approx(zvcv["cf_split_first_20"], abs=1e-8)
    assert result.mc_mean == pytest.approx(zvcv["f"].mean())
    assert isinstance(result.mean, float)


def test_finite_constant_solves_the_papers_linear_system(zvcv):
    gram, f = zvcv["k0_matern72"], zvcv["f"][:6]
    weights = np.linalg.solve(0.7 + gram[:4, :4], f[:4])
    options = {"method": "split", "bandwidth": 1.5, "split": 4 / 6, "constant": 0.7}
    result = estimate(f, zvcv["x"][:6], zvcv["score"][:6], **options)
    assert result.mean == pytest.approx(np.mean(f[4:] - gram[4:, :4] @ weights))


def test_repeats_leave_the_fit_but_count_in_the_average(zvcv):
    def mean(rows, split):
        f, x, score = (zvcv[key][list(rows)] for key in ("f", "x", "score"))
        return estimate(f, x, score, method="split", bandwidth=1.5, split=split).mean

    fitted = [*range(20), *range(10)]
    assert mean([*fitted, *range(20, 40)], 0.6) == pytest.approx(zvcv["cf_split_first_20"])
    first, second = (mean([*range(20), row, row], 20 / 22) for row in (30, 31))
    assert mean([*range(20), 30, 30, 31], 20 / 23) == pytest.approx((2 * first + second) / 3)


def test_held_out_values_do_not_touch_the_bandwidth(zvcv):
    bump = np.r_[np.zeros(20), np.random.default_rng(0).normal(size=20)]
    before, after = (
        estimate(f, zvcv["x"], zvcv["score"], method="split").mean
        for f in (zvcv["f"], zvcv["f"] + bump)
    )
    assert after - before == pytest.approx(bump[20:].mean())


def test_monte_carlo_error_matches_the_closed_form_for_correlated_draws():
    x = autoregressive(np.random.default_rng(1), (4, 20_000, 1), 0.9)
    result = estimate(x[..., 0], x, -x, method="mc")
    assert result.stderr == pytest.approx(np.sqrt(1.9 / 0.1 / x.size), rel=0.15)


def test_chains_that_disagree_widen_the_error():
    x = np.random.default_rng(2).normal(size=(4, 500, 1)) + np.arange(4)[:, None, None]
    assert estimate(x[..., 0], x, -x, method="mc").stderr > 0.4


def test_split_beats_monte_carlo_and_covers_the_truth():
    rng = np.random.default_rng(3)
    chains = [autoregressive(rng, (2, 150, 2), 0.6) for _ in range(40)]
    results = [estimate(np.cos(x[..., 0]), x, -x, method="split") for x in chains]
    error, plain, stderr = np.array([(r.mean, r.mc_mean, r.stderr) for r in results]).T
    error, plain = error - np.exp(-0.5), plain - np.exp(-0.5)
    assert np.linalg.norm(error) < np.linalg.norm(plain) / 2
    assert np.mean(np.abs(error) < 2 * stderr) >= 0.75


@pytest.mark.parametrize("upper", [2.0, np.inf])
def test_the_papers_estimator_stays_honest_when_the_mode_is_on_a_bound(upper):
    target = truncnorm(0, upper)
    x = target.rvs((1000, 1), random_state=np.random.default_rng(4))
    result = estimate(x[:, 0], x, -x, bounds=(0, upper), method="split")
    assert abs(result.mean - target.mean()) < ERRORS * result.stderr
    assert result.stderr < 1.001 * (abs(result.mean - result.mc_mean) + result.mc_stderr)


def test_auto_falls_back_and_says_so():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(1000, 3))
    result = estimate(rng.normal(size=1000), x, -x)
    assert result.method == "mc"
    assert "Monte Carlo" in result.warnings[0]
    np.testing.assert_array_equal(result.mean, result.mc_mean)


@pytest.mark.parametrize("method", ["auto", "split", "loo", "cf", "secf", "zv"])
def test_a_constant_integrand_or_coordinate_just_works(method):
    x = np.random.default_rng(6).normal(size=(60, 2))
    f = np.c_[np.full(60, 3.0), np.sin(x[:, 0])]
    result = estimate(f, x, -x, method=method)
    assert (result.mean[0], result.stderr[0]) == (3, 0)
    padded = estimate(f, np.c_[x, f[:, 0]], np.c_[-x, f[:, 0]], method=method)
    assert padded.mean == pytest.approx(result.mean, abs=1e-7)


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6), ([1e-4, 1e4], 3)])
def test_auto_is_blind_to_units(scale, shift):
    x = truncnorm(-1, 2).rvs((300, 2), random_state=np.random.default_rng(7))
    scale = np.array(scale)
    plain = estimate(np.exp(x), x, -x, bounds=(-1, 2))
    box = (shift - scale, shift + 2 * scale)
    moved = estimate(np.exp(x), scale * x + shift, -x / scale, bounds=box)
    assert np.all(np.abs(moved.mean - plain.mean) < 0.01 * plain.stderr)
    assert moved.stderr == pytest.approx(plain.stderr, rel=0.01)


@pytest.mark.parametrize("name", ["banana", "gamma", "normal, mode on the bound"])
def test_auto_gains_and_covers_on_mala_chains(name):
    target = TARGETS[name]
    chains = target.mala(np.random.default_rng(8), 12, 500)
    results = [estimate(target.f(x), x, target.score(x), bounds=target.bounds) for x in chains]
    mean, plain, stderr = np.array([(r.mean, r.mc_mean, r.stderr) for r in results]).swapaxes(0, 1)
    assert np.linalg.norm(mean - target.exact) < np.linalg.norm(plain - target.exact) / 2
    # So few chains cannot measure coverage, which benchmark_stein.py does. They show a gross fault.
    assert 0.01 < np.median(np.abs(mean - target.exact) / stderr) < 2.5


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda x: (x, x), "sign looks wrong"),
        (lambda x: (x, (1 - x) / 2), "prior included"),
        (lambda x: (np.abs(x), -np.abs(x)), "no bound is left out"),
        (lambda x: (x * [[[1]], [[0]]], -x * [[[1]], [[0]]]), "Chain 1 is stuck"),
    ],
)
def test_scores_that_do_not_fit_the_draws_are_reported(slip, message):
    x, score = slip(np.random.default_rng(9).normal(size=(2, 300, 2)))
    auto, forced = (estimate(None, x, score, method=method) for method in ("auto", "zv"))
    assert message in auto.warnings[0] and message in forced.warnings[0]
    assert auto.method == "mc"


def test_a_result_prints_as_a_table_rounded_to_its_errors():
    x = np.random.default_rng(10).normal(size=(100, 2))
    result = estimate(np.cos(x), x, -x)
    assert str(result).splitlines()[2].split("  ")[0] == "f[1]"
    assert with_error(result.mean[1], result.stderr[1]) in str(result).splitlines()[2]
    assert with_error(1.23456, 0.00123) == "1.2346 ± 0.0012"
    assert with_error(1234.5, 250) == "1234 ± 250"


X = np.linspace(-1, 1, 20).reshape(10, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:, 0]}, "x must have shape"),
        ({"f": np.ones(9)}, "f must have shape"),
        ({"f": ["a"] * 10}, "f must be an array of numbers"),
        ({"score": X[:5]}, "score must have the shape"),
        ({"score": np.where(X == 1, np.nan, X)}, r"score\[9, 1\] is nan"),
        ({"bounds": (-1, 0.99)}, r"x\[9, 1\] = 1 is outside"),
        ({"bounds": (1, -1)}, "lower < upper"),
        ({"bounds": ([0] * 3, [1] * 3)}, "bounds must be"),
        ({"method": "magic"}, "method must be one of"),
        ({"kernel": "box"}, "kernel must be one of"),
        ({"bandwidth": 0}, "bandwidth must be"),
        ({"split": 1}, "split must be"),
        ({"order": 0}, "order must be"),
        ({"refit": True}, "refit needs"),
        ({"score": None}, "score is needed"),
        ({"discard": 10}, "discard is 10"),
        ({"method": "secf", "order": 3}, "too many for the 10 distinct"),
        ({"method": "cf", "bounds": (-1, 1), "boundary": lambda x: x[:, 0]}, "vanish on the bound"),
        ({"x": 0 * X, "method": "split"}, "1 distinct draws"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        estimate(**{"f": X[:, 0], "x": X, "score": -X, **change})


def test_docstring_example():
    outcome = doctest.testmod(stein_cf.estimators)
    assert outcome.attempted and not outcome.failed


def test_import_loads_nothing_heavy():
    code = "import stein_cf, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"aquifer", "autograd", "matplotlib", "pandas", "xarray", "typer"} & set(loaded)
