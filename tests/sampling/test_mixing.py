"""Our R-hat, effective sample size and Sobol points, beside ArviZ's and SciPy's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given, strategies as st
from scipy.signal import lfilter
from scipy.stats import qmc

from aquifer.sampling import mixing
from aquifer.sampling.surrogate.sobol import AXES, BITS, ScrambledSobol, _direction_numbers


@given(st.integers(2, 8), st.integers(200, 601), st.floats(-0.5, 0.8), st.integers(0, 99))
def test_the_diagnostics_are_arvizs(chains, length, correlation, seed):
    rng = np.random.default_rng(seed)
    draws = lfilter([1], [1, -correlation], rng.standard_t(3, (chains, length, 3)), axis=1)
    draws[..., 1] = draws[..., 1].round()  # These have ties.
    draws[0, :, 2] *= 3  # This chain differs only in its spread.
    axes = {"chain_axis": 0, "draw_axis": 1}
    assert mixing.rhat(draws) == pytest.approx(array_stats.rhat(draws, **axes), rel=1e-3)
    assert mixing.effective_size(draws) == pytest.approx(array_stats.ess(draws, **axes), rel=0.05)


def test_chains_that_sit_apart_are_worth_few_draws():
    draws = np.random.default_rng(0).normal(size=(4, 200, 1)) + 5 * np.arange(4)[:, None, None]
    assert mixing.rhat(draws) > 2 and mixing.effective_size(draws) < 10


def test_the_direction_numbers_are_scipys():
    # In SciPy's order, point 2^(k + 1) - 1 is direction number k alone.
    points = qmc.Sobol(len(AXES) + 1, scramble=False).random(2**12)[2 ** np.arange(1, 13) - 1]
    ours = np.array([_direction_numbers(*axis)[:12] for axis in AXES]) / 2 ** np.arange(1, 13)
    np.testing.assert_array_equal(points[:, 1:], ours.T)


@given(st.integers(2, 10), st.integers(0, 99))
def test_scrambled_points_still_have_one_in_each_cell(dimension, seed):
    sequence = ScrambledSobol(dimension, np.random.default_rng(seed))
    points = np.vstack([sequence.points(0, 100), sequence.points(100, 156)])
    assert np.all(np.arange(256) == np.sort((256 * points).astype(int), axis=0).T)
    assert len(np.unique((16 * points[:, :2]).astype(int), axis=0)) == 256
    assert points.min() >= 2.0 ** -(BITS + 1)
