"""The water level as a coordinate: the shear itself, and a run against a closed form."""

import numpy as np
import pytest
from oracles.chance import ERRORS
from scipy import stats
from scipy.special import softmax

import aquifer as aq
from aquifer._support.workers import in_turn
from aquifer.sampling.chains import Job
from aquifer.sampling.checkpoint import Checkpoint
from aquifer.sampling.samplers.trajectories import Hmc
from stein_cf import estimate

BOX = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
POINTS = [(300, 150), (450, 100), (550, 300), (400, 500), (650, 450)]
HEADS = [21.9, 22.1, 22.0, 22.05, 21.7]
NOISE = 0.05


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


def fitted(posterior):
    """The stand-in with and without any level, and some points."""
    points = posterior.joint_prior.draw(np.random.default_rng(0), 48)
    coarse = posterior.target.coarse()
    correction = coarse.fit(points, in_turn)
    plain = {key: value for key, value in correction.items() if key != "level"}
    return coarse.density(correction), coarse.density(plain), points[:8]


def run_of(posterior, pieces, draws, warmup=160):
    rng = np.random.default_rng(0)
    job = Job(rng, in_turn, memo=Checkpoint(pieces, "hmc", rng))
    return Hmc(warmup=warmup).warm_up(posterior.target, 8, job)(draws)


def test_the_shear_keeps_the_density_and_volumes_and_makes_the_level_linear():
    sheared, plain, thetas = fitted(posterior_of(None, aq.LogNormal(5e-3, 2), discharges=["river"]))
    z = sheared.coordinates(thetas)
    found = sheared(z)
    assert np.abs(z - thetas).max() > 0.1
    np.testing.assert_allclose(found.points, thetas, atol=1e-7)
    np.testing.assert_allclose(found.log_density, plain(thetas).log_density, rtol=1e-6)
    np.testing.assert_allclose(found.outputs, plain(thetas).outputs, rtol=1e-6)

    ahead, behind = (sheared(z[0] + sign * 1e-4 * np.eye(4)) for sign in (1, -1))
    assert np.linalg.det((ahead.points - behind.points) / 2e-4) == pytest.approx(1, abs=1e-5)
    slopes = (ahead.log_density - behind.log_density) / 2e-4
    np.testing.assert_allclose(found.score[0], slopes, rtol=1e-4)

    def bend(density):
        levels = density(np.linspace(z[0], z[1], 3)).outputs[:, :5].mean(axis=1)
        return abs(np.diff(levels, 2)[0])

    assert bend(sheared) < bend(plain) / 100


@pytest.mark.parametrize("lake", [20.0, aq.Uniform(18, 22)], ids=["known", "bounded"])
def test_a_head_that_cannot_be_raised_leaves_the_coordinates_alone(lake):
    stand_in, _, thetas = fitted(posterior_of(lake))
    np.testing.assert_array_equal(stand_in.coordinates(thetas), thetas)


def test_a_run_agrees_with_integrating_the_heads_out():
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


def test_a_run_goes_on_from_its_checkpoint_in_the_same_coordinates(monkeypatch):
    monkeypatch.setattr("aquifer.sampling.hamiltonian.warm_up.SMALL_STAND_IN_ERROR", -1)
    posterior, pieces = posterior_of(), {}
    run_of(posterior, pieces, 3, warmup=60)
    assert "hmc-second-correction.npz" in pieces
    resumed, whole = (run_of(posterior, each, 8, warmup=60) for each in (pieces, {}))
    np.testing.assert_array_equal(resumed.draws, whole.draws)
