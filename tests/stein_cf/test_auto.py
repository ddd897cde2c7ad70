"""What `auto` is made of, and that it wins where it should."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from scipy.special import digamma

from stein_cf import estimate
from stein_cf.boundary import gentle
from stein_cf.fits import candidates
from stein_cf.fits.interpolation import Interpolant
from stein_cf.fits.polynomials import axis_terms, gradient_terms
from stein_cf.fits.regression import Features
from stein_cf.fits.validation import Validation
from stein_cf.io.sample import gather
from stein_cf.kernels import KERNELS
from stein_cf.stein import pairs, stein_points, symmetric_gram, whiten


def points_of(x, score, bounds=None):
    draws = gather(None, x, score, bounds=bounds).draws
    return draws, stein_points(draws, gentle)


def log_gammas(rng, count, dimension, shape=30):
    """Mixed logarithms of gammas: nearly Gaussian, skewed and correlated, as posteriors are."""
    mixing = np.eye(dimension) + 0.5
    logs = np.log(rng.gamma(shape, size=(count, dimension)))
    score = (shape - np.exp(logs)) @ np.linalg.inv(mixing)
    return logs @ mixing, score, digamma(shape) * mixing.sum(axis=0)


@given(st.integers(0, 1000))
def test_whitening_is_exact_for_a_gaussian_from_few_draws(seed):
    rng = np.random.default_rng(seed)
    factor, z = np.eye(3) + np.tril(rng.uniform(0, 3, (3, 3))), rng.normal(size=(12, 3))
    white = whiten(points_of(z @ factor.T, -z @ np.linalg.inv(factor))[1], np.arange(3))
    np.testing.assert_allclose(white.b - white.b.mean(axis=0), -white.x, atol=1e-6)


def test_whitening_leaves_a_bounded_axis_alone():
    x = np.random.default_rng(0).normal(size=(50, 3)).cumsum(axis=1)
    x[:, 1] = np.abs(x[:, 1])
    draws, points = points_of(x, -x, bounds=([-np.inf, 0, -np.inf], np.inf))
    white = whiten(points, draws.unbounded)
    assert np.array_equal(white.x[:, 1], points.x[:, 1]) and not np.allclose(white.x, points.x)


def test_the_polynomial_terms_are_those_of_the_textbook():
    x = np.random.default_rng(1).normal(size=(9, 2))
    points = points_of(x, np.sin(x))[1]
    (u, v), (s, t) = points.x.T, points.b.T
    quadratic = [s, t, 2 * (1 + u * s), v * s + u * t, 2 * (1 + v * t)]
    np.testing.assert_allclose(gradient_terms(2, 2)(points).T, quadratic)
    np.testing.assert_allclose(axis_terms(2, 3)(points)[:, -1], 2 * v + v**2 * t)


@given(st.integers(0, 1000), st.sampled_from([0, 1e-3]))
def test_leaving_a_group_out_in_closed_form_is_a_refit(seed, nugget):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(30, 3))
    points, f, kernel = points_of(x, -x)[1], np.cos(x), KERNELS["matern72"]
    gram, terms = symmetric_gram(points, kernel, 1.5), gradient_terms(3, 1)(points)
    out, kept = np.split(rng.permutation(30), [6])
    mean, miss = Interpolant(gram, terms, f, np.inf, nugget).leave_out(out)
    # The saddle-point system of the fit to the rest, solved directly.
    design = np.c_[np.ones(30), terms]
    inner = gram[np.ix_(kept, kept)] + nugget * np.diag(gram).mean() * np.eye(24)
    system = np.block([[inner, design[kept]], [design[kept].T, np.zeros((4, 4))]])
    solved = np.linalg.solve(system, np.r_[f[kept], np.zeros((4, 3))])
    predicted = np.c_[pairs(points[out], points[kept]).gram(kernel, 1.5), design[out]] @ solved
    np.testing.assert_allclose(mean, solved[24], atol=1e-7)
    np.testing.assert_allclose(miss, f[out] - predicted, atol=1e-7)


def test_the_jackknife_finds_the_known_bias_of_a_regression():
    """Fitting x^2 by the score of a normal leaves an intercept that is too low by 2 / n."""
    biases = []
    for x in np.random.default_rng(2).normal(size=(300, 200, 1)):
        validation = Validation(gather(x**2, x, -x).draws)
        regression = validation.regress(Features(x.__getitem__))
        biases.append(validation.of_regression(regression, 0).bias[0])
    assert np.mean(biases) == pytest.approx(-2 / 200, abs=ERRORS * np.std(biases) / 300**0.5)
    assert np.mean(biases) < -1 / 200


@pytest.mark.parametrize("dimension", [4, 16])
def test_auto_keeps_up_with_the_named_methods_on_a_skewed_correlated_target(dimension):
    rng = np.random.default_rng(3)
    errors = {method: [] for method in ("auto", "secf", "zv", "mc")}
    for _ in range(4):
        x, score, exact = log_gammas(rng, 400, dimension)
        for method, found in errors.items():
            result = estimate(None, x, score, method=method)
            found.append(result.mean - exact)
            assert np.all(np.abs(found[-1]) < ERRORS * result.stderr)
    auto, secf, zv, plain = map(np.linalg.norm, errors.values())
    assert auto < 3 * min(secf, zv) and auto < plain / 20


def test_auto_is_exact_on_quadratics_in_twenty_dimensions():
    x = np.random.default_rng(4).normal(size=(600, 20))
    result = estimate(x[:, 0] * x[:, 1] + x[:, 2] ** 2, x, -x)
    assert result.mean == pytest.approx(1, abs=1e-6) and not result.warnings


def test_auto_of_low_rank_still_gains(monkeypatch):
    monkeypatch.setattr(candidates, "MOST_EXACT", 300)
    monkeypatch.setattr(candidates, "RANK", 150)
    x, score, exact = log_gammas(np.random.default_rng(5), 1000, 5)
    result = estimate(None, x, score)
    assert np.all(np.abs(result.mean - exact) < ERRORS * result.stderr)
    assert np.all(result.stderr < result.mc_stderr / 20)


def test_the_papers_estimator_holds_when_draws_stray_beyond_its_fit():
    rng = np.random.default_rng(6)
    errors = []
    for _ in range(10):
        x = rng.standard_t(4, size=(900, 2))
        x = x[np.all(np.abs(x) < 10, axis=1)][:600]
        result = estimate(None, x, -5 * x / (4 + x**2), bounds=(-10, 10), method="split")
        errors.append([result.mean, result.mc_mean])
    split, plain = np.linalg.norm(errors, axis=(0, 2))
    assert split < plain / 4


def test_on_a_box_the_papers_estimator_takes_the_product():
    x = np.random.default_rng(7).uniform(size=(60, 2))
    default, product, plateau = (
        estimate(np.exp(x), x, 0 * x, bounds=(0, 1), method="split", boundary=boundary).mean
        for boundary in (None, "product", "plateau")
    )
    assert np.array_equal(default, product) and not np.array_equal(default, plateau)
