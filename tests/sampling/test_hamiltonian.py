"""Delayed acceptance on a stand-in, and the surrogate as a control variate."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from oracles.chance import ERRORS
from scipy import stats

import stein_cf
from aquifer._support.workers import in_turn
from aquifer.sampling.chains import Job
from aquifer.sampling.kernels.hmc import HmcKernel
from aquifer.sampling.samplers.langevin import Mala
from aquifer.sampling.samplers.trajectories import Hmc
from aquifer.sampling.surrogate.delayed_acceptance import Proposal
from aquifer.sampling.surrogate.emulator import Emulator, fit_emulator, frame_of
from aquifer.sampling.surrogate.integration import SurrogateIntegral
from aquifer.sampling.surrogate.mixture import Mixture
from aquifer.sampling.target import Batch, Evaluation, Target
from aquifer.sampling.unbounded import Unbounded

D = 12


def gaussian(coarse):
    def evaluate(x):
        return Evaluation(-x @ x / 2, x[:1], lambda: -x)

    bounds = np.full((2, D), np.inf) * [[-1], [1]]
    return Target(evaluate, *bounds, lambda rng, n: rng.normal(0, 2, (n, D)), coarse=lambda: coarse)


class Shifted:
    """Its first coordinate is centred half an sd too high, and it owns to this `error`.

    Once corrected, it has coordinates of its own: x_1 = z_1 + sin z_2 + 1.
    """

    width, allows_outliers = 8, False

    def __init__(self, error):
        self.error = error

    def guess(self, rng):
        return rng.normal(size=D), np.eye(D)

    def fit(self, points, map_tasks, earlier):
        return {"solves": 0, "error": self.error}

    def cheaper(self, correction, coordinates):
        return 10

    def flatten(self, points, covariances):
        return None, covariances

    def density(self, correction, coordinates):
        return Sheared(bool(correction))


@dataclass
class Sheared:
    size: float

    def __call__(self, z):
        points = z + self._shift(z)
        score = np.eye(D)[0] / 2 - points
        log_density = -np.sum(score**2, axis=1) / 2
        score[:, 2] += self.size * np.cos(z[:, 2]) * score[:, 1]
        return Batch(log_density, points[:, :1], score, points)

    def coordinates(self, points):
        return points - self._shift(points)

    def _shift(self, z):
        return self.size * np.outer(np.sin(z[:, 2]) + 1, np.eye(D)[1])


@pytest.mark.parametrize(("error", "delayed"), [(0.5, 1), (5.0, 0)])
def test_a_wrong_stand_in_leaves_the_draws_exact_and_a_hopeless_one_is_dropped(error, delayed):
    job = Job(np.random.default_rng(0), in_turn)
    chains = Hmc(warmup=120).warm_up(gaussian(Shifted(error)), 16, job)(120)
    x = chains.draws[..., :2]
    found = stein_cf.estimate(np.dstack([x, x**2]), chains.draws, chains.scores, method="mc")
    assert np.all(np.abs(found.mean - [0, 0, 1, 1]) < ERRORS * found.stderr)
    assert found.stderr[0] < 0.07  # So the stand-in's own mean would have been caught.
    np.testing.assert_allclose(chains.scores, -chains.draws, atol=1e-9)
    assert chains.delayed_share == delayed
    assert (chains.evaluations <= 16 * 122) == bool(delayed)


def box(slope):
    def evaluate(x):
        value = -x @ x / 2 + slope * x[0]
        return Evaluation(value, np.array([value]), lambda: slope * np.eye(2)[0] - x)

    return Target(evaluate, np.zeros(2), np.full(2, 4.0), lambda rng, n: rng.uniform(0, 4, (n, 2)))


@pytest.mark.parametrize("tilt", [0.0, 0.4])
def test_the_surrogate_gives_the_mean_even_of_a_density_it_was_not_trained_on(tilt):
    rng = np.random.default_rng(0)
    proposal = Mala().warm_up(box(0.0), 4, Job(rng, in_turn))(20).proposal
    target = replace(box(0.0), evaluate=box(tilt).evaluate)
    integral = SurrogateIntegral(target, proposal, rng, in_turn)
    integral = integral.refined(0.01, 2000, np.eye(2))
    mean, stderr = integral.mean_and_stderr(lambda points: points)
    exact = [stats.truncnorm(-centre, 4 - centre, centre).mean() for centre in (tilt, 0)]
    # Its error rests on eight replicates, so it is itself less sure than most.
    assert np.all(np.abs(mean - exact) < 1.5 * ERRORS * stderr) and stderr.max() < 0.015
    assert (integral.tests == 64) == (tilt == 0)


class WithFalsePeak(Emulator):
    """A tenth of its mass is at (7, 0), where the standard normal has none."""

    def __call__(self, points):
        peak = np.log(4 / 9) - 2 * np.sum((points - [7, 0]) ** 2, axis=1, keepdims=True)
        return np.logaddexp(super().__call__(points), peak)


def test_a_false_peak_of_the_emulator_is_found_and_cut_out():
    target = replace(box(0.0), lower=np.full(2, -9.0), upper=np.full(2, 9.0))
    rng = np.random.default_rng(0)
    known = rng.uniform(-4, 4, (60, 2))
    fitted = fit_emulator(known, -np.sum(known**2, axis=1)[:, None] / 2, frame_of(known), 2)
    mixture = Mixture(np.ones(1), np.zeros((1, 2)), 3 * np.eye(2)[None])
    proposal = Proposal(
        mixture,
        WithFalsePeak(**{f.name: getattr(fitted, f.name) for f in fields(fitted)}),
        (-9.0, 5.0),
    )
    assert np.mean(proposal.draw(target, rng, 300)[0][:, 0] > 5) > 0.03

    integral = SurrogateIntegral(target, proposal, rng, in_turn)
    assert np.mean(integral.emulated_draws(2000).draws[0, :, 0] > 5) < 0.005
    integral = integral.refined(0.01, 2000, np.eye(2))
    mean, stderr = integral.mean_and_stderr(lambda points: points)
    assert np.all(np.abs(mean) < 1.5 * ERRORS * stderr) and stderr.max() < 0.015


@pytest.mark.parametrize("is_bent", [False, True])
def test_only_careful_trajectories_leave_a_spot_that_is_too_stiff_for_the_usual_step(is_bent):
    """On a standard normal, a covariance that is 100 times too wide makes every spot stiff."""
    free = Unbounded(gaussian(None), np.ones(D))
    kernel = HmcKernel(free, 10 * np.eye(D), 4.0, is_bent=is_bent)
    rngs = np.random.default_rng(0).spawn(200)
    moved = kernel.step_all(rngs, [free.state(np.ones(D))] * 200, [0.4] * 200)
    assert any(info.accepted for _, info in moved) == is_bent
