import numpy as np
import pytest
from oracles.chance import ERRORS, RARE
from scipy import stats

import aquifer
from aquifer.priors.unknowns import as_distribution

pytestmark = pytest.mark.usefixtures("unassessed")

COVARIANCE = [[1, 0.6], [0.6, 2]]
MEAN, SD = np.array([0.5, 1]), np.array([1, 1.5])
# Settings, and scipy's version of the same distribution.
CASES = {
    "uniform": ({"bounds": [[0, -1], [2, 1.5]]}, stats.uniform([0, -1], [2, 2.5])),
    "gaussian": ({"mean": MEAN, "sd": SD}, stats.norm(MEAN, SD)),
    "gaussian full": ({"covariance": COVARIANCE}, stats.multivariate_normal([0, 0], COVARIANCE)),
    "truncated-gaussian": (
        {"mean": MEAN, "sd": SD, "bounds": [[0.5, -np.inf], [np.inf, 1.5]]},
        stats.truncnorm([0, -np.inf], [np.inf, 1 / 3], MEAN, SD),
    ),
    "student-t": (
        {"mean": MEAN, "sd": SD, "degrees": [6, 8]},
        stats.t([6, 8], MEAN, SD * np.sqrt([4 / 6, 6 / 8])),
    ),
}


def load(case, **more):
    prior = {"kind": case.split()[0], **CASES[case][0]}
    return aquifer.load(overrides={"prior": prior, "solver.nodes": 144, **more})


@pytest.mark.parametrize("case", CASES)
def test_density_and_draws_match_scipy(case):
    experiment, exact, theta = load(case), CASES[case][1], [1.2, 0.3]
    likelihood = stats.norm(experiment.heads(theta), 0.1).logpdf(experiment.observed).sum()
    assert experiment.log_density(theta) - likelihood == pytest.approx(np.sum(exact.logpdf(theta)))
    ours = experiment.draw_prior(600).theta
    theirs = exact.rvs(5000 if "full" in case else (5000, 2), random_state=np.random.default_rng(0))
    for direction in ([1, 0], [0, 1], [1, -1]):
        assert stats.ks_2samp(ours @ direction, theirs @ direction).pvalue > RARE


@pytest.mark.parametrize("case", CASES)
def test_a_run_agrees_with_quadrature(case):
    experiment = load(
        case,
        **{"sampler.draws": 200, "sampler.warmup": 100, "predictions": {"grid": 8, "solves": 20}},
    )
    exact, result = experiment.quadrature(workers=1), experiment.run(workers=1)
    for row, mean in zip(result.estimates.values(), exact.mean, strict=True):
        miss = abs(row["mean"] - row["correction"] - mean)  # Quadrature has the same solver.
        bias = row["mc_stderr"] / 10  # The fit's, which a tiny standard error can leave out.
        assert miss < ERRORS * row["sampling_error"] + exact.error + bias
        assert row["sampling_error"] < row["mc_stderr"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"prior.bounds": [1, -1]}, r"\[lower, upper\]"),
        ({"prior.bounds": [0, np.inf]}, "must be finite"),
        ({"prior.kind": "gaussian", "prior.sd": [1, 2, 3]}, "prior.sd has 3 values"),
        ({"prior.kind": "gaussian", "prior.covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"prior.kind": "gaussian", "prior.covariance": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"prior.kind": "gaussian", "prior.covariance": [[1, 0], [1]]}, "2 rows of 2"),
        ({"field": {"basis": "pilot-points", "points": [[0.5, 0.5]] * 2}}, "too close"),
        ({"field": {"basis": "zones", "zones": [[[2, 2], [3, 2], [2, 3]]]}}, "zone 1 is outside"),
        ({"field": {"basis": "zones", "zones": [[[0, 0], [1, 1], [1, 0], [0, 1]]]}}, "no simple"),
        (
            {"field": {"basis": "zones", "zones": [[[0, 0], [1, 0], [0, 1]]], "transition": 0.05}},
            "raise solver.nodes to 2",
        ),
        (
            {"field": {"basis": "karhunen-loeve", "covariance": "gaussian", "dimension": 400}},
            "modes above rounding error",
        ),
    ],
)
def test_mistakes_are_explained(overrides, message):
    with pytest.raises(aquifer.InputError, match=message):
        aquifer.load(overrides=overrides)


def test_a_key_left_over_from_another_prior_is_reported():
    (warning,) = load("gaussian", **{"prior.bounds": [-1, 1]}).draw_prior(20).warnings
    assert "prior.bounds was ignored" in warning


@pytest.mark.parametrize(
    ("given", "bounds"),
    [
        (stats.pearson3(2), (-1, np.inf)),
        (stats.pearson3(-0.5, loc=3, scale=2), (-np.inf, 11)),
        (stats.vonmises(1, loc=1), (1 - np.pi, 1 + np.pi)),
        (stats.gamma(2), (0, np.inf)),
        *(
            (each, (-np.inf, np.inf))
            for each in (
                stats.t(3),
                stats.gumbel_r(),
                stats.skewnorm(9),
                stats.gennorm(8),
                stats.laplace(),
            )
        ),
    ],
)
def test_a_bound_that_scipy_does_not_report_is_found(given, bounds):
    assert np.ravel(as_distribution(given).support) == pytest.approx(bounds, abs=1e-9)


@pytest.mark.parametrize(
    "bounds", [(-np.inf, np.inf), (0, 3), (90, np.inf), (-80, -79), (1, 1.001)]
)
def test_a_truncated_gaussian_is_normalised_however_far_out_it_is_cut(bounds):
    prior = aquifer.TruncatedGaussian(1, 2, *bounds)
    exact = stats.truncnorm(*(np.subtract(bounds, 1) / 2), 1, 2)
    assert prior.log_density(np.array([exact.median()])) == pytest.approx(
        exact.logpdf(exact.median())
    )
