"""Elimination by tiles, against dense and pivoted solves."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

import aquifer
from aquifer.flow.rectangle import pattern
from aquifer.flow.rectangle.tiles import TiledBand


@settings(max_examples=60, deadline=None, derandomize=True)
@given(count=st.integers(1, 70), width=st.integers(0, 40), seed=st.integers(0, 99))
def test_it_solves_any_dominant_band_and_its_transpose(count, width, seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(count, size=4 * count)  # Some places come twice.
    columns = np.clip(rows + rng.integers(-width, width // 2 + 1, len(rows)), 0, count - 1)
    values = rng.normal(size=len(rows))
    diagonal = rng.choice([-1, 1], count) * (0.1 + 2 * np.bincount(columns, abs(values), count))
    rows, columns = (np.r_[each, np.arange(count)] for each in (rows, columns))
    values = np.r_[values, diagonal]
    dense = sparse.coo_array((values, (rows, columns))).toarray()

    right = rng.normal(size=count)
    for band in TiledBand, pattern.LapackBand:
        solve = band(rows, columns, count).factorise(values)
        assert solve(right, False) == pytest.approx(np.linalg.solve(dense, right), abs=1e-10)
        assert solve(right, True) == pytest.approx(np.linalg.solve(dense.T, right), abs=1e-10)


@pytest.mark.parametrize("at", [0, 9, 19])
@pytest.mark.parametrize("pivot", [0.0, np.nan])
@pytest.mark.parametrize("band", [TiledBand, pattern.LapackBand])
def test_a_bad_pivot_is_a_failed_solve(band, at, pivot):
    values = np.ones(20)
    values[at] = pivot
    with pytest.raises(aquifer.SolveError, match="singular"):
        band(np.arange(20), np.arange(20), 20).factorise(values)


@pytest.mark.parametrize(("length", "nodes"), [(1, 64), (1, 400), (5, 400), (0.2, 400)])
def test_collocation_needs_no_exchange_of_rows(length, nodes, monkeypatch):
    """For gentle fields, and on to those that are too steep for it."""
    lay_out, factorise = TiledBand.__init__, TiledBand.factorise
    errors = []

    def remember(band, rows, columns, count):
        lay_out(band, rows, columns, count)
        band.given = rows, columns

    def compare(band, values):
        factors = factorise(band, values)
        matrix = sparse.csc_array((values, band.given))
        right = np.ones(matrix.shape[0])
        pivoted = splu(matrix).solve(right)
        errors.append(np.abs(factors(right, False) - pivoted).max() / np.abs(pivoted).max())
        return factors

    monkeypatch.setattr(TiledBand, "__init__", remember)
    monkeypatch.setattr(TiledBand, "factorise", compare)
    monkeypatch.setattr(pattern, "LARGE_JOB", 0)
    outline = [(0, 0), (length, 0), (length, 1.01), (0, 1.01)]  # No other test has built this.
    site = aquifer.Site(outline, [aquifer.FixedHead(edges=[1, 3], head=[0, 1])])
    model = aquifer.Darcy(site, aquifer.KarhunenLoeve(site, 12, lengths=0.3), nodes=nodes)
    rng = np.random.default_rng(0)
    for size in np.linspace(0.1, 4, 40):
        model(size * rng.normal(size=12))
    assert model.method == "rbf-fd"
    assert max(errors) < 1e-6
