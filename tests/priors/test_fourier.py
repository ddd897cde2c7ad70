import numpy as np
from fem_baseline import MODES
from hypothesis import given
from hypothesis import strategies as st

from aquifer.priors.fourier import FourierBasis, fourier_modes

UNIT = np.array([[0.0, 0.0], [1.0, 1.0]])


def test_starts_with_five_cosines_then_goes_by_wavenumber():
    points = np.random.default_rng(0).random((9, 2))
    np.testing.assert_allclose(FourierBasis(5, UNIT)(points), np.cos(2 * np.pi * points @ MODES.T))
    rest = fourier_modes(400)[5:]
    assert rest[:4] == [(1, 0, "sin"), (0, 1, "sin"), (1, 1, "sin"), (1, -1, "cos")]
    assert np.all(np.diff([i**2 + j**2 for i, j, _ in rest]) >= 0)


@given(st.integers(1, 200))
def test_functions_are_orthogonal_with_no_constant_and_keep_their_order(dimension):
    points = np.indices((32, 32)).reshape(2, -1).T / 32
    values = FourierBasis(dimension, UNIT)(points)
    np.testing.assert_allclose(values.T @ values / len(points), np.eye(dimension) / 2, atol=1e-12)
    assert fourier_modes(dimension) == fourier_modes(1000)[:dimension]
