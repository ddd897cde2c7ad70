"""Hard priors: several peaks, a field with no gradient, a hard level set, and a horseshoe."""

import autograd.numpy as anp
import numpy as np
import pytest
from oracles.chance import ERRORS
from oracles.peaks import two_peaks
from scipy import stats

import aquifer as aq

pytestmark = pytest.mark.usefixtures("few_fits")


@pytest.mark.parametrize("has_gradient", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_tempering_weighs_two_peaks_and_gives_the_evidence(has_gradient):
    posterior, direction, exact = two_peaks(3, has_gradient=has_gradient)
    result = aq.sample(posterior, aq.Smc(particles=1000), draws=100)
    assert np.mean(result.draws @ direction > 0) == pytest.approx(0.8, abs=0.06)
    assert abs(result.evidence["log_evidence"] - exact) < ERRORS * result.evidence["stderr"] < 0.6
    assert "two peaks" in " ".join(result.summary["notes"])


def test_another_sampler_that_meets_two_peaks_says_to_temper(unassessed):
    posterior = two_peaks(2, has_gradient=True)[0]
    assert 'Use the sampler "smc"' in " ".join(aq.sample(posterior, draws=100).warnings)


@pytest.mark.slow
def test_tempering_finds_the_peaks_of_a_prior_that_is_only_a_density():
    def prior(theta):
        peaks = [np.log(w) - anp.sum((theta - at) ** 2) / 2 for w, at in ((0.2, 0), (0.8, 6))]
        return anp.logaddexp(*peaks) + 17

    noise = aq.GaussianNoise([0.5], sd=0.3)
    posterior = aq.Posterior(lambda t: t[:1] - t[1:], aq.Density(prior, start=[0, 0]), noise)
    result = aq.sample(posterior, "smc", draws=100)
    assert np.mean(result.draws[..., 0] > 3) == pytest.approx(0.8, abs=0.06)
    assert result.evidence["log_evidence"] == pytest.approx(
        stats.norm(0, np.sqrt(2.09)).logpdf(0.5), abs=0.25
    )


OUTLINE = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
SITE = aq.Site(OUTLINE, [aq.FixedHead(edges=[3], head=20), aq.FixedHead(edges=[1], head=10)])


def hard(points, theta):
    return np.where(points[:, 0] > 500 + 100 * theta[0], 2.0, 0.0)


def posterior_of(field, nodes=144):
    model = aq.Darcy(SITE, aq.Field(SITE, field, 1), points=[(250, 300)], nodes=nodes)
    return aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise([16.0], sd=0.3))


@pytest.mark.parametrize(
    ("field", "fault"),
    [
        (hard, "jumps"),
        (lambda p, t: hard(p, t) + 5 * t[0] * p[:, 1] / 600, "jumps"),
        (lambda p, t: np.tanh(p[:, 0] / 100 - 5 - float(t[0])), "cannot be differentiated"),
        (lambda p, t: anp.tanh(p[:, 0] / 10 - 50 - 10 * t[0]), ""),
    ],
)
def test_a_field_with_no_gradient_is_known_and_only_some_samplers_refuse_it(field, fault):
    posterior = posterior_of(field)
    assert posterior.target.has_score == (not fault)
    assert (posterior.model.method == "finite-volume") == (fault == "jumps")
    if fault:
        with pytest.raises(aq.InputError, match=fault):
            aq.sample(posterior, "mala")


@pytest.mark.parametrize("nodes", [100, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_error_of_a_hard_level_set_counts_where_its_edge_falls(nodes, unassessed):
    wanted = aq.Predictions(solves=0)
    row = aq.sample(posterior_of(hard, nodes), draws=250, predictions=wanted).estimates["theta_1"]
    theta = np.linspace(-4.9, 4.9, 9801)  # The flow is through two resistances in series.
    contact = 500 + 100 * theta
    near, far = (np.minimum(x, contact) + np.maximum(x - contact, 0) / np.e**2 for x in (250, 1000))
    weights = stats.norm.pdf(theta) * stats.norm.pdf(16, 20 - 10 * near / far, 0.3)
    error = abs(row["mean"] - np.average(theta, weights=weights))
    assert error < ERRORS * row["stderr"] < 0.8 and row["solver_error"] > 0


def spike(theta):
    return anp.sum(anp.log(anp.log1p(0.02 / theta**2)))


def test_a_horseshoe_that_starts_on_its_spike_is_told_what_to_do():
    with pytest.raises(aq.InputError, match="make the spike inside the model"):
        aq.Posterior(lambda t: t, aq.Density(spike), aq.GaussianNoise([0.1], sd=1))


@pytest.mark.slow
def test_a_horseshoe_that_stalls_ends_soon_and_says_what_to_do(unassessed):
    noise = aq.GaussianNoise(np.r_[2, np.zeros(9)], sd=0.1)
    posterior = aq.Posterior(lambda t: t, aq.Density(spike, start=np.full(10, 0.1)), noise)
    result = aq.sample(posterior, chains=2, draws=200)
    assert "The sampler stalled" in " ".join(result.warnings)
    assert result.summary["diagnostics"]["solves"] < 60_000
