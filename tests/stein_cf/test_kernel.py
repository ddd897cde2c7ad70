import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stein_cf.boundary import plateau
from stein_cf.kernels import matern72
from stein_cf.stein import pairs, stein_points


def located(x, score, lower=-np.inf, upper=np.inf):
    one = np.ones(x.shape[1])
    return stein_points(x, score, *plateau(x, lower * one, upper * one, one))


def test_agrees_with_zvcv(reference):
    values = json.loads((reference / "zvcv_values.json").read_text())
    points = located(np.array(values["x"])[:6], np.array(values["score"])[:6])
    gram = pairs(points, points).gram(matern72, 1.5)
    np.testing.assert_allclose(gram, values["k0_matern72"], rtol=0, atol=1e-9)


def test_integrates_to_zero_with_mass_at_the_walls_only_thanks_to_delta():
    roots, weights = np.polynomial.legendre.leggauss(50)
    panels = [(-1, -0.9), (-0.9, 0), (0, 0.9), (0.9, 1)]
    ticks = np.concatenate([a + (b - a) * (roots + 1) / 2 for a, b in panels])
    weights = np.concatenate([(b - a) * weights / 2 for a, b in panels])
    x = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    mode = np.array([1.0, -0.5])
    mass = np.outer(weights, weights).ravel() * np.exp(-0.5 * np.sum((x - mode) ** 2, axis=1))
    others = np.array([[0.0, 0.2], [0.94, -0.3], [-0.95, 0.93]])

    def integrals(*box):
        gram = pairs(located(x, mode - x, *box), located(others, mode - others, *box))
        return np.abs(mass @ gram.gram(matern72, 0.8)) / mass.sum()

    assert integrals(-1, 1).max() < 1e-7
    assert integrals().min() > 1e-3


@given(st.integers(1, 6), st.integers(0, 1000), st.floats(0.2, 5))
def test_gram_matrix_is_symmetric_and_positive(dimension, seed, bandwidth):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (40, dimension))
    points = located(x, rng.normal(size=x.shape), -1, 1)
    gram = pairs(points, points).gram(matern72, bandwidth)
    np.testing.assert_allclose(gram, gram.T, atol=1e-10 * gram.max())
    assert np.linalg.eigvalsh(gram).min() > -1e-10 * gram.max()


def test_delta_is_one_inside_and_zero_on_the_walls():
    x = np.array([[9.0, -9.0], [0.0, 3.0], [10.0, 0.0], [1.0, -10.0], [9.5, 0.0]])
    factor, slope = plateau(x, np.full(2, -10.0), np.full(2, 10.0), np.ones(2))
    assert factor[:, 0] == pytest.approx([1, 1, 0, 0, 0.5])
    assert not slope[:4].any()
