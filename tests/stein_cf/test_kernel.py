from functools import partial

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import gamma, kv

from stein_cf.boundary import BOUNDARIES, own_boundary, plateau
from stein_cf.fits.polynomials import gradient_terms, vector_terms
from stein_cf.io.sample import gather
from stein_cf.kernels import KERNELS
from stein_cf.stein import pairs, stein_points, symmetric_gram

DELTAS = {
    **BOUNDARIES,
    "own": partial(own_boundary, lambda x: np.prod(np.cos(np.pi * x / 2), axis=1)),
}


def located(x, score, bounds=None, boundary="plateau"):
    return stein_points(gather(x, x, score, bounds=bounds).draws, DELTAS[boundary], rescale=False)


@pytest.mark.parametrize("kernel", ["matern72", "gaussian"])
def test_agrees_with_zvcv(zvcv, kernel):
    points = located(zvcv["x"][:6], zvcv["score"][:6])
    gram = pairs(points, points).gram(KERNELS[kernel], 1.5)
    np.testing.assert_allclose(gram, zvcv[f"k0_{kernel}"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("nu", [2.5, 3.5, 4.5])
def test_matern_is_its_bessel_function(nu):
    z = np.linspace(0.05, 3, 20)
    t = np.sqrt(2 * nu) * z
    phi = KERNELS[f"matern{2 * nu:.0f}2"].profile(z, 2)[0]
    assert phi == pytest.approx(2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t))


def test_wendland_is_the_classical_function():
    z = np.linspace(0, 1, 9)
    assert KERNELS["wendland0"].profile(z, 3)[0] == pytest.approx((1 - z) ** 4 * (4 * z + 1))


@pytest.mark.parametrize("kernel", KERNELS)
@given(st.integers(1, 5), st.floats(0.05, 1.5))
def test_profiles_hold_their_own_derivatives(kernel, dimension, z):
    steps = z + np.array([-1e-7, 0, 1e-7])
    values = np.array(KERNELS[kernel].profile(steps, dimension))
    differences = (values[:2, 2] - values[:2, 0]) / 2e-7 / z
    assert values[1:, 1] == pytest.approx(differences, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("boundary", DELTAS)
def test_integrates_to_zero_with_mass_at_the_bounds_only_thanks_to_delta(boundary):
    roots, weights = np.polynomial.legendre.leggauss(50)
    panels = [(-1, -0.9), (-0.9, 0), (0, 0.9), (0.9, 1)]
    ticks = np.concatenate([a + (b - a) * (roots + 1) / 2 for a, b in panels])
    weights = np.concatenate([(b - a) * weights / 2 for a, b in panels])
    x = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    mode = np.array([1.0, -0.5])
    mass = np.outer(weights, weights).ravel() * np.exp(-0.5 * np.sum((x - mode) ** 2, axis=1))
    x = np.vstack([x, [[0.0, 0.2], [0.94, -0.3], [-0.95, 0.93]]])

    def integrals(bounds, boundary):
        points = located(x, mode - x, bounds, boundary)
        grid, others = points[:-3], points[-3:]
        terms = [pairs(grid, others).gram(kernel, 0.8) for kernel in KERNELS.values()]
        polynomials = np.hstack([gradient_terms(2, 3)(grid), vector_terms(2, 2)(grid)])
        return np.abs(mass @ np.stack(terms)) / mass.sum(), np.abs(mass @ polynomials) / mass.sum()

    kernels, polynomials = integrals((-1, 1), boundary)
    assert kernels[list(KERNELS).index("matern72")].max() < 1e-6
    assert polynomials.max() < 1e-6
    assert kernels.max() < 5e-3  # The roughest kernels have a kink, which this rule cannot follow.
    assert integrals(None, "plateau")[0].max(axis=1).min() > 0.1


@given(st.integers(1, 6), st.integers(0, 1000), st.floats(0.2, 5), st.sampled_from([*KERNELS]))
def test_gram_matrix_is_symmetric_and_positive(dimension, seed, bandwidth, kernel):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (40, dimension))
    points = located(x, rng.normal(size=x.shape), (-1, 1), list(DELTAS)[seed % 4])
    gram = pairs(points, points).gram(KERNELS[kernel], bandwidth)
    np.testing.assert_allclose(gram, gram.T, atol=1e-10 * gram.max())
    assert np.linalg.eigvalsh(gram).min() > -1e-10 * gram.max()


@given(st.sampled_from([2, 12]), st.sampled_from([None, (-1, 1)]), st.integers(0, 1000))
def test_assembly_in_strips_and_tiles_matches_the_formula(dimension, bounds, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (230, dimension))
    points = located(x, rng.normal(size=x.shape), bounds, "gentle")
    z, a, b = points.x[:, None] - points.x, points.a, points.b
    phi = np.exp(-np.sum(z**2, axis=-1) / 4)
    # For this kernel, the Stein operator only multiplies it, but for one term.
    left, right = b[:, None] - a[:, None] * z / 2, b + a * z / 2
    exact = phi * np.sum(left * right + a[:, None] * a / 2, axis=-1)
    np.testing.assert_allclose(symmetric_gram(points, KERNELS["gaussian"], 2), exact, atol=1e-10)


def test_delta_is_one_inside_and_zero_on_the_bounds():
    x = np.array([[9.0, -9.0], [0.0, 3.0], [10.0, 0.0], [1.0, -10.0], [9.5, 0.0]])
    factor, slope = plateau(x, np.full(2, -10.0), np.full(2, 10.0), np.ones(2))
    assert factor[:, 0] == pytest.approx([1, 1, 0, 0, 0.5])
    assert not slope[:4].any()
