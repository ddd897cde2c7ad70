"""A costly simulator: the hard limit on its calls, their journal, and the samplers that suit it."""

import subprocess

import numpy as np
import pytest
from oracles.black_boxes import DIMENSION, gauss_newton, hidden, long_run, problem
from oracles.chance import ERRORS

import aquifer as aq
from aquifer.sampling.samplers.choice import SAMPLERS

pytestmark = pytest.mark.usefixtures("few_fits")

MATRIX = np.array([[1.0, 0.5], [0.2, -1.0], [1.0, 1.0]])


class Simulator:
    """This counts its calls, and those of its finer version and its maps."""

    calls = 0
    last_call = None

    def __init__(self, has_gradient=False, bend=0.1):
        self.has_gradient, self.bend = has_gradient, bend

    def predict(self, theta):
        if Simulator.calls == Simulator.last_call:
            raise KeyboardInterrupt
        Simulator.calls += 1
        z = MATRIX @ theta
        pullback = (lambda v: v * (1 + 2 * self.bend * z) @ MATRIX) if self.has_gradient else None
        return z + self.bend * z**2, pullback


class Refinable(Simulator):
    def finer(self):
        return Simulator(self.has_gradient, 0.101)

    def maps(self, theta):
        Simulator.calls += 1
        return {"line": theta[0] + theta[1] * np.arange(3)}


@pytest.fixture(autouse=True)
def counter(monkeypatch):
    monkeypatch.setattr(Simulator, "calls", 0)
    monkeypatch.setattr(Simulator, "last_call", None)
    monkeypatch.setattr("aquifer.sampling.simulators.emulated.CONTROL_DRAWS", 15)


def posterior_of(model, sd=0.3):
    return aq.Posterior(model, aq.Gaussian([0, 0], 1), aq.GaussianNoise([0.8, -0.3, 1.1], sd))


def column(result, key):
    return np.array([row[key] for row in result.estimates.values()])


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_no_sampler_passes_the_limit_in_any_stage_and_each_says_so(sampler):
    limit, reports = int(np.random.default_rng(len(sampler)).integers(350, 600)), []
    posterior = posterior_of(Refinable(SAMPLERS[sampler].needs_gradient))
    tried = Simulator.calls
    result = aq.sample(
        posterior,
        sampler,
        max_solves=limit,
        predictions=aq.Predictions(folds=2),
        progress=lambda *_: reports.append(Simulator.calls),
    )
    assert 0.6 * limit < Simulator.calls <= limit
    assert result.summary["diagnostics"]["all_solves"] <= limit
    assert f"reached max_solves = {limit}" in " ".join(result.warnings)
    assert reports[0] == tried and np.diff(reports).max() < limit / 4
    assert result.summary["solver"] and "model_maps" in result.data


def test_a_target_keeps_to_the_limit_and_too_few_solves_are_refused():
    result = aq.sample(posterior_of(Simulator(True)), target_error=1e-12, max_solves=700)
    assert Simulator.calls <= 700 and not result.summary["target"]["met"]
    with pytest.raises(aq.InputError, match="max_solves = 100 ran out"):
        aq.sample(posterior_of(Simulator()), "emcee", chains=40, max_solves=100)


@pytest.mark.parametrize(("sampler", "stop"), [("smc", 90), ("delayed-acceptance", 330)])
@pytest.mark.slow
def test_an_interruption_costs_no_call_and_a_higher_limit_goes_on(sampler, stop, tmp_path):
    posterior = posterior_of(Simulator())
    whole = aq.sample(posterior, sampler, max_solves=500)
    needed, Simulator.calls, Simulator.last_call = Simulator.calls, 0, stop
    with pytest.raises(KeyboardInterrupt):
        aq.sample(posterior, sampler, max_solves=500, out=tmp_path)
    Simulator.last_call = None
    resumed = aq.sample(posterior, sampler, max_solves=500, out=tmp_path)
    assert np.array_equal(resumed.draws, whole.draws) and Simulator.calls <= needed
    assert not list(tmp_path.rglob("*.jsonl"))

    longer = aq.resume(tmp_path, overrides={"posterior": posterior, "sampler.max_solves": 700})
    length = whole.draws.shape[1]
    assert longer.draws.shape[1] > length and np.array_equal(longer.draws[:, :length], whole.draws)


def test_a_limited_run_is_the_same_on_two_cores(helper):
    posterior = posterior_of(Simulator(True))
    one, two = (aq.sample(posterior, "nuts", max_solves=900, workers=n) for n in (1, 2))
    assert np.array_equal(one.draws, two.draws)
    assert one.summary["diagnostics"] == two.summary["diagnostics"]


@pytest.mark.parametrize("sampler", ["delayed-acceptance", "ensemble-smoother", "pcn"])
def test_failed_and_rounded_calls_and_an_unknown_noise_leave_the_means_right(sampler):
    def crashing(theta):
        values = Simulator().predict(np.array(list(map(float, theta))))[0]
        if theta[0] < -1:  # The posterior has next to no mass here, but the prior has.
            raise subprocess.CalledProcessError(1, "simulator")
        return np.where(theta[1] > 2, 1e30, values.round(4))

    sd = aq.LogNormal(0.2, 1.3)
    result = aq.sample(posterior_of(crashing, sd), sampler, max_solves=900)
    grid = np.stack(np.meshgrid(*np.linspace([-1, -1, -3], [2, 2, 0], 50).T), -1).reshape(-1, 3)
    z = grid[:, :2] @ MATRIX.T
    misfits = (z + 0.1 * z**2 - [0.8, -0.3, 1.1]) / np.exp(grid[:, 2:])
    of_prior = np.c_[grid[:, :2], (grid[:, 2] - np.log(0.2)) / np.log(1.3)]
    weights = np.exp(-np.sum(np.c_[misfits, of_prior] ** 2, axis=1) / 2 - 3 * grid[:, 2])
    errors = column(result, "stderr")
    assert np.all(
        np.abs(column(result, "mean") - weights @ grid / weights.sum()) < ERRORS * errors + 1e-3
    )
    assert result.summary["method"] == "emulator" and np.all(
        errors < column(result, "mc_stderr") / 2
    )
    assert ("approximate" in " ".join(result.warnings)) == (sampler == "ensemble-smoother")


def test_with_no_emulator_the_smoother_is_right_for_a_linear_model(monkeypatch):
    monkeypatch.setattr("aquifer.sampling.samplers.costly.can_emulate", lambda *given: False)
    result = aq.sample(posterior_of(Simulator(bend=0), 0.01), "ensemble-smoother")
    covariance = np.linalg.inv(np.eye(2) + MATRIX.T @ MATRIX / 1e-4)
    mean, sd = covariance @ MATRIX.T @ [0.8, -0.3, 1.1] / 1e-4, np.sqrt(np.diag(covariance))
    assert column(result, "mean") == pytest.approx(mean, abs=0.5 * sd.max())
    assert column(result, "sd") == pytest.approx(sd, rel=0.2)


@pytest.mark.parametrize("digits", [None, 6, 4])
def test_laplace_on_twenty_parameters_takes_under_500_calls(digits):
    (model, data, sd), calls = problem("bent", 1), []
    box = hidden(model, digits)
    prior, noise = aq.Gaussian(np.zeros(DIMENSION), 1), aq.GaussianNoise(data, sd)
    found = aq.Posterior(lambda t: (calls.append(t), box(t))[1], prior, noise).laplace()
    mode, covariance = gauss_newton(model, data, sd)
    error = {None: 0.01, 6: 0.05, 4: 0.3}[digits]
    assert len(calls) < 500 and np.abs((found.mode - mode) / found.sd).max() < error
    assert found.sd == pytest.approx(np.sqrt(np.diag(covariance)), rel=error)


@pytest.mark.slow
def test_twenty_rounded_parameters_in_3000_calls():
    model, data, sd = problem("strip", 1)
    mean, width, _ = long_run(model, data, sd, 2000)
    noise = aq.GaussianNoise(data, sd)
    posterior = aq.Posterior(hidden(model, 6), aq.Gaussian(np.zeros(DIMENSION), 1), noise)
    result = aq.sample(posterior, max_solves=3000)
    assert np.sqrt(np.mean(((column(result, "mean") - mean) / width) ** 2)) < 0.05


def test_a_function_that_calls_our_model_counts_once_for_each_call():
    darcy, calls = aq.load(overrides={"solver.nodes": 100}).posterior, []

    def wrapped(theta):
        calls.append(theta)
        return darcy.model(list(map(float, theta)))

    aq.sample(aq.Posterior(wrapped, darcy.prior, darcy.likelihood), "emcee", max_solves=400)
    assert 300 < len(calls) <= 400
