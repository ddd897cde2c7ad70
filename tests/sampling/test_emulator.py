import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import RBFInterpolator

from aquifer.sampling.surrogate.emulator import fit_emulator, frame_of


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(0, 2))
def test_values_and_misses_match_scipys_splines(seed, dimension, degree):
    rng = np.random.default_rng(seed)
    count = 10 * dimension
    points = rng.normal(size=(count + 5, dimension))
    points[:, 0] = rng.permutation(np.linspace(-1, 1, len(points))) * 50 + 1e4
    frame = frame_of(points)
    z = frame(points)
    assert np.atleast_2d(np.cov(z.T, ddof=0)) == pytest.approx(np.eye(dimension), abs=1e-6)
    values = np.sin(z @ rng.normal(0, 0.3, (dimension, 3)))
    ours = fit_emulator(points[:count], values[:count], frame, degree)

    def theirs(rows):
        kernel = ("linear", "cubic", "quintic")[degree]
        return RBFInterpolator(z[rows], values[rows], kernel=kernel, degree=degree)

    assert ours(points) == pytest.approx(np.clip(theirs(slice(count))(z), *ours.limits), abs=1e-4)
    assert ours.misses[0] == pytest.approx(values[0] - theirs(slice(1, count))(z[:1])[0], abs=1e-4)
