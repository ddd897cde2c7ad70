"""What the seam between the flow and the statistics lets in: capabilities, and kinds of data."""

import pickle
import re
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from oracles.chance import ERRORS

import aquifer as aq
from aquifer.darcy.measurements import Measurements, Term
from aquifer.estimation import sampling
from aquifer.forward.observations import Kind, observations_of_kind

pytestmark = pytest.mark.usefixtures("few_fits")

BOX = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
RATES = np.array([0.5, 1.0, 2.0, 3.0])
DATA, NOISE = np.array([1.3, 0.9, 0.6, 0.55]), 0.05
SHORT = {"chains": 2, "draws": 150, "workers": 1}


class Decay:
    """The midpoint rule for the integrals of theta_1 exp(-r t) + theta_2 t over 0 < t < 1."""

    dimension = 2

    def __init__(self, steps):
        self.steps, times = steps, (np.arange(steps) + 0.5) / steps
        self.matrix = np.c_[np.exp(-np.outer(RATES, times)).mean(axis=1), np.full(4, 0.5)]

    def __call__(self, theta):
        return self.matrix @ np.array(theta, float)  # Autograd cannot follow this.


class Capable(Decay):
    def finer(self):
        return type(self)(2 * self.steps)

    def jacobian(self, theta):
        return self.matrix

    def maps(self, theta):
        return {"rate": theta[0] * np.exp(-np.linspace(0, 1, 5)), "plane": np.eye(3) * theta[1]}


def posterior_of(model):
    return aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(DATA, NOISE))


def exact(model):
    covariance = np.linalg.inv(model.matrix.T @ model.matrix / NOISE**2 + np.eye(2))
    return covariance @ model.matrix.T @ DATA / NOISE**2, np.sqrt(np.diag(covariance))


def column(result, key):
    return np.array([row[key] for row in result.estimates.values()])


def test_a_finer_version_puts_the_model_s_own_error_in_the_budget():
    result = aq.sample(posterior_of(Capable(4)), **SHORT)
    right, shift = exact(Decay(4000))[0], exact(Decay(4))[0] - exact(Decay(4000))[0]
    assert column(result, "solver_shift") == pytest.approx(shift, rel=0.6)
    miss = np.abs(column(result, "mean") - right)
    assert np.all(miss < 0.7 * np.abs(shift)) and np.all(miss < ERRORS * column(result, "stderr"))
    assert np.all(column(result, "solver_error") > 100 * column(result, "sampling_error"))
    assert "no finer solver" not in " ".join(result.summary["notes"])


def test_a_target_moves_a_coarse_model_to_its_finer_versions():
    result = aq.sample(posterior_of(Capable(1)), target_error=0.01, **SHORT)
    assert result.summary["target"]["met"]
    assert column(result, "mean") == pytest.approx(exact(Decay(4000))[0], abs=0.03)


def test_a_jacobian_gives_a_gradient_and_maps_are_stored_and_drawn(tmp_path, no_images):
    class Unrefined(Capable):
        finer = None

    aq.sample(posterior_of(Unrefined(4)), "nuts", out=tmp_path, **SHORT)
    result, (mean, sd) = aq.load_result(tmp_path), exact(Decay(4))
    assert column(result, "mean") == pytest.approx(mean, abs=1e-6)
    shape, rate = np.exp(-np.linspace(0, 1, 5)), result.data["model_maps/rate"]
    assert rate["mean"].values == pytest.approx(mean[0] * shape, abs=1e-5)
    assert rate["sd"].values == pytest.approx(sd[0] * shape, rel=0.4)
    assert result.data["model_maps/plane/mean"].shape == (3, 3)
    aq.write_report(result, tmp_path / "report.html")
    assert "plane" in (tmp_path / "report.html").read_text("utf-8")


def test_a_coarser_version_does_the_work_of_hmc_and_the_draws_stay_exact():
    calls = []

    class Counted(Decay):
        def jacobian(self, theta):
            calls.append(self.steps)
            return self.matrix

        def coarser(self):
            return Counted(2)

    result = aq.sample(posterior_of(Counted(64)), "hmc", **SHORT)
    (mean, sd), biased = exact(Decay(64)), exact(Decay(2))[0]
    assert calls.count(2) > 2 * calls.count(64) and np.abs(biased - mean).max() > 0.01
    assert np.all(np.abs(column(result, "mc_mean") - mean) < ERRORS * column(result, "mc_stderr"))
    assert result.draws.std(axis=(0, 1)) == pytest.approx(sd, rel=0.4)


@pytest.mark.parametrize(
    ("method", "faulty", "cause"),
    [
        ("finer", lambda self: 3, "a function of theta"),
        ("finer", lambda self: lambda theta: theta, "shape"),
        ("jacobian", lambda self, theta: 2 * self.matrix, "differences"),
        ("jacobian", lambda self, theta: self.matrix.T, r"shape \(4, 2\)"),
        ("maps", lambda self, theta: 1 / 0, "division by zero"),
        ("coarser", lambda self: Decay(1), "must have a gradient"),
    ],
)
def test_a_capability_that_does_not_work_is_left_out_with_its_cause(method, faulty, cause):
    model = posterior_of(type("Faulty", (Decay,), {method: faulty})(4)).forward
    assert re.search(f"method {method} was not used.*{cause}", " ".join(model.warnings))


def strip():
    lakes = [aq.FixedHead(edges=[3], head=10, name="w"), aq.FixedHead(edges=[1], head=8, name="e")]
    site = aq.Site(BOX, lakes)
    return site, aq.Field(site, lambda at: at[:, :1] / 1000, mean=6)


def test_a_new_kind_of_observation_needs_no_change_anywhere_else(tmp_path, no_images):
    fall = Kind("fall", "the fall {name}", "the noise")

    class WithFall(aq.Darcy):
        def _measurements(self):
            terms = [Term("head", (250.0, 300.0)), Term("head", (500.0, 300.0), -1.0)]
            own = Measurements(observations_of_kind(fall, ["upstream"]), [terms])
            return [*super()._measurements(), own]

    def head(x, slope):  # With kappa = exp(slope x), the head falls as the integral of 1 / kappa.
        return 10 - 2 * np.expm1(-slope * x) / np.expm1(-slope)

    model = WithFall(*strip(), points=[(750, 100)], nodes=225)
    data = [head(0.75, 0.8), head(0.25, 0.8) - head(0.5, 0.8)]
    assert model([0.8]) == pytest.approx(data, abs=1e-4)
    posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(data, [10, 0.005]))
    aq.sample(posterior, out=tmp_path, predictions=aq.Predictions(solves=40, grid=8), **SHORT)
    result, slopes = aq.load_result(tmp_path), np.linspace(-5, 8, 4000)
    misfit = (head(0.25, slopes) - head(0.5, slopes) - data[1]) / 0.005
    mean = np.average(slopes, weights=np.exp(-(misfit**2 + slopes**2) / 2))
    assert abs(column(result, "mean") - mean) < ERRORS * column(result, "stderr") < 0.5
    assert list(posterior.observations.kind) == ["head", "fall"]
    aq.write_report(result, tmp_path / "report.html")
    assert "upstream" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("is_split", [False, True])
def test_a_new_measurement_of_a_head_has_the_noise_of_the_heads(is_split, unassessed):
    model = aq.Darcy(*strip(), points=[(500, 300)], discharges=["w", "e"], nodes=150)
    data = model([0.0])
    parts = [aq.GaussianNoise(data[:1], 0.03), aq.GaussianNoise(data[1:], 20)]
    noise = parts if is_split else aq.GaussianNoise(data, [0.03, 20, 20])
    wanted = aq.Predictions(points={"shore": (0, 300)}, solves=60, grid=8)
    result = aq.sample(aq.Posterior(model, aq.Gaussian(0, 1), noise), predictions=wanted, **SHORT)
    shore = result.predictions["head"]["shore"]
    interval = shore["noisy_lower"], shore["noisy_upper"]
    assert interval == pytest.approx((10 - 1.645 * 0.03, 10 + 1.645 * 0.03), abs=0.002)


@pytest.mark.parametrize("solver", ["collocation", "finite-volume", "probabilistic"])
def test_a_posterior_is_pickled_after_a_solve(solver):
    posterior = aq.load(overrides={"solver": {"kind": solver, "nodes": 100}}).posterior
    before = posterior.log_density([0.1, 0.2])
    assert pickle.loads(pickle.dumps(posterior)).log_density([0.1, 0.2]) == pytest.approx(before)


def test_a_draw_that_includes_the_noise_is_refused_with_the_reason():
    model = aq.Darcy(*strip(), points=[(500, 300)], nodes=100)
    with pytest.raises(aq.InputError, match=r"noise.*theta\[:1\]"):
        model.solve([0.3, -2.0])


def test_a_step_of_a_run_leaves_the_one_before_as_it_was(monkeypatch):
    seen, honest = [], sampling.reweight

    def watched(before):
        seen.append((before, dict(vars(before))))
        return honest(before)

    monkeypatch.setattr(sampling, "reweight", watched)
    aq.sample(posterior_of(Capable(4)), **SHORT)
    before, fields = seen[0]
    assert all(getattr(before, name) is value for name, value in fields.items())
    with pytest.raises(FrozenInstanceError):
        before.chains = None
