"""The graph of cells and its sparse elimination, against dense algebra and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import aquifer as aq
from aquifer.flow.compiling import Loop
from aquifer.flow.elimination import Elimination
from aquifer.flow.graph import CellGraph
from aquifer.flow.lanes import LANES, zeros
from aquifer.flow.loading import load_compiled

SEEDS = st.integers(0, 1000)


def random_pairs(rng, count, share):
    """Return pairs of which some come twice, and either way round."""
    return np.argwhere((rng.random((count, count)) < share) & ~np.eye(count, dtype=bool))


def balance(pairs, ahead, behind, count):
    """Return a dense matrix in which each column adds up to a leak of 0.1."""
    dense = np.zeros((count, count))
    np.add.at(dense, tuple(pairs.T), ahead)
    np.add.at(dense, tuple(pairs.T[::-1]), behind)
    return dense + np.diag(0.1 - dense.sum(axis=0))


@settings(max_examples=60)
@given(SEEDS, st.integers(1, 40), st.sampled_from([0, 0.03, 0.1, 0.6]), st.booleans())
def test_any_balance_and_its_transpose_are_solved_among_the_free_nodes(seed, count, share, even):
    rng = np.random.default_rng(seed)
    pairs, free = random_pairs(rng, count, share), np.flatnonzero(rng.random(count) < 0.8)
    of_firsts = rng.random(len(pairs))
    of_seconds = of_firsts if even else rng.random(len(pairs))
    dense, right = balance(pairs, -of_seconds, -of_firsts, count), rng.normal(size=(11, count))

    graph = CellGraph(count, pairs, np.ones(len(pairs)), free)
    factors = graph.factorise(of_firsts, of_seconds, np.full(count, 0.1))
    for transposed, matrix in enumerate([dense, dense.T]):
        exact = np.zeros(right.shape)
        exact[:, free] = np.linalg.solve(matrix[np.ix_(free, free)], right[:, free].T).T
        assert_allclose(factors.solve(right, transposed=transposed), exact, atol=1e-10)
        assert_allclose(factors.solve(right[0], transposed=transposed), exact[0], atol=1e-10)


@given(SEEDS, st.sampled_from([1e-4, 0.3, 8.0]))
def test_the_two_point_rule_is_exact_where_log_kappa_is_linear_and_has_its_gradient(seed, size):
    rng = np.random.default_rng(seed)
    pairs, log_kappa = random_pairs(rng, 8, 0.5), size * rng.normal(size=8)
    graph = CellGraph(8, pairs, shapes := 0.5 + rng.random(len(pairs)), np.arange(8))
    conductance, pullback = graph.conductance(log_kappa)
    along, weights = np.polynomial.legendre.leggauss(60)
    between = log_kappa[pairs] @ np.array([1 - along, 1 + along]) / 2
    assert_allclose(conductance, shapes / (np.exp(-between) @ weights / 2), rtol=1e-11)

    step = 1e-5 * rng.normal(size=8)
    rise = graph.conductance(log_kappa + step)[0] - graph.conductance(log_kappa - step)[0]
    assert pullback(1 / conductance) @ step == pytest.approx(np.sum(rise / conductance) / 2, 1e-5)


def test_two_layers_are_only_another_graph():
    """Water leaks from a layer with the head 0 into one that is pumped at its end (Mazure, 1936).

    The drawdown is Q L / T exp(-x / L), where L = sqrt(T c) and c is the aquitard's resistance.
    """
    count, spacing, transmissivity, resistance = 2000, 2.0, 100.0, 900.0
    lower, upper = np.arange(count), count + np.arange(count)
    pairs = np.vstack([np.c_[lower[:-1], lower[1:]], np.c_[lower, upper]])
    shapes = np.r_[
        np.full(count - 1, 1 / spacing), np.full(count, spacing / resistance / transmissivity)
    ]
    graph = CellGraph(2 * count, pairs, shapes, free=lower)
    conductance, _ = graph.conductance(np.full(2 * count, np.log(transmissivity)))
    factors = graph.factorise(conductance, conductance, np.zeros(2 * count))
    head = factors.solve(-np.eye(1, 2 * count)[0])
    x, length = spacing * (lower + 0.5), np.sqrt(transmissivity * resistance)
    assert_allclose(-head[lower], length / transmissivity * np.exp(-x / length), atol=1e-4)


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
    count, links = 60_000, np.ones(60_000)
    ring = np.c_[np.arange(count), (np.arange(count) + 1) % count]
    graph = CellGraph(count, ring, links, np.arange(count))
    head = graph.factorise(links, links, np.eye(1, count)[0]).solve(np.ones(count))
    nodes = np.arange(count)
    assert_allclose(head, count + nodes * (count - nodes) / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("leak", "cause"), [(0, "singular"), (-0.5, "singular"), (np.inf, "large")]
)
def test_a_bad_pivot_is_a_failed_solve(leak, cause):
    links = np.ones(1)
    graph = CellGraph(2, np.array([[0, 1]]), links, np.arange(2))
    with pytest.raises(aq.SolveError, match=cause):
        graph.factorise(links, links, np.array([0.0, leak]))


def test_a_helper_loads_the_very_loops_that_a_run_calls():
    from aquifer.flow import elimination, graph

    load_compiled()
    every = [*vars(elimination).values(), *vars(graph).values()]
    loops = [each.machine_code for each in every if isinstance(each, Loop)]
    loaded = [len(each.signatures) for each in loops]
    site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[1, 3], head=[0, 1])])
    for method in ("collocation", "finite-volume"):
        model = aq.Darcy(site, aq.Cosine(site, 1), nodes=100, solver=method)
        values, pullback = model.predict([0.1])
        pullback(values)
    assert loaded and all(loaded) and [len(each.signatures) for each in loops] == loaded
