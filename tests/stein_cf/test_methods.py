import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from scipy.stats import truncnorm

from stein_cf import estimate
from stein_cf.fits import functional


@pytest.mark.parametrize(
    ("method", "key"), [("cf", "cf_all_draws"), ("secf", "secf_order_1"), ("zv", "zv_order_2")]
)
def test_agrees_with_zvcv(zvcv, method, key):
    result = estimate(zvcv["f"], zvcv["x"], zvcv["score"], method=method, bandwidth=1.5)
    assert result.mean == pytest.approx(zvcv[key], abs=1e-8)
    assert result.weights @ zvcv["f"] == pytest.approx(zvcv[key], abs=1e-8)


@pytest.mark.parametrize("method", ["zv", "secf"])
@given(st.integers(1, 3), st.integers(0, 1000))
def test_polynomials_are_exact_under_a_gaussian(method, order, seed):
    rng = np.random.default_rng(seed)
    mean, root, direction = rng.normal(size=2), np.tril(rng.uniform(0.5, 2, (2, 2))), rng.random(2)
    noise = rng.normal(size=(50, 2))
    x, score = mean + noise @ root.T, -noise @ np.linalg.inv(root)
    m, v = direction @ mean, np.sum((direction @ root) ** 2)
    exact = [m, m**2 + v, m**3 + 3 * m * v][order - 1]
    result = estimate((x @ direction) ** order, x, score, method=method, order=order, bandwidth=1.0)
    assert result.mean == pytest.approx(exact, abs=1e-7)


def test_zv_is_regularised_when_terms_outnumber_the_draws():
    rng = np.random.default_rng(0)
    runs = [estimate(None, x, -x, method="zv") for x in rng.normal(size=(5, 100, 15))]  # 135 terms
    assert np.linalg.norm([r.mean for r in runs]) < np.linalg.norm([r.mc_mean for r in runs]) / 1.5


@pytest.mark.parametrize("refit", [False, True])
def test_leave_one_out_is_the_average_of_splits_that_drop_a_draw_with_its_copies(zvcv, refit):
    rows = [*range(12), 3, 3, 7]
    options = {} if refit else {"bandwidth": 1.5}

    def mean(rows, **more):
        x = zvcv["x"][rows, :1]  # In one dimension, standardising cannot change the best fit.
        return estimate(np.abs(x[:, 0]), x, -x, **options, **more).mean

    splits = [
        mean([*np.delete(range(12), row), row, row], method="split", split=11 / 13) for row in rows
    ]
    tolerance = 1e-4 if refit else 1e-8
    assert mean(rows, method="loo", refit=refit) == pytest.approx(np.mean(splits), abs=tolerance)


def test_the_optimal_split_follows_the_papers_formula(zvcv):
    dimension = zvcv["x"].shape[1]
    optimal, stated = (
        estimate(zvcv["f"], zvcv["x"], zvcv["score"], method="split", kernel="wendland1", split=s)
        for s in ("optimal", 2 / (2 + dimension))
    )
    assert optimal.mean == stated.mean


@pytest.mark.parametrize("method", ["auto", "split", "loo", "cf", "secf", "zv"])
@pytest.mark.parametrize("exact", [True, False])
def test_every_method_is_valid_on_a_box_and_a_half_line(method, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(functional, "MOST_EXACT", 100)
        monkeypatch.setattr(functional, "RANK", 80)
    lower, upper = np.array([0.0, -1.0]), np.array([np.inf, 0.5])
    target = truncnorm(lower, upper)
    x = target.rvs((400, 2), random_state=np.random.default_rng(1))
    result = estimate(None, x, -x, bounds=(lower, upper), method=method, boundary="gentle")
    assert np.all(np.abs(result.mean - target.mean()) < ERRORS * result.stderr)
    assert np.all(result.stderr < [3, 1] * result.mc_stderr)  # A half-line's tail may gain nothing.
    if result.weights is not None:
        assert result.weights @ x == pytest.approx(result.mean, abs=1e-6)


def test_ones_own_delta_can_be_the_papers_product():
    x = np.random.default_rng(2).random((60, 2))
    mine, theirs = (
        estimate(np.sin(3 * x), x, 0 * x, bounds=(0, 1), method="cf", bandwidth=0.5, boundary=delta)
        for delta in (lambda x: np.prod(x * (1 - x), axis=1), "product")
    )
    assert mine.mean == pytest.approx(theirs.mean, abs=1e-4)
    assert np.all(np.abs(mine.mean - (1 - np.cos(3)) / 3) < ERRORS * mine.stderr)


def test_many_draws_take_the_low_rank_path():
    x = np.random.default_rng(3).normal(size=(2, 1500, 2))
    result = estimate(np.cos(x[..., 0]), x, -x, method="cf", bandwidth=3.0)
    assert abs(result.mean - np.exp(-0.5)) < ERRORS * result.stderr < result.mc_stderr
