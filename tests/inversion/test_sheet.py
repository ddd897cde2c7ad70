"""The shear that flattens a bent posterior: the map itself, and runs against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from oracles.chance import ERRORS
from oracles.winding import winding_valley
from scipy import stats
from scipy.special import softmax

import aquifer as aq
from aquifer._support.workers import in_turn
from aquifer.inversion.coarse.sheet import BentSheet, Shear, find_sheet
from aquifer.sampling.chains import Job
from aquifer.sampling.checkpoint import Checkpoint
from aquifer.sampling.samplers.trajectories import Hmc
from stein_cf import estimate

BOX = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
POINTS = [(300, 150), (450, 100), (550, 300), (400, 500), (650, 450)]
HEADS = [21.9, 22.1, 22.0, 22.05, 21.7]
NOISE = 0.05


@pytest.fixture
def any_bend(monkeypatch):
    """So small a site is only a little bent, and would not otherwise get the shear of a sheet."""
    monkeypatch.setattr("aquifer.inversion.coarse.sheet.NEAR_ENOUGH", 0.01)


def posterior_of(lake=None, recharge=None, **more):
    """Theta is one coefficient, the recharge if it is unknown, and the two heads."""
    boundaries = [
        aq.FixedHead(edges=[3], head=lake or aq.Gaussian(20, 2), name="lake"),
        aq.River(edges=[1], head=aq.Gaussian(19, 2), conductance=2, name="river"),
    ]
    site = aq.Site(BOX, boundaries, recharge=recharge or 5e-3)
    field = aq.KarhunenLoeve(site, 1, variance=0.5, mean=5.7)
    model = aq.Darcy(site, field, POINTS, **more).rough(200)
    noise = aq.GaussianNoise([*HEADS, 1500][: 5 + len(more)], [*[NOISE] * 5, 500][: 5 + len(more)])
    return aq.Posterior(model, aq.Gaussian(), noise)


def flattened(posterior, fits=8):
    """Return the stand-in with and without any shear, and some fits with their covariances."""
    coarse, rng = posterior.target.coarse(), np.random.default_rng(0)
    points, covariances = map(np.array, zip(*(coarse.guess(rng) for _ in range(fits)), strict=True))
    sheet, carried = coarse.flatten(points, covariances)
    return coarse.density(None, sheet), coarse.density(None, None), points, (covariances, carried)


def run_of(posterior, pieces, draws, warmup=160):
    rng = np.random.default_rng(0)
    job = Job(rng, in_turn, memo=Checkpoint(pieces, "hmc", rng))
    return Hmc(warmup=warmup).warm_up(posterior.target, 8, job)(draws)


@pytest.mark.parametrize("steps", [1, 3])
def test_the_sheets_shear_keeps_the_density_and_volumes(steps, any_bend):
    posterior = posterior_of(None, aq.LogNormal(5e-3, 2), discharges=["river"])
    sheared, plain, thetas, _ = flattened(posterior)
    sheet = sheared.shear.sheet._replace(steps=steps)
    sheared = replace(sheared, shear=replace(sheared.shear, sheet=sheet))
    z = sheared.coordinates(thetas)
    found = sheared(z)
    assert np.abs(z - thetas).max() > 0.01
    np.testing.assert_allclose(found.points, thetas, atol=1e-7)
    np.testing.assert_allclose(found.log_density, plain(thetas).log_density, atol=1e-5)

    ahead, behind = (sheared(z[0] + sign * 1e-5 * np.eye(4)) for sign in (1, -1))
    assert np.linalg.det((ahead.points - behind.points) / 2e-5) == pytest.approx(1, abs=1e-4)
    slopes = (ahead.log_density - behind.log_density) / 2e-5
    np.testing.assert_allclose(found.score[0], slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_in_a_winding_valley_a_straight_step_between_two_fits_stays_on_the_sheet():
    sheared, plain, thetas, _ = flattened(winding_valley(7))

    def worst_fall(density):
        z, ends = density.coordinates(thetas), plain(thetas).log_density
        middles = (density((z + np.roll(z, k, axis=0)) / 2).log_density for k in range(1, 5))
        return max(np.max(ends.min() - each) for each in middles)

    assert worst_fall(plain) > 100 and worst_fall(sheared) < worst_fall(plain) / 20


def test_the_steps_find_the_sheet_where_the_heads_are_three_times_as_sensitive():
    """The head is flow / kappa, and is observed to be 1. So on the sheet, the flow is kappa."""
    flow_alone, one = np.array([[1.0, 0.0]]), np.ones((1, 1))
    sheet = BentSheet(np.ones(2), flow_alone.T, flow_alone, one, one[0], steps=4)
    kappa = 1 / np.linspace(0.8, 3, 10)
    shear = Shear(sheet, lambda points: (points[:, :1] / points[:, 1:], None))
    offsets = shear.offsets(np.c_[np.ones(10), kappa])[0]
    np.testing.assert_allclose(offsets[:, 0], kappa - 1, rtol=0.06, atol=1e-12)


@pytest.mark.parametrize(("sensitivity", "is_kept"), [(0.4, True), (4, True), (40, False)])
def test_a_shear_is_kept_only_if_its_steps_remove_most_of_the_bend(sensitivity, is_kept):
    """The head is flow / kappa, as above, and at one of the fits kappa is far from the others'."""
    kappa = 1 / np.r_[np.linspace(0.9, 1.1, 7), sensitivity]
    flow_alone, jacobian = np.array([[1.0, 0.0]]), np.ones((1, 1))

    def predict(points):
        return points[:, :1] / points[:, 1:], None

    sheet = find_sheet(predict, [np.c_[kappa, kappa]], flow_alone, jacobian, jacobian / 0.01**2)
    assert bool(sheet) == is_kept


def test_a_covariance_is_carried_by_the_jacobian_of_the_shear(any_bend):
    sheared, _, thetas, (given, carried) = flattened(posterior_of(None, aq.LogNormal(5e-3, 2)))
    ahead, behind = (sheared.coordinates(thetas[1] + sign * 1e-5 * np.eye(4)) for sign in (1, -1))
    jacobian = (ahead - behind).T / 2e-5
    np.testing.assert_allclose(carried[1], jacobian @ given[1] @ jacobian.T, rtol=1e-3, atol=1e-6)


def test_an_unknown_with_bounds_is_never_shifted(any_bend):
    sheared, _, thetas, _ = flattened(posterior_of(aq.Uniform(18, 22), aq.LogNormal(5e-3, 2)))
    np.testing.assert_array_equal(sheared.coordinates(thetas)[:, 2], thetas[:, 2])


def test_a_single_chain_gets_a_shear_too(any_bend):
    sheared, _, thetas, _ = flattened(posterior_of(None, aq.LogNormal(5e-3, 2)), fits=1)
    assert np.abs(sheared.coordinates(thetas) - thetas).max() > 1e-4


def test_a_failed_row_spoils_no_other(any_bend):
    sheared, _, thetas, _ = flattened(posterior_of(None, aq.LogNormal(5e-3, 2)))
    found = sheared(np.vstack([np.full(4, np.nan), thetas[1:]])).log_density
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1:], sheared(thetas).log_density[1:])


@pytest.mark.slow
def test_a_run_agrees_with_integrating_the_heads_out(any_bend):
    """Given the coefficient the model is linear, so that leaves one integral to do on a grid."""
    posterior = posterior_of()
    grid, log_weights, means = np.linspace(-4, 4, 81), [], []
    for value in grid:
        centre = np.array([value, 20, 19])
        usual = posterior.model(centre)
        slopes = np.array([posterior.model(centre + e) - usual for e in np.eye(3)[1:]])
        covariance = 4 * slopes.T @ slopes + NOISE**2 * np.eye(5)
        log_weights.append(stats.multivariate_normal(usual, covariance).logpdf(HEADS))
        means.append(centre + np.r_[0, 4 * slopes @ np.linalg.solve(covariance, HEADS - usual)])
    exact = softmax(log_weights - grid**2 / 2) @ means

    chains = run_of(posterior, {}, 100)
    some = chains.draws[:, 0]
    assert np.abs(chains.tuned.coordinates(some) - some).max() > 1e-3
    found = estimate(chains.draws, chains.draws, chains.scores, method="mc")
    assert np.all(np.abs(found.mean - exact) < ERRORS * found.stderr)
    assert np.all(found.stderr < chains.draws.std(axis=(0, 1)) / 5)


def test_a_run_goes_on_from_its_checkpoint_in_the_same_coordinates(monkeypatch, any_bend):
    monkeypatch.setattr("aquifer.sampling.hamiltonian.warm_up.SMALL_STAND_IN_ERROR", -1)
    posterior, pieces = posterior_of(), {}
    run_of(posterior, pieces, 3, warmup=60)
    assert "hmc-second-correction.npz" in pieces
    resumed, whole = (run_of(posterior, each, 8, warmup=60) for each in (pieces, {}))
    np.testing.assert_array_equal(resumed.draws, whole.draws)
