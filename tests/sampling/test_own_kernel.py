"""The user's own kernel, estimator and draws get all that ours do."""

import subprocess
import sys
from dataclasses import dataclass, replace

import autograd.numpy as anp
import numpy as np
import pytest
from oracles.chance import ERRORS

import aquifer as aq
import stein_cf
from aquifer.sampling.kernels.mala import PlainMalaKernel

pytestmark = pytest.mark.usefixtures("few_fits", "unassessed")

MEAN, SD = np.array([1.0, -0.5]), np.sqrt(0.5)


def gaussian(model=lambda theta: theta):
    return aq.Posterior(model, aq.Gaussian([0, 0], 1), aq.GaussianNoise(2 * MEAN, sd=1))


def column(result, key):
    return np.array([row[key] for row in result.estimates.values()])


class RandomWalk(aq.Kernel):
    acceptance, warmup = 0.3, 100

    def step(self, rng, state, target, tuning):
        move = tuning.size * tuning.factor @ rng.standard_normal(len(state.position))
        return aq.metropolis(rng, state, target.state(state.position + move))


@dataclass(frozen=True)
class Slice(aq.Kernel):
    """This takes several solves a step, returns a state alone, and learns a width of its own."""

    width: float = 50.0
    warmup = 40

    def adapt(self, draws, scores):
        return replace(self, width=6 * float(draws.std(axis=(0, 1)).max()))

    def step(self, rng, state, target, tuning):
        direction = np.eye(2)[rng.integers(2)]
        floor = state.log_density - rng.exponential()
        ends = self.width * (np.array([0, 1]) - rng.random())
        while True:
            length = rng.uniform(*ends)
            found = target.state(state.position + length * direction)
            if found and found.log_density > floor:
                return found
            ends[int(length > 0)] = length


@pytest.mark.parametrize("kernel", [RandomWalk(), Slice, PlainMalaKernel()])
def test_a_kernel_is_tuned_counted_and_gets_control_functionals(kernel):
    result = aq.sample(gaussian(), kernel, draws=300)
    assert column(result, "mean") == pytest.approx(MEAN, abs=1e-6)
    assert np.all(np.abs(column(result, "mc_mean") - MEAN) < ERRORS * column(result, "mc_stderr"))
    diagnostics = result.summary["diagnostics"]
    if kernel is Slice:  # With its first width, a step would take more than six solves.
        assert 1.3 < diagnostics["solves"] / (4 * 340) < 4
    else:
        assert diagnostics["acceptance"] == pytest.approx(kernel.acceptance, abs=0.2)
        assert diagnostics["solves"] == 4 * (1 + kernel.warmup + 300)


def test_a_kernel_gives_the_same_draws_on_two_cores_and_after_an_interruption(tmp_path, helper):
    def stop(stage, done, total):
        if stage == "sampling" and done:
            raise KeyboardInterrupt

    whole = aq.sample(gaussian(), Slice(), draws=60, workers=2)
    with pytest.raises(KeyboardInterrupt):
        aq.sample(gaussian(), Slice(), draws=60, out=tmp_path, progress=stop)
    with pytest.raises(aq.InputError, match="your kernel has changed"):
        aq.sample(gaussian(), Slice(width=3), draws=60, out=tmp_path)
    assert np.array_equal(aq.sample(gaussian(), Slice(), draws=60, out=tmp_path).draws, whole.draws)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda rng, state, target: state.position, r"Wrong\.step must return what aq\.metropolis"),
        (lambda rng, state, target: target.state([1.0]), r"a position of shape \(2,\), not \(1,\)"),
        (lambda rng, state, target: state.position.fill(0), "read-only"),
        (lambda rng, state, target: 1 / 0, r"Wrong\.step failed: ZeroDivisionError.*, line \d+"),
    ],
)
def test_a_mistake_in_a_kernel_is_named(step, message):
    class Wrong(aq.Kernel):
        def step(self, rng, state, target, tuning):
            return step(rng, state, target)

    with pytest.raises(aq.InputError, match=message):
        aq.sample(gaussian(), Wrong())


def test_draws_from_elsewhere_get_scores_and_wrong_ones_a_warning(tmp_path, no_images):
    exact = np.repeat(np.random.default_rng(1).normal(MEAN, SD, (2, 150, 2)), 2, axis=1)
    result = aq.from_draws(gaussian(), exact)
    assert np.array_equal(result.draws, exact) and result.summary["diagnostics"]["solves"] == 300
    assert result.scores == pytest.approx((MEAN - exact) / SD**2)
    assert column(result, "mean") == pytest.approx(MEAN, abs=1e-6)
    result.save(tmp_path)
    aq.write_report(aq.load_result(tmp_path), tmp_path / "report.html")
    assert "from_draws" in (tmp_path / "report.html").read_text("utf-8")
    assert "Stein's identity" in " ".join(aq.from_draws(gaussian(), exact + 1.5).warnings)

    plain = aq.from_draws(gaussian(lambda theta: list(map(float, theta))), exact[0])
    assert column(plain, "mean") == pytest.approx(exact[0].mean(axis=0))


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (np.ones((2, 50, 3)), r"shape \(chains, draws, 2\)"),
        (np.ones((500, 8, 2)), "swap the two"),
        (np.r_[np.ones((30, 2)), [[1, np.nan]]], r"draws\[30, 1\] is nan"),
        (np.r_[np.ones((30, 2)), [[1, -2]]], r"draws\[0, 30\] has theta_2 = -2, which is outside"),
        (np.r_[np.ones((30, 2)), [[9, 1]]], r"draws\[0, 30\] is \[9.0, 1.0\], where the posterior"),
    ],
)
def test_a_mistake_in_the_draws_is_named(draws, message):
    noise = aq.GaussianNoise([1, 1], sd=1)
    posterior = aq.Posterior(lambda theta: anp.sqrt(8 - theta), aq.Uniform([0, 0], 10), noise)
    with pytest.raises(aq.InputError, match=message):
        aq.from_draws(posterior, draws)


def test_an_own_stein_kernel_equals_the_same_one_of_ours():
    def matern(z):
        t = np.sqrt(7) * z
        return (1 + t + 2 * t**2 / 5 + t**3 / 15) * anp.exp(-t)

    x = np.random.default_rng(0).normal(size=(80, 2))
    own, ours = (
        stein_cf.estimate(np.cos(x[:, 0]), x, -x, method="cf", kernel=kernel, bandwidth=2)
        for kernel in (matern, "matern72")
    )
    assert [own.mean, own.stderr] == pytest.approx([ours.mean, ours.stderr], rel=1e-5)
    for wrong, message in ((lambda z: anp.exp(-z), "differentiable"), (np.i0, "autograd")):
        with pytest.raises(ValueError, match=message):
            stein_cf.estimate(None, x, -x, kernel=wrong)


def test_an_own_estimator_gives_the_means_and_a_faulty_one_is_refused_before_sampling():
    def median(f, x, score):
        return np.median(f, axis=(0, 1)), f.std(axis=(0, 1)) / 10

    result = aq.sample(gaussian(), draws=50, estimator=median)
    assert column(result, "mean") == pytest.approx(np.median(result.draws, axis=(0, 1)))
    assert result.summary["method"] == result.summary["estimator"]["method"] == "median"
    stages = []
    with pytest.raises(aq.InputError, match=r"must return \(mean, stderr\)"):
        aq.sample(gaussian(), estimator=lambda f, x, s: f, progress=lambda *a: stages.append(a))
    assert not stages


def test_the_jacobian_and_the_hessian_match_differences_and_a_closed_form():
    experiment, theta = aq.load(overrides={"solver.nodes": 144}), np.array([0.5, -1.0])
    model = experiment.model
    slopes = np.transpose([(model(theta + h) - model(theta - h)) / 2e-5 for h in 1e-5 * np.eye(2)])
    assert model.jacobian(theta) == pytest.approx(slopes, abs=1e-7)
    prior = np.array([[2, 0.5], [0.5, 1]])
    noise = 0.01 * (np.eye(36) + 0.3)
    likelihood = aq.GaussianNoise(experiment.observed, covariance=noise)
    exact = slopes.T @ np.linalg.solve(noise, slopes) + np.linalg.inv(prior)
    for each in (model, lambda theta: model(list(map(float, theta)))):
        posterior = aq.Posterior(each, aq.Gaussian([0, 0], covariance=prior), likelihood)
        assert posterior.gauss_newton_hessian(theta) == pytest.approx(exact, rel=2e-3)


KILLED = """
import os, signal
from pathlib import Path

import numpy as np

import aquifer as aq

steps = 0


class RandomWalk(aq.Kernel):
    acceptance = 0.3

    def step(self, rng, state, target, tuning):
        global steps
        steps += 1
        if steps == 900 and Path("kill").exists():
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        move = tuning.size * tuning.factor @ rng.standard_normal(len(state.position))
        return aq.metropolis(rng, state, target.state(state.position + move))


class LaplaceNoise(aq.Noise):
    def log_likelihood(self, observed, predicted, sd):
        return -np.abs(observed - predicted) * np.sqrt(2) / sd - np.log(np.sqrt(2) * sd)
"""
STUDY = """
field.dimension = 1
solver.nodes = 100
sampler = { draws = 100000, max_solves = 1500 }

[study]
reference = "quadrature"
estimators = ["mc"]
grid.sampler.kind = ["pcn", "mine.py:RandomWalk"]
grid.observations.likelihood = ["gaussian", "mine.py:LaplaceNoise"]
"""


@pytest.mark.slow
def test_a_study_sets_own_methods_beside_ours_at_equal_solves_and_survives_a_kill(tmp_path):
    def study(out):
        line = [sys.executable, "-m", "aquifer", "study", "s.toml", "--workers=1", f"--out={out}"]
        return subprocess.run(line, cwd=tmp_path, capture_output=True).returncode

    for name, text in {"mine.py": KILLED, "s.toml": STUDY, "kill": ""}.items():
        (tmp_path / name).write_text(text)
    assert study("killed") != 0
    (tmp_path / "kill").unlink()
    assert study("killed") == study("whole") == 0
    killed, whole = (aq.load_study(tmp_path / name).table for name in ("killed", "whole"))
    assert len(whole) == 4 and killed["mean"].tolist() == whole["mean"].tolist()
    assert whole["solves"].between(900, 1500).all()
    assert np.all(np.abs(whole["error"]) < ERRORS * whole["stderr"])
