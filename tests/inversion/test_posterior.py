import autograd
import numpy as np
import pytest
from oracles.chance import ERRORS
from scipy import stats

import aquifer

pytestmark = pytest.mark.usefixtures("unassessed")

KINDS = ("collocation", "probabilistic")


def shared_problem(reference, dimension, **overrides):
    file = reference / f"observations_d{dimension}.csv"
    table = np.genfromtxt(reference / "posterior_means.csv", delimiter=",", names=True)
    settings = {"field.dimension": dimension, "observations.file": file, **overrides}
    settings["predictions"] = {"grid": 8, "solves": 20}
    return aquifer.load(overrides=settings), table[table["dimension"] == dimension]


@pytest.mark.parametrize("kind", KINDS)
def test_gradient_matches_finite_differences(kind):
    experiment = aquifer.load(overrides={"field.dimension": 7, "solver.kind": kind})
    for theta in np.random.default_rng(0).uniform(-1, 1, (3, 7)) * [[0.5], [1], [2]]:
        steps = 2e-3 * np.eye(7)
        values = [[experiment.log_density(theta + k * h) for k in (-2, -1, 1, 2)] for h in steps]
        differences = np.array(values) @ [1, -8, 8, -1] / 24e-3
        error = autograd.grad(experiment.log_density)(theta) - differences
        assert np.linalg.norm(error) <= 1e-6 * np.linalg.norm(differences)


@pytest.mark.parametrize("kind", KINDS)
def test_density_is_the_prior_times_a_gaussian_that_counts_the_solvers_covariance(kind):
    overrides = {"solver.kind": kind, "solver.nodes": 121, "observations.noise": 0.01}
    experiment, theta = aquifer.load(overrides=overrides), [1.5, 0.5]
    solution = experiment.solve(theta)
    assert (solution.covariance is None) == (kind == "collocation")
    covariance = 1e-4 * np.eye(36) + (0 if kind == "collocation" else solution.covariance)
    exact = stats.multivariate_normal(solution.heads, covariance).logpdf(experiment.observed)
    assert experiment.log_density(theta) == pytest.approx(exact - np.log(400))


def test_heads_have_a_jacobian_and_follow_the_files_order(tmp_path, forward):
    (tmp_path / "wells.csv").write_text(f"x,y,head\n{6 / 7},{2 / 7},0\n{1 / 7},{1 / 7},0\n")
    experiment = aquifer.load(overrides={"observations.file": tmp_path / "wells.csv"})
    assert experiment.heads([1, 1]) == pytest.approx(forward["near"][2, 4:][[31, 0]], abs=1e-4)
    theta, step = np.ones(2), np.array([1e-5, 0])
    difference = (experiment.heads(theta + step) - experiment.heads(theta - step)) / 2e-5
    assert autograd.jacobian(experiment.heads)(theta)[:, 0] == pytest.approx(difference, abs=1e-7)


def test_outside_the_box_and_bad_theta():
    experiment = aquifer.load()
    value, gradient = autograd.value_and_grad(experiment.log_density)(np.array([10.1, 0]))
    assert value == -np.inf and not gradient.any()
    for theta in ([1, 2, 3], [np.nan, 0], "ab", 1.0):
        with pytest.raises(aquifer.InputError, match="theta must"):
            experiment.heads(theta)


def test_synthetic_data_come_from_a_finer_solve_and_the_seed(forward):
    quiet = aquifer.load(overrides={"observations.noise": 1e-9, "solver.nodes": 100})
    assert quiet.observed == pytest.approx(forward["near"][2, 4:], abs=1e-5)
    first, again, other = (aquifer.load(overrides={"seed": seed}).observed for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert 0.06 < np.std(first - other) < 0.22


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.slow
def test_quadrature_matches_the_reference(reference, dimension):
    experiment, exact = shared_problem(reference, dimension)
    moments = experiment.quadrature(tolerance=3e-3)
    assert moments.mean == pytest.approx(exact["mean"], abs=3e-3)  # The solver moves it by 2e-3.
    assert moments.sd == pytest.approx(exact["sd"], abs=3e-3)


@pytest.mark.parametrize(("dimension", "kind"), [(1, "mala"), (2, "mala"), (1, "emcee")])
@pytest.mark.slow
def test_samplers_match_the_reference(reference, dimension, kind):
    sampler = {"sampler.kind": kind, "sampler.draws": 300, "sampler.warmup": 120}
    experiment, exact = shared_problem(reference, dimension, **sampler, **{"solver.nodes": 400})
    result = experiment.run()
    for row, truth in zip(result.variances.values(), exact, strict=True):
        # A few percent of the variance is in tails that so short a run may miss, errors and all.
        exact_variance = truth["sd"] ** 2
        assert abs(row["mean"] - exact_variance) < ERRORS * row["stderr"] + 0.04 * exact_variance
    for row, truth in zip(result.estimates.values(), exact, strict=True):
        assert abs(row["mc_mean"] - truth["mean"]) < ERRORS * row["mc_stderr"] < 0.6
        assert abs(row["mean"] - truth["mean"]) < ERRORS * row["stderr"] + 2 * truth["uncertainty"]


def test_a_coarse_solver_and_a_bad_fit_are_reported(reference, quick):
    coarse = {**quick, "solver.nodes": 64, "observations.noise": 0.02}
    warnings = " ".join(shared_problem(reference, 3, **coarse)[0].run(workers=1).warnings)
    assert "Raise solver.nodes from 64" in warnings
    assert "does not fit the data" in warnings
