import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st
from oracles.fem_baseline import MODES
from scipy.special import gamma, kv
from shapely import Polygon

from aquifer.config.schema.experiment import Settings
from aquifer.config.site import build_site
from aquifer.priors.geostatistics.cells import even_points
from aquifer.priors.geostatistics.covariance import Correlation
from aquifer.priors.geostatistics.modes import leading_modes
from aquifer.priors.geostatistics.pilot_points import kriging
from aquifer.priors.waves import Waves, cosine_modes, fourier_modes
from aquifer.priors.zones import Zones

SQUARE = build_site(Settings())[0]
UNIT = np.array([[0.0, 0.0], [1.0, 1.0]])


def test_starts_with_five_cosines_then_goes_by_wavenumber():
    points = np.random.default_rng(0).random((9, 2))
    np.testing.assert_allclose(
        Waves(fourier_modes(5), UNIT)(points), np.cos(2 * np.pi * points @ MODES.T)
    )
    rest = fourier_modes(400)[5:]
    assert rest[:4] == [(1, 0, "sin"), (0, 1, "sin"), (1, 1, "sin"), (1, -1, "cos")]
    assert np.all(np.diff([i**2 + j**2 for i, j, _ in rest]) >= 0)


@given(st.integers(1, 200))
def test_functions_are_orthogonal_with_no_constant_and_keep_their_order(dimension):
    points = np.indices((32, 32)).reshape(2, -1).T / 32
    values = Waves(fourier_modes(dimension), UNIT)(points)
    np.testing.assert_allclose(values.T @ values / len(points), np.eye(dimension) / 2, atol=1e-12)
    assert fourier_modes(dimension) == fourier_modes(1000)[:dimension]


def lattice(side):
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side


@given(st.integers(1, 150))
def test_cosines_are_orthogonal_and_decay(dimension):
    modes = cosine_modes(dimension)
    values = Waves(modes, UNIT, decay=2, periodic=False)(lattice(30))
    sizes = [(0.25 if i * j else 0.5) / (i**2 + j**2) ** 2 for i, j, _ in modes]
    np.testing.assert_allclose(values.T @ values / 900, np.diag(sizes), atol=1e-12)
    assert modes == cosine_modes(1000)[:dimension]


def karhunen_loeve(correlation, variance, dimension, site):
    modes = leading_modes(correlation, dimension, site)
    return modes.basis(variance), modes.values.sum()


def test_karhunen_loeve_matches_quadrature_on_a_line_for_a_gaussian_covariance():
    """The covariance is separable, so its eigenvalues are products of those on a line."""
    roots, weights = np.polynomial.legendre.leggauss(40)
    lines = [
        np.linalg.eigvals(np.exp(-((roots - roots[:, None]) ** 2) / 8 / length**2) * weights / 2)
        for length in (0.4, 0.2)
    ]
    exact = np.sort(np.outer(*lines).real.ravel())[::-1][:12]
    basis, kept = karhunen_loeve(Correlation(np.inf, np.array([0.4, 0.2])), 3, 12, SQUARE)
    values = basis(lattice(70))
    np.testing.assert_allclose(values.T @ values / 4900, 3 * np.diag(exact), rtol=1e-2, atol=1e-3)
    assert kept == pytest.approx(exact.sum(), rel=1e-3)


@pytest.mark.parametrize("nu", [1.0, 1.5, 2.5])
def test_many_modes_rebuild_a_turned_matern_covariance(nu):
    basis, kept = karhunen_loeve(Correlation(nu, np.array([0.6, 0.3]), 30), 2, 200, SQUARE)
    turn = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
    values = basis(0.4 + np.vstack([[0, 0], turn * [[0.3], [0.15]]]))
    t = np.sqrt(2 * nu) / 2
    assert values[1:] @ values[0] == pytest.approx(
        2 ** (2 - nu) / gamma(nu) * t**nu * kv(nu, t), rel=0.01
    )
    assert 0.98 < kept < 1


def test_modes_of_equal_variance_do_not_depend_on_rounding():
    first, second = (
        karhunen_loeve(Correlation(1.5, np.array([0.3, length])), 1, 64, SQUARE)[0]
        for length in (0.3, 0.3 + 1e-14)
    )
    np.testing.assert_allclose(first(lattice(9)), second(lattice(9)), atol=1e-4)


@given(st.integers(1, 40))
def test_each_coefficient_is_the_value_at_its_pilot_point(count):
    pilots = even_points(count, SQUARE)
    basis = kriging(Correlation(1.5, np.full(2, 0.3)), pilots)
    np.testing.assert_allclose(basis(pilots), np.eye(count), atol=1e-9)


def test_zones_have_the_stated_width_up_to_the_boundary_and_later_ones_prevail():
    whole, right = [[-1, -1], [2, -1], [2, 2], [-1, 2]], [[0.5, 0], [0.5, 1], [1, 1], [1, 0]]
    values = Zones(SQUARE, [Polygon(whole), Polygon(right)], transition=0.1).function(
        np.array([[0.45, 0], [0.5, 1], [0.55, 0.3]])
    )
    np.testing.assert_allclose(values, [[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]], atol=1e-9)


@given(st.integers(0, 1000))
def test_a_zone_with_a_hole_matches_a_blur_by_quadrature(seed):
    outer = [[0.1, 0.1], [0.9, 0.2], [0.5, 0.5], [0.8, 0.9], [0.1, 0.8]]
    inner = [[0.2, 0.2], [0.4, 0.23], [0.37, 0.45]]
    point, grid = np.random.default_rng(seed).random((1, 2)), lattice(301)
    window = np.exp(-np.sum((grid - point) ** 2, axis=1) / 2 / (0.3 / 2.5631) ** 2)
    inside = shapely.contains_xy(shapely.Polygon(outer, [inner]), grid)
    value = Zones(SQUARE, [Polygon(outer), Polygon(inner)], transition=0.3).function(point)[0, 0]
    assert value == pytest.approx(window @ inside / window.sum(), abs=5e-3)
