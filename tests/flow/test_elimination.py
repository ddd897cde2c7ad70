"""The sparse elimination and the fused products, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import aquifer as aq
from aquifer.flow.elimination import Elimination
from aquifer.flow.finite_volume.factors import Pattern
from aquifer.flow.fused import FusedRows, Pairs
from aquifer.flow.lanes import LANES, zeros
from aquifer.flow.loading import load_compiled

SEEDS = st.integers(0, 1000)


def random_pairs(rng, count, share):
    """Some come twice, and either way round."""
    return np.argwhere((rng.random((count, count)) < share) & ~np.eye(count, dtype=bool))


def balance(pairs, ahead, behind, count):
    """Each column adds up to a small leak."""
    dense = np.zeros((count, count))
    np.add.at(dense, tuple(pairs.T), ahead)
    np.add.at(dense, tuple(pairs.T[::-1]), behind)
    return dense + np.diag(0.1 - dense.sum(axis=0))


@settings(max_examples=60)
@given(SEEDS, st.integers(1, 40), st.sampled_from([0, 0.03, 0.1, 0.6]), st.booleans())
def test_any_balance_and_its_transpose_are_solved_among_the_free_nodes(seed, count, share, even):
    rng = np.random.default_rng(seed)
    pairs, free = random_pairs(rng, count, share), np.flatnonzero(rng.random(count) < 0.8)
    ahead = -rng.random(len(pairs))
    behind = ahead if even else -rng.random(len(pairs))
    dense, right = balance(pairs, ahead, behind, count), rng.normal(size=(11, count))

    factors = Pattern(pairs, free).factorise(ahead, behind, np.diag(dense))
    for transposed, matrix in enumerate([dense, dense.T]):
        exact = np.zeros(right.shape)
        exact[:, free] = np.linalg.solve(matrix[np.ix_(free, free)], right[:, free].T).T
        assert_allclose(factors.solve(right, transposed=transposed), exact, atol=1e-10)
        assert_allclose(factors.solve(right[0], transposed=transposed), exact[0], atol=1e-10)


@given(SEEDS)
def test_each_lane_solves_its_own_system(seed):
    rng = np.random.default_rng(seed)
    pairs = random_pairs(rng, 25, 0.1)
    links, right = -rng.random((len(pairs), LANES)), rng.normal(size=(25, LANES))
    dense = np.array([balance(pairs, own, own, 25) for own in links.T])

    elimination = Elimination(pairs, np.arange(25))
    entries = zeros(elimination.size)
    np.add.at(entries, elimination.links, links)
    entries[elimination.diagonal] = dense.diagonal(axis1=1, axis2=2).T
    elimination.factorise(entries, entries)
    exact = np.linalg.solve(dense, right.T[..., None])[..., 0].T
    assert_allclose(elimination.solve(entries, entries, right), exact, atol=1e-10)


def test_a_long_narrow_strip_loses_none_of_its_fill():
    """Across so many nodes, the fill of a leakier matrix would round to zero."""
    count, links = 60_000, np.full(60_000, -1.0)
    ring = np.c_[np.arange(count), (np.arange(count) + 1) % count]
    diagonal = np.r_[3.0, np.full(count - 1, 2.0)]
    factors = Pattern(ring, np.arange(count)).factorise(links, links, diagonal)
    head = factors.solve(np.ones(count))
    nodes = np.arange(count)
    assert_allclose(head, count + nodes * (count - nodes) / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("pivot", "cause"), [(1.0, "singular"), (0.5, "singular"), (np.inf, "large")]
)
def test_a_bad_pivot_is_a_failed_solve(pivot, cause):
    links = np.array([-1.0])
    with pytest.raises(aq.SolveError, match=cause):
        Pattern(np.array([[0, 1]]), np.arange(2)).factorise(links, links, np.array([1, pivot]))


@given(SEEDS, st.integers(1, 3), st.integers(1, 20), st.sampled_from([(), (1,), (3,)]))
def test_the_fused_products_are_those_of_their_matrices(seed, parts, places, states):
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(parts, places, 11)) * (rng.random((parts, places, 11)) < 0.3)
    pairs = rng.integers(11, size=(places, 2))
    products = [
        (FusedRows(sparse.csr_array(dense.reshape(-1, 11)), parts), dense),
        (Pairs(pairs, 11, -1), np.eye(11)[pairs[:, 0]] - np.eye(11)[pairs[:, 1]]),
    ]
    for product, matrix in products:
        x, y = rng.normal(size=(*states, 11)), rng.normal(size=(*states, *matrix.shape[:-1]))
        assert_allclose(product(x), np.tensordot(x, matrix, (-1, -1)), atol=1e-12)
        assert_allclose(product.back(y), np.tensordot(y, matrix, matrix.ndim - 1), atol=1e-12)
        with pytest.raises(ValueError, match="11 values are needed"):
            product(x[..., 1:])


def test_a_helper_loads_the_very_loops_that_a_run_calls():
    from aquifer.flow import band, elimination, fused

    load_compiled()
    loops = [
        each
        for module in (band, elimination, fused)
        for name, each in vars(module).items()
        if hasattr(each, "signatures") and name != "_subtract_four"
    ]
    loaded = [len(each.signatures) for each in loops]
    site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[1, 3], head=[0, 1])])
    for method in ("collocation", "finite-volume"):
        model = aq.Darcy(site, aq.Cosine(site, 1), nodes=100, solver=method)
        values, pullback = model.predict([0.1])
        pullback(values)
    assert all(loaded) and [len(each.signatures) for each in loops] == loaded
