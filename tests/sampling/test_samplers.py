from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from oracles.chance import ERRORS
from scipy import stats

import stein_cf
from aquifer._support.workers import parallel_map
from aquifer.base import InputError, SolveError
from aquifer.sampling.chains import Chains, Job
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.quadrature import integrate
from aquifer.sampling.samplers.choice import SAMPLERS
from aquifer.sampling.target import Evaluation, Target, autograd_density

pytestmark = pytest.mark.usefixtures("unassessed")

# The others need a posterior, whose prior and model they can tell apart.
FOR_ANY_DENSITY = ("mala", "hmc", "plain-mala", "nuts", "pcn", "emcee")
COVARIANCE = np.array([[4.0, 0.09], [0.09, 0.0025]])
PRECISION = np.linalg.inv(COVARIANCE)


def with_score(log_density, score):
    """By hand, since autograd would take most of these tests' time."""

    def evaluate(x):
        value = log_density(x)
        return Evaluation(value, np.array([value]), lambda: score(x))

    return evaluate


def boxed(log_density, dimension, lower, upper, score=None):
    def draw(rng, count):
        return rng.uniform(lower, upper, (count, dimension))

    evaluate = with_score(log_density, score) if score else autograd_density(log_density)
    return Target(evaluate, np.full(dimension, lower), np.full(dimension, upper), draw)


def sample(kind, target, draws, seed=0):
    with parallel_map(1) as map_tasks:
        warmup = {"nuts": 100, "hmc": 100, "plain-mala": 600}.get(kind, 200)
        draws = draws // 3 if kind in ("nuts", "hmc") else draws
        job = Job(np.random.default_rng(seed), map_tasks)
        extend = SAMPLERS[kind](warmup=warmup).warm_up(target, 4, job)
        first, whole = extend(draws // 2), extend(draws)
    assert whole.draws.shape[1] == draws
    np.testing.assert_array_equal(first.draws, whole.draws[:, : draws // 2])
    return whole


def assert_means(f, chains, exact):
    result = stein_cf.estimate(f, chains.draws, chains.scores, method="mc")
    assert np.all(np.abs(result.mean - exact) < ERRORS * result.stderr)


@pytest.mark.parametrize("kind", FOR_ANY_DENSITY)
@pytest.mark.slow
def test_badly_scaled_correlated_gaussian(kind):
    target = boxed(lambda x: -x @ PRECISION @ x / 2, 2, -12.0, 12.0, lambda x: -PRECISION @ x)
    chains = sample(kind, target, 1200)
    x, y = chains.draws[..., :1], chains.draws[..., 1:]
    assert_means(np.dstack([x, y, x * x, x * y, y * y]), chains, [0, 0, 4, 0.09, 0.0025])
    np.testing.assert_allclose(chains.scores, -chains.draws @ PRECISION, atol=1e-9)
    diagnostics = diagnose(chains, ["a", "b"])
    assert not diagnostics.warnings and diagnostics.ess.min() > 300


@pytest.mark.parametrize("kind", FOR_ANY_DENSITY)
def test_mode_on_a_bound_with_no_evaluation_outside(kind):
    def log_density(x):
        assert 0 <= x[0] <= 3
        return -(x[0] ** 2) / 2

    chains = sample(kind, boxed(log_density, 1, 0.0, 3.0, np.negative), 1500)
    exact = stats.truncnorm(0, 3)
    assert_means(chains.draws < exact.ppf([0.1, 0.5, 0.9]), chains, [0.1, 0.5, 0.9])
    moved = np.diff(chains.draws[..., 0], axis=1) != 0
    np.testing.assert_array_equal(chains.accepted[:, 1:], moved)


@pytest.mark.parametrize("kind", FOR_ANY_DENSITY)
def test_half_lines_and_a_heavy_tail(kind):
    exact = [stats.gamma(3), stats.t(8), stats.weibull_max(1)]

    def log_density(x):
        return 2 * np.log(x[0]) - x[0] - 4.5 * np.log1p(x[1] ** 2 / 8) + x[2]

    def score(x):
        return np.array([2 / x[0] - 1, -9 * x[1] / (8 + x[1] ** 2), 1])

    def draw(rng, count):
        return np.column_stack([2 * each.rvs(count, random_state=rng) for each in exact])

    bounds = np.array([each.support() for each in exact]).T
    # pCN's Gaussian reference fits these badly, so its chains need longer to show their own error.
    draws = 8000 if kind == "pcn" else 1500
    chains = sample(kind, Target(with_score(log_density, score), *bounds, draw), draws)
    for share in (0.1, 0.5, 0.9):
        assert_means(chains.draws < [each.ppf(share) for each in exact], chains, share)
    assert chains.scores[..., 0] == pytest.approx(2 / chains.draws[..., 0] - 1)


def test_the_default_weighs_two_distant_peaks():
    def log_density(x):
        return anp.logaddexp(-anp.sum((x - 4) ** 2) * 2, np.log(3) - anp.sum((x + 4) ** 2) * 2)

    chains = sample("mala", boxed(log_density, 2, -10.0, 10.0), 1000)
    assert_means(chains.draws > 0, chains, 0.25)
    assert not diagnose(chains, ["a", "b"]).warnings


@pytest.mark.parametrize("kind", ["mala", "nuts", "pcn"])
def test_steps_do_not_shrink_on_a_gaussian_in_forty_dimensions(kind):
    axes, sd = (
        stats.ortho_group.rvs(40, random_state=np.random.default_rng(0)),
        np.geomspace(0.02, 1, 40),
    )
    bounds = np.full((2, 40), np.inf) * [[-1], [1]]
    target = Target(
        with_score(
            lambda x: -np.sum((x @ axes / sd) ** 2) / 2, lambda x: -axes @ (x @ axes / sd**2)
        ),
        *bounds,
        lambda rng, count: rng.normal(size=(count, 40)),
    )
    chains = sample(kind, target, 450)
    assert_means(np.mean((chains.draws @ axes / sd) ** 2, axis=-1), chains, 1)
    assert diagnose(chains, [""] * 40).ess.min() > 400


@pytest.mark.parametrize("kind", FOR_ANY_DENSITY)
def test_failed_solves_are_rejected_counted_and_reported(kind):
    def log_density(x):
        if x[0] > 1:
            raise SolveError("singular")
        return -(x[0] ** 2) / 2 + (np.nan if x[0] < -1 else 0)

    chains = sample(kind, boxed(log_density, 1, -3.0, 3.0, np.negative), 300)
    assert np.abs(chains.draws).max() <= 1
    assert 0 < chains.failures < chains.evaluations
    assert any(f"{chains.failures} of" in text for text in diagnose(chains, ["a"]).warnings)


def test_a_start_is_found_though_most_of_the_prior_fails():
    target = boxed(lambda x: -(x[0] ** 2) if x[0] < 0.06 else np.nan, 1, 0.0, 1.0, lambda x: -2 * x)
    rng = np.random.default_rng(0)
    assert all(target.start(rng).position < 0.06 for _ in range(20))


def test_a_density_that_always_fails_is_explained():
    with pytest.raises(InputError, match="could not be evaluated"):
        sample("mala", boxed(lambda x: x[0] * np.nan, 1, 0.0, 1.0), 20)


def test_stuck_and_unmixed_chains_are_reported():
    draws = np.random.default_rng(2).normal(size=(4, 500, 1))
    good = Chains(draws, -draws, draws[..., 0], np.ones((4, 500), bool), 2000, 0, 0, draws, 1)

    def warnings(changed):
        return " ".join(diagnose(replace(good, draws=changed), ["a"]).warnings)

    stuck, paused = draws.copy(), draws.copy()
    stuck[2], paused[1, 100:220] = 0.3, 0.3
    assert warnings(draws) == warnings(draws[:1]) == ""
    assert "Chain 2 is stuck" in warnings(stuck)
    assert "Chain 0 is stuck" in warnings(0 * draws)
    assert "Chain 1 stayed at one point for 120" in warnings(paused)
    assert "not mixed" in warnings(draws + np.arange(4)[:, None, None])
    assert "diverged" in diagnose(replace(good, divergences=30), ["a"]).warnings[0]
    assert "worth only" in warnings(draws[:, :20])


@pytest.mark.parametrize(
    ("centre", "width"), [([9.5], [2]), ([1, -10], [1e-3, 0.5]), ([0, 3, -9], [1, 0.2, 4])]
)
def test_quadrature_matches_truncated_normals(centre, width):
    centre, width = np.array(centre, float), np.array(width, float)
    target = boxed(lambda x: -anp.sum(((x - centre) / width) ** 2) / 2, len(centre), -10.0, 10.0)
    with parallel_map(1) as map_tasks:
        moments = integrate(target, 1e-4, map_tasks)
    exact = stats.truncnorm((-10 - centre) / width, (10 - centre) / width, centre, width)
    assert moments.mean == pytest.approx(exact.mean(), abs=1e-4)
    assert moments.sd == pytest.approx(exact.std(), rel=1e-2)
    assert not moments.warnings


def test_quadrature_admits_when_it_has_not_converged():
    with parallel_map(1) as map_tasks:
        moments = integrate(boxed(lambda x: -anp.abs(x[0] - 1), 1, -10.0, 10.0), 1e-12, map_tasks)
    assert "more than the tolerance" in moments.warnings[0]
