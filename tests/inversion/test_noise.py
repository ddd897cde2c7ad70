"""Correlated noise against the closed forms of a linear model, and the user's own against ours."""

import autograd.numpy as anp
import numpy as np
import pytest
from oracles.chance import ERRORS, RARE
from scipy import stats
from scipy.spatial.distance import cdist

import aquifer as aq

COUNT = 12
PLACES = np.random.default_rng(0).uniform(0, 10, (COUNT, 2))
DISTANCES = cdist(PLACES, PLACES)
MATRIX = np.random.default_rng(1).normal(size=(COUNT, 3))
DATA = MATRIX @ [0.5, -1, 0.2] + 0.3 * np.random.default_rng(2).normal(size=COUNT)


def linear(theta):
    return anp.dot(MATRIX, theta)


def posterior_with(noise):
    return aq.Posterior(linear, aq.Gaussian(np.zeros(3), 1), noise)


def matern(length, distances=DISTANCES):
    return (1 + np.sqrt(3) * distances / length) * np.exp(-np.sqrt(3) * distances / length)


def conditioned(covariance, row, known):
    """The law of one observation given the `known` ones, with theta integrated out."""
    whole = covariance + MATRIX @ MATRIX.T
    weights = np.linalg.solve(whole[np.ix_(known, known)], whole[known, row])
    return stats.norm(weights @ DATA[known], np.sqrt(whole[row, row] - weights @ whole[known, row]))


@pytest.mark.parametrize("sd", [0.3, 0.003])  # The second is too precise for reweighting.
def test_the_mean_the_evidence_and_leave_one_out_match_their_closed_forms(sd, few_fits):
    covariance = sd**2 * np.exp(-DISTANCES / 4)
    covariance[3:, 3:] += 0.09 * np.eye(COUNT - 3)
    wanted = aq.Predictions(folds=2 if sd > 0.1 else None)
    noise = aq.GaussianNoise(DATA, covariance=covariance)
    result = aq.sample(posterior_with(noise), draws=300, predictions=wanted)
    whole = covariance + MATRIX @ MATRIX.T
    means = [row["mean"] for row in result.estimates.values()]
    assert means == pytest.approx(MATRIX.T @ np.linalg.solve(whole, DATA), abs=1e-6)
    evidence = result.evidence
    exact = stats.multivariate_normal(cov=whole).logpdf(DATA)
    assert abs(evidence["log_evidence"] - exact) < ERRORS * evidence["stderr"] + 1e-6 < 0.3

    every = np.arange(COUNT)
    checks = {"loo": [every != row for row in every]}
    if wanted.folds:
        folds = np.asarray(result.data["kfold/fold"])
        checks["kfold"] = [folds != fold for fold in folds]
    else:
        assert "gauss-newton" in np.asarray(result.data["loo/method"])
    for group, knowns in checks.items():
        found = result.data[group]
        for row, known in enumerate(knowns):
            law = conditioned(covariance, row, every[known])
            # Importance weights have heavy tails, so their own error is now and then too small.
            slack = 0.1 if group == "loo" and found["method"][row] == "psis" else 0.02
            slack += 0.005 * abs(law.logpdf(DATA[row]))  # A datum in the tail is found less well.
            error = ERRORS * found["elpd_error"][row] + slack
            assert abs(found["elpd"][row] - law.logpdf(DATA[row])) < error
            ends = [found["lower"][row], found["upper"][row]]
            assert ends == pytest.approx(law.interval(0.9), abs=0.45 * law.std())


def test_unknown_lengths_and_a_discrepancy_have_the_right_density_and_gradient():
    sd, length, size, reach = (aq.LogNormal(each, 2) for each in (0.2, 3, 0.4, 5))
    given = 0.01 * np.eye(COUNT) + 0.005
    noise = aq.GaussianNoise(
        DATA, sd, covariance=given, length=length, discrepancy=(size, reach), points=PLACES
    )
    posterior = posterior_with(noise)
    names = ["log_noise", "log_noise_length", "log_discrepancy_sd", "log_discrepancy_length"]
    assert posterior.names[3:] == names

    def exact(theta):
        sd, length, size, reach = np.exp(theta[3:])
        covariance = given + sd**2 * np.exp(-DISTANCES / length) + size**2 * matern(reach)
        of_prior = posterior.joint_prior.log_density(theta)
        return of_prior + stats.multivariate_normal(MATRIX @ theta[:3], covariance).logpdf(DATA)

    thetas = posterior.joint_prior.draw(np.random.default_rng(3), 4)
    for theta in thetas:
        state = posterior.target.state(theta)
        slopes = [(exact(theta + h) - exact(theta - h)) / 2e-5 for h in 1e-5 * np.eye(7)]
        assert state.log_density == pytest.approx(exact(theta))
        assert state.score == pytest.approx(slopes, rel=1e-5, abs=1e-6)
    together = posterior.log_density_given(thetas, thetas[:, :3] @ MATRIX.T)
    assert together == pytest.approx(list(map(exact, thetas)))


def test_a_new_measurement_learns_the_discrepancy_from_the_wells_beside_it(unassessed, few_fits):
    outline = [(0, 0), (10, 0), (10, 10), (0, 10)]
    site = aq.Site(outline, [aq.FixedHead(edges=[3], head=5), aq.FixedHead(edges=[1], head=5)])
    model = aq.Darcy(site, aq.Cosine(site, dimension=1), PLACES, nodes=144)  # Every head is 5.
    noise = aq.GaussianNoise(5 + DATA, 0.1, discrepancy=(1.0, 3.0))
    wanted = aq.Predictions(points={"new": (4, 4)}, grid=8, solves=40)
    result = aq.sample(aq.Posterior(model, aq.Gaussian(), noise), draws=50, predictions=wanted)
    across = matern(3, cdist([(4, 4)], PLACES))[0]
    weights = np.linalg.solve(matern(3) + 0.01 * np.eye(COUNT), across)
    law = stats.norm(5 + weights @ DATA, np.sqrt(1.01 - weights @ across))
    row = result.predictions["head"]["new"]
    assert [row["mean"], row["noisy_mean"]] == pytest.approx([5, law.mean()], abs=1e-4)
    assert [row["noisy_lower"], row["noisy_upper"]] == pytest.approx(law.interval(0.9), abs=0.01)


def test_synthetic_data_have_the_covariance():
    noise = aq.GaussianNoise(sd=1, length=0.5, points=np.arange(400) / 10)
    data = aq.Posterior(lambda t: t * np.ones(400), aq.Gaussian(), noise, truth=0).observed
    steps = (data[1:] - np.exp(-0.2) * data[:-1]) / np.sqrt(1 - np.exp(-0.4))
    assert stats.kstest(steps, "norm").pvalue > RARE


class Student(aq.Noise):
    def log_likelihood(self, observed, predicted, sd):
        return stats.t.logpdf(observed, 4, predicted, sd)


def test_an_own_noise_gives_all_that_the_same_one_of_ours_does():
    sd = aq.LogNormal(0.3, 2)
    own, ours = (posterior_with(kind(DATA, sd)) for kind in (Student, aq.StudentTNoise))
    draws = own.joint_prior.draw(np.random.default_rng(1), 3)
    probabilities = np.tile([0.05, 0.5, 0.99], (3, 1))

    def answers(posterior, theta):
        state, likelihood = posterior.target.state(theta), posterior.joint_likelihood
        yield state.log_density, 1e-12
        yield state.score, 1e-7
        yield likelihood.normal_scores(state.outputs, theta), 1e-3
        yield likelihood.precision(DATA - state.outputs, theta).diagonal, 1e-6
        yield likelihood.errors(2, np.exp(draws[:, -1]), draws, probabilities), 1e-3

    for theta in draws:
        for (one, error), (other, _) in zip(answers(own, theta), answers(ours, theta), strict=True):
            assert one == pytest.approx(other, rel=error, abs=error)
    made = aq.Posterior(lambda t: t * np.ones(300), aq.Gaussian(), Student(sd=2), truth=1).observed
    assert stats.kstest(made, stats.t(4, 1, 2).cdf).pvalue > RARE


def test_an_own_noise_with_no_constant_warns_and_one_that_sums_is_refused():
    class Bare(aq.Noise):
        def log_likelihood(self, observed, predicted, sd):
            return -np.abs(observed - predicted) / sd

    class Summed(aq.Noise):
        def log_likelihood(self, observed, predicted, sd):
            return -np.sum((observed - predicted) ** 2)

    assert "Bare integrates to 0.6 " in posterior_with(Bare(DATA, 0.3))._warnings()[0]
    with pytest.raises(aq.InputError, match=r"Summed\.log_likelihood must return a value for each"):
        posterior_with(Summed(DATA, 0.3))
    with pytest.raises(aq.InputError, match="write the method log_likelihood"):
        posterior_with(aq.Noise(DATA, 0.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": np.eye(3)}, "3 by 3, but there are 12"),
        ({"covariance": np.tri(COUNT)}, r"\[0, 1\] differs from \[1, 0\]"),
        ({"covariance": np.ones((COUNT, COUNT))}, "positive definite"),
        ({"covariance": np.ones(COUNT)}, r"has the shape \(12,\)"),
        ({"sd": 1, "length": 2}, r"observed\[0\] has none"),
        ({"sd": 1, "length": 2, "points": np.arange(COUNT) // 2}, "at one place"),
        ({"sd": 1, "length": 2, "points": [1, 2]}, "2 points, but is for 12"),
        ({"sd": 1, "discrepancy": 2}, r"must be \(sd, length\)"),
        ({"sd": 1, "length": -1}, "length"),
    ],
)
def test_mistakes_in_correlated_noise_are_named(options, message):
    with pytest.raises(aq.InputError, match=message):
        posterior_with(aq.GaussianNoise(DATA, **options))
