import doctest

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import norm

from stein_cf import discrepancy, thin, thinning


def imq_stein_kernel(x, score, bandwidth):
    """Written out for (1 + r^2 / h^2)^(-1/2), as in Riabiz et al."""
    z = (x[:, None] - x) / bandwidth
    square = np.sum(z**2, axis=-1)
    base = 1 + square
    cross = np.sum(z * (score[:, None] - score), axis=-1) / bandwidth
    trace = (x.shape[1] - 3 * square / base) / bandwidth**2
    return score @ score.T / base**0.5 + (cross + trace) / base**1.5


@given(st.integers(0, 1000), st.integers(1, 12), st.floats(0.3, 3))
def test_the_discrepancy_and_the_thinning_are_those_of_the_definition(seed, dimension, bandwidth):
    rng = np.random.default_rng(seed)
    x, score = rng.normal(size=(2, 15, dimension))
    gram = imq_stein_kernel(x, score, bandwidth)
    weights = rng.dirichlet(np.ones(15))
    found = discrepancy(x, score, bandwidth=bandwidth, log_weights=np.log(weights))
    assert found**2 == pytest.approx(weights @ gram @ weights)
    chosen = []
    for _ in range(6):
        sums = [gram[np.ix_([*chosen, at], [*chosen, at])].sum() for at in range(15)]
        chosen.append(int(np.argmin(sums)))
    assert thin(x, score, 6, bandwidth=bandwidth).tolist() == chosen


def test_repeats_and_blocks_change_nothing():
    x = np.random.default_rng(0).normal(size=(700, 2))[np.arange(900) % 700]
    assert discrepancy(x, -x) ** 2 == pytest.approx(imq_stein_kernel(x, -x, 1).mean())


def test_with_its_bound_a_half_normal_has_no_discrepancy():
    x = norm.ppf(0.5 + (np.arange(1000) + 0.5) / 2000)[:, None]
    assert discrepancy(x, -x, bounds=(0, np.inf)) < 0.005 < 0.5 < discrepancy(x, -x)
    assert discrepancy(1.3 * x, -1.3 * x, bounds=(0, np.inf)) > 0.1


def test_thinning_passes_over_a_warm_up_in_any_units():
    x = np.random.default_rng(1).normal(size=(2, 500, 2))
    x[:, :50] += np.linspace(12, 4, 50)[:, None]
    chosen = thin(x, -x, 30)
    # A late draw of the warm-up may land in the posterior by chance, but the early ones cannot.
    assert np.all(chosen % 500 >= 30) and np.abs(x.reshape(-1, 2)[chosen]).max() < 4
    assert np.abs(x.reshape(-1, 2)[chosen].mean(axis=0)).max() < 0.15
    units = np.array([1e-4, 1e5])
    assert np.array_equal(thin(x * units, -x / units, 30), chosen)
    assert np.all(thin(x, -x, 30, discard=400) % 500 >= 400)


def test_unusable_arguments_are_named(monkeypatch):
    x = np.random.default_rng(2).normal(size=(20, 2))
    with pytest.raises(ValueError, match="count must be"):
        thin(x, -x, 0)
    with pytest.raises(ValueError, match="bandwidth must be a number"):
        discrepancy(x, -x, bandwidth=None)
    monkeypatch.setattr(thinning, "MOST_DISCREPANCY_DRAWS", 10)
    with pytest.raises(ValueError, match="the limit is 10"):
        discrepancy(x, -x)


def test_docstring_examples():
    outcome = doctest.testmod(thinning)
    assert outcome.attempted and not outcome.failed
