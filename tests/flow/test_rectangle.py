from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.fem_baseline import MODES, WELLS, FemBaseline
from scipy.special import erf

import aquifer
from aquifer.flow.rectangle import collocation, high_order
from aquifer.flow.rectangle.geometry import as_rectangle
from aquifer.flow.rectangle.lattice import lay_lattice
from aquifer.flow.rectangle.pattern import BandedPattern
from aquifer.flow.stencils import nearest, stencils
from aquifer.site.site import Forcing

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
SITE = aquifer.Site(SQUARE, [aquifer.FixedHead(edges=[0, 2], head=[0, 1])])
FORCING = Forcing(np.zeros(1), np.empty(0), np.array([0.0, 1.0]))


def waves(points):
    return np.cos(2 * np.pi * points @ MODES[:4].T)


def model(count=1225, jitter=0.0):
    """RBF-FD, as a function from theta to the heads, no covariance, and the pullback."""
    nodes = lay_lattice(as_rectangle(SITE), count)
    shift = np.random.default_rng(0).uniform(-1, 1, nodes.points.shape) * jitter * nodes.spacing
    shift[(nodes.points == 0) | (nodes.points == 1)] = 0
    shift[nodes.fixed] = 0
    solver = collocation.CollocationSolver(replace(nodes, points=nodes.points + shift), WELLS)
    basis = waves(solver.field_points)

    def solve(theta):
        heads, _, pullback = solver.factorise(basis @ theta, np.zeros(1)).predict(FORCING)
        return heads, None, lambda cotangent: pullback(cotangent).log_kappa @ basis

    return solve


def errors(solve, rows):
    return np.array([np.abs(solve(row[:4])[0] - row[4:]).max() for row in rows])


@pytest.fixture(scope="module")
def default():
    return model()


def test_default_matches_the_reference_heads(default, forward):
    assert errors(default, forward["near"]).max() <= 1e-3
    assert np.mean(errors(default, forward["box"]) <= 2e-2) >= 0.9


def test_default_matches_finite_elements_on_other_steep_fields(default):
    elements = FemBaseline(56, 4)
    thetas = np.random.default_rng(11).uniform(-8, 8, (30, 4))
    rows = [np.r_[theta, elements.heads(theta)] for theta in thetas]
    missed = errors(default, rows)  # About one such field in a hundred misses by more than 0.02.
    assert np.median(missed) < 5e-3 and np.sum(missed > 2e-2) <= 4 and missed.max() < 0.15


@pytest.mark.parametrize("jitter", [0.0, 0.25])
def test_converges_as_nodes_are_added(forward, jitter):
    worst = [errors(model(count=n**2, jitter=jitter), forward["near"]).max() for n in (25, 37, 55)]
    # Where nodes fall at random, so does the worst error; only its fall over both steps is steady.
    assert worst[0] > worst[1] > worst[2] and worst[0] > 2.2**2 * worst[2]
    assert worst[2] < 4e-4


def test_subtracting_the_corners_pays(default, forward, monkeypatch):
    rows = forward["near"][:5]
    usual = errors(default, rows)  # A solver finds its corners at its first solve.
    monkeypatch.setattr(high_order, "singular_corners", lambda site, heads: [])
    assert np.all(errors(model(), rows) > 10 * usual)


def test_probabilistic_solver_is_accurate_and_knows_its_error(forward):
    row = forward["near"][4]
    assert row[:4].tolist() == [1, 1, 1, 1]
    models = (
        aquifer.Darcy(SITE, waves, WELLS, nodes=n, solver="probabilistic") for n in (441, 900)
    )
    both = (each.evaluate(row[:4])[:2] for each in models)
    (mean, covariance), (finer, smaller) = both
    assert 3 * np.abs(finer - row[4:]).max() < np.abs(mean - row[4:]).max() <= 5e-3
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert np.trace(smaller) < np.trace(covariance) / 3
    assert 0.3 < np.sqrt(np.mean((mean - row[4:]) ** 2 / np.diag(covariance))) < 3


@pytest.mark.parametrize(
    ("kind", "count", "contrast", "tolerance"),
    [
        ("collocation", 900, 1, 1e-4),
        ("collocation", 900, 30, 3e-3),
        ("probabilistic", 441, 1, 1e-3),
    ],
)
def test_layered_flow_on_a_turned_and_distant_rectangle(kind, count, contrast, tolerance):
    # With log kappa = c t^2 along the flow, the head rises as erf(sqrt(c) t).
    turn, origin = np.array([[0.8, 0.6], [-0.6, 0.8]]), np.array([5e5, 4e6])
    size = np.array([300.0, 200.0])
    ends = [aquifer.FixedHead(edges=[1], head=12), aquifer.FixedHead(edges=[3], head=10)]
    site = aquifer.Site(origin + SQUARE * size @ turn, ends)

    def log_kappa(points):
        return contrast * ((points - origin) @ turn[0] / size[0]) ** 2

    solution = aquifer.solve(
        site, log_kappa, origin + WELLS * size @ turn, nodes=count, solver=kind
    )
    exact = 10 + 2 * erf(np.sqrt(contrast) * WELLS[:, 0]) / erf(np.sqrt(contrast))
    assert solution.method != "finite-volume" and np.abs(solution.heads - exact).max() < tolerance


@pytest.mark.parametrize(("kind", "count"), [("collocation", 1225), ("probabilistic", 441)])
def test_corner_terms_follow_the_geometry(kind, count, forward):
    turn = np.array([[0.28, 0.96], [-0.96, 0.28]])
    outline = np.roll(7 * SQUARE @ turn, 1, axis=0)
    site = aquifer.Site(outline, [aquifer.FixedHead(edges=[1, 3], head=[0, 1])])
    heads = aquifer.Darcy(site, waves, 7 * WELLS @ turn, nodes=count, solver=kind)(np.zeros(4))
    assert np.abs(heads - forward["near"][0, 4:]).max() < 2e-4


def test_hand_over_is_smooth_and_the_gradient_needs_no_factorisation(default, monkeypatch):
    calls = []
    plain = BandedPattern.factorise
    monkeypatch.setattr(BandedPattern, "factorise", lambda *a: calls.append(1) or plain(*a))

    direction = np.array([1, -0.7, -1, 0.5])

    def head(size):
        return default(size * direction)[0][14]

    counts = []  # Rounding grows with the contrast, to 1e-9 here, so the differences are wide.
    for size in np.linspace(1, 4.6, 19):
        calls.clear()
        slope = default(size * direction)[2](np.eye(36)[14]) @ direction
        counts.append(len(calls))
        assert slope == pytest.approx((head(size + 1e-3) - head(size - 1e-3)) / 2e-3, abs=2e-6)
        assert len(calls) == 3 * counts[-1]
    assert (counts[0], max(counts), counts[-1]) == (1, 2, 1)


def test_the_hand_over_is_needed(default, monkeypatch):
    theta = np.array([7.2, -5.1, -7.2, 3.4])  # A permeable patch, enclosed by tight ground.
    rows = [np.r_[theta, FemBaseline(64, 4).heads(theta)]]
    assert errors(default, rows) < 2e-2
    for limit in ("GENTLE", "STEEP"):
        monkeypatch.setattr(collocation, limit, np.inf)
    assert errors(default, rows) > 0.1


@given(st.integers(0, 1000))
def test_stencils_differentiate_quartics_exactly(seed):
    rng = np.random.default_rng(seed)
    nodes, centres, k = rng.random((120, 2)), rng.uniform(0.2, 0.8, (5, 2)), rng.normal(size=2)
    local = stencils(nodes, centres, nearest(nodes, centres, 25), degree=4, power=7)
    values, t = (nodes @ k + 1) ** 4, centres @ k + 1
    assert local.matrix(local.value) @ values == pytest.approx(t**4, abs=1e-7)
    assert local.matrix(local.gradient[..., 1]) @ values == pytest.approx(4 * t**3 * k[1], abs=1e-6)
    assert local.matrix(local.laplacian) @ values == pytest.approx(12 * t**2 * (k @ k), abs=1e-5)
