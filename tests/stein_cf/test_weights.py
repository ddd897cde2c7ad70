"""Chains of unequal length, and importance weights."""

import numpy as np
import pytest
from oracles.chance import ERRORS
from scipy.signal import lfilter
from scipy.stats import norm, t

from stein_cf import estimate

METHODS = ["auto", "mc", "split", "loo", "cf", "secf", "zv"]


@pytest.mark.parametrize("method", METHODS)
def test_chains_may_differ_in_length(method):
    rng = np.random.default_rng(0)
    x = [rng.normal(size=(length, 2)) for length in (150, 12, 70)]
    f = [np.cos(chain[:, 0]) for chain in x]
    result = estimate(f, x, [-chain for chain in x], method=method, discard=5)
    kept = np.concatenate([each[5:] for each in f])
    assert result.mc_mean == pytest.approx(kept.mean())
    assert abs(result.mean - np.exp(-0.5)) < ERRORS * result.stderr
    assert result.weights is None or result.weights @ kept == pytest.approx(result.mean)


def test_the_error_of_unequal_chains_matches_the_closed_form():
    rng = np.random.default_rng(1)
    x = [lfilter([0.6], [1, -0.8], rng.normal(size=(n, 1)), axis=0) for n in (60_000, 500, 19_500)]
    result = estimate(None, x, [-chain for chain in x], method="mc")
    assert result.stderr[0] == pytest.approx(np.sqrt(1.8 / 0.2 / 80_000), rel=0.15)


def test_a_chain_of_another_length_than_in_x_is_named():
    x = [np.arange(8.0).reshape(-1, 1), np.arange(6.0).reshape(-1, 1)]
    with pytest.raises(ValueError, match=r"lengths \[8, 6\], not \[6, 8\]"):
        estimate(None, x, x[::-1])
    x[1][4] = np.nan
    with pytest.raises(ValueError, match=r"x\[1, 4, 0\] is nan"):
        estimate(None, x, x)


@pytest.mark.parametrize("method", METHODS)
def test_weighted_draws_from_another_density(method):
    proposal = t(5, loc=0.7, scale=1.3)
    x = proposal.rvs((400, 1), random_state=np.random.default_rng(2))
    log_weights = norm.logpdf(x[:, 0]) - proposal.logpdf(x[:, 0]) + 1000
    f = np.c_[np.exp(x / 2), x > 0.3]
    result = estimate(f, x, -x, log_weights=log_weights, method=method)
    weights = np.exp(log_weights - 1000)
    assert result.mc_mean == pytest.approx(weights @ f / weights.sum())
    assert np.all(np.abs(result.mean - [np.exp(1 / 8), norm.sf(0.3)]) < ERRORS * result.stderr)
    assert method == "mc" or result.stderr[0] < result.mc_stderr[0] / 3
    assert "uneven-weights" not in {each.kind for each in result.warnings}


def test_the_plain_error_of_weighted_draws_is_the_delta_methods():
    x = 1.5 * np.random.default_rng(3).normal(size=(50_000, 1))
    log_weights = -(x[:, 0] ** 2) / 2 * (1 - 1 / 1.5**2)
    result = estimate(None, x, -x, log_weights=log_weights, method="mc")
    # The variance is the integral of x^2 p^2 / q, over n.
    assert result.stderr[0] ** 2 == pytest.approx(1.5 * (2 - 1 / 1.5**2) ** -1.5 / 50_000, rel=0.15)


def test_a_weight_of_two_is_a_repeat_and_of_zero_is_no_draw():
    x = np.random.default_rng(4).normal(size=(60, 2))
    counts = np.arange(60) % 3
    score = np.where(counts[:, None] > 0, -x, np.nan)
    log_weights = np.array([-np.inf, 0, np.log(2)])[counts]
    weighted = estimate(np.cos(x), x, score, log_weights=log_weights, method="zv")
    x = np.repeat(x, counts, axis=0)
    assert weighted.mean == pytest.approx(estimate(np.cos(x), x, -x, method="zv").mean)
    assert weighted.weights.shape == (60,) and not weighted.weights[::3].any()


def test_uneven_weights_are_doubted_and_unusable_ones_refused():
    x = np.random.default_rng(5).normal(size=(1000, 1))
    result = estimate(None, x, 4 - x, log_weights=4 * x[:, 0], method="mc")
    assert "uneven-weights" in {each.kind for each in result.warnings}
    for value, message in [(np.nan, r"log_weights\[0\] is nan"), (-np.inf, "all -inf")]:
        with pytest.raises(ValueError, match=message):
            estimate(None, x, -x, log_weights=np.full(1000, value))
