import autograd.numpy as anp
import numpy as np
import pytest
from oracles import problems
from oracles.chance import ERRORS
from oracles.linear import random_linear
from scipy import stats
from scipy.special import gammaln, logsumexp

import aquifer as aq
from aquifer._support.workers import in_turn
from aquifer.assessment.bridge import log_integral
from aquifer.assessment.evidence import prior_constant
from aquifer.sampling.kernels.hmc import Tuned
from aquifer.sampling.target import Batch, Evaluation, Target

SHORT = {"sampler": aq.Mala(warmup=100), "chains": 2, "draws": 400}


def agrees(evidence, exact, largest_error):
    assert evidence["stderr"] < largest_error
    return abs(evidence["log_evidence"] - exact) < ERRORS * evidence["stderr"]


def test_two_errors_cover_for_a_skewed_density_from_sticky_chains():
    """Three gamma(2) variables on a half-line, whose integral is e^7. Each draw is held 5 times."""
    rng = np.random.default_rng(0)

    def log_density(x):
        return 7 + np.sum(np.log(x) - x, axis=-1)

    def evaluate(x):
        return Evaluation(log_density(x), None, None)

    target = Target(evaluate, np.zeros(3), np.full(3, np.inf), None)
    z = []
    for _ in range(30):
        x = np.repeat(rng.gamma(2, size=(2, 100, 3)), 5, axis=1)
        found = log_integral(target, x, log_density(x), x[..., :0], 100, rng, in_turn)
        z.append((found.value - 7) / found.stderr)
    assert found.stderr < 0.1 and 0.5 < np.sqrt(np.mean(np.square(z))) < 1.7


@pytest.mark.parametrize("stand_in", [1.0, 0.9])
def test_annealing_bridges_to_a_density_that_is_far_from_gaussian(stand_in):
    """The logarithms of 150 gamma(0.8) variables.

    The stand-in is the density to a power, in coordinates in which x_0 is sheared by x_1.
    """
    rng = np.random.default_rng(0)
    shape, dimension = 0.8, 150

    def batch(x, power=1.0):
        log_density = power * np.sum(shape * x - np.exp(x), axis=-1)
        return Batch(log_density, x, power * (shape - np.exp(x)))

    def shift(x):
        return np.outer(x[:, 1] - 9, np.eye(dimension)[0])

    def sheared(z):
        found = batch(z + shift(z), stand_in)
        found.score[:, 1] += found.score[:, 0]
        return found._replace(points=z + shift(z))

    endless = np.full(dimension, np.inf)
    target = Target(lambda x: Evaluation(batch(x).log_density, None, None), -endless, endless, None)
    x = np.log(rng.gamma(shape, size=(2, 1000, dimension)))
    drawn = x, batch(x).log_density, batch(x).score
    tuned = Tuned(sheared, 48, 0.25, is_exact=False, coordinates=lambda x: x - shift(x))
    direct = log_integral(target, *drawn, 100, rng, in_turn)
    annealed = log_integral(target, *drawn, 100, rng, in_turn, tuned, evaluations=100_000)
    assert annealed.solves > direct.solves and annealed.stderr < min(direct.stderr, 0.25)
    assert abs(annealed.value - dimension * gammaln(shape)) < ERRORS * annealed.stderr


@pytest.mark.parametrize(("dimension", "sampler"), [(2, "mala"), (30, "mala"), (2, "pcn")])
def test_a_linear_model_has_its_closed_form(dimension, sampler):
    problem = random_linear(np.random.default_rng(dimension), dimension, 12, 0.3)
    result = aq.sample(problem.posterior(), sampler, chains=2, draws=600)
    assert agrees(result.evidence, problem.log_evidence(), 0.05)


def test_the_constants_of_an_own_prior_of_students_t_and_of_an_unknown_noise_are_counted():
    observed = np.array([0.8, 1.1, 0.7, 3.0])
    prior = aq.Density(lambda t: anp.sum(anp.log(t) - 2 * t) + 11, lower=0)
    noise = aq.StudentTNoise(observed, sd=aq.LogNormal(0.3, 2), degrees=3)
    result = aq.sample(aq.Posterior(lambda t: t * anp.ones(4), prior, noise), **SHORT)
    t, s = np.meshgrid(np.arange(0.005, 8, 0.01), np.arange(-5, 3, 0.02), indexing="ij")
    logs = stats.gamma.logpdf(t, 2, scale=0.5) + stats.norm.logpdf(s, np.log(0.3), np.log(2))
    logs += stats.t.logpdf(observed[:, None, None], 3, t, np.exp(s)).sum(axis=0)
    assert agrees(result.evidence, logsumexp(logs) + np.log(0.01 * 0.02), 0.06)


def test_a_subclass_is_normalised_and_a_prior_whose_draws_failed_has_no_evidence(monkeypatch):
    class Quartic(aq.Distribution):
        dimension, typical = 1, np.zeros(1)

        def log_density(self, theta):
            return -np.sum(theta**4, axis=-1)

        def score(self, theta):
            return -4 * theta**3

        def draw(self, rng, count):
            return stats.gennorm.rvs(4, size=(count, 1), random_state=rng)

    found = prior_constant(Quartic(), np.random.default_rng(0))
    assert abs(found.value - np.log(2) - gammaln(1.25)) < ERRORS * found.stderr < 0.05
    monkeypatch.setattr(Quartic, "warnings", ["not mixed"])
    result = aq.sample(aq.Posterior(anp.sin, Quartic(), aq.GaussianNoise([0.2], 1)), **SHORT)
    assert result.evidence["log_evidence"] is None and result.loo["elpd"] is not None
    assert "no evidence" in result.evidence["warnings"][0]


def test_a_coarse_solver_is_corrected_to_the_evidence_of_finite_elements():
    small = {"solver.nodes": 64, "solver.kind": "finite-volume", "solver.corrections": 0}
    small |= {"observations.noise": 0.1, "sampler.draws": 300, "predictions.solves": 0}
    found = problems.load(1, **small).run().evidence
    nodes, weights = np.polynomial.legendre.leggauss(70)
    fem = problems.FemPosterior(1, cells=16)
    exact = logsumexp([fem.value(10 * node[None]) for node in nodes], b=weights / 2)
    assert agrees(found, exact - 36 * np.log(0.1 * np.sqrt(2 * np.pi)), 0.06)
    assert abs(found["solver_shift"]) > 2 * found["solver_error"]


def test_short_chains_put_the_evidence_in_doubt():
    problem = random_linear(np.random.default_rng(0), 12, 5, 0.3)
    result = aq.sample(problem.posterior(), aq.Mala(warmup=20), chains=2, draws=20)
    assert "sampler.draws" in result.evidence["warnings"][0] + result.loo["warnings"][0]
