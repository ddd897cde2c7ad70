import gstools
import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from scipy import stats

import aquifer as aq
from aquifer._support.hashing import object_hash

SITE = aq.load().site
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (6, 2))
V, L = aq.LogNormal(1, 2), aq.LogNormal(0.4, 1.6)


@pytest.fixture(scope="module")
def learnt():
    return aq.KarhunenLoeve(SITE, 60, variance=V, lengths=L, smoothness=2.5)


@pytest.fixture(scope="module")
def posteriors():
    lengths = [aq.Uniform(0.2, 0.8), L]
    fields = [
        aq.KarhunenLoeve(SITE, 4, variance=V, lengths=lengths, mean=aq.Gaussian(0, 1)),
        aq.Facies(SITE, 4, facies=[-1, aq.Gaussian(0, 1), aq.Uniform(0, 1)], lengths=L),
    ]
    models = [aq.Darcy(SITE, f, POINTS, permeabilities=POINTS[:2], nodes=100) for f in fields]
    return [aq.Posterior(m, aq.Gaussian(), aq.GaussianNoise(np.ones(8) / 2, 0.3)) for m in models]


def covariance(field, further=()):
    columns = np.array([field.log_kappa(POINTS, [*e, *further]) for e in np.eye(field.dimension)])
    return columns.T @ columns


@pytest.mark.parametrize(("variance", "length"), [(1, 0.4), (3, 0.25), (0.2, 1.3)])
def test_learnt_values_give_the_matern_covariance_that_they_state(learnt, variance, length):
    t = np.sqrt(5) * np.linalg.norm(POINTS[:, None] - POINTS, axis=-1) / length
    found = covariance(learnt, np.log([variance, length])) / variance
    assert found == pytest.approx((1 + t + t**2 / 3) * np.exp(-t), abs=0.02)


@given(st.integers(0, 999))
def test_gradients_and_the_centred_move_agree_with_fresh_solves(posteriors, seed):
    rng = np.random.default_rng(seed)
    for posterior in posteriors:
        target = posterior.target
        theta = 0.8 * posterior.joint_prior.draw(rng, 1)[0] + 0.2 * posterior.joint_prior.typical
        state, way = target.state(theta), 1e-5 * rng.normal(size=len(theta))
        rise = (target.value(theta + way) - target.value(theta - way)) / 2
        assert state.score @ way == pytest.approx(rise, rel=1e-4, abs=1e-9)
        moved = target.free_move(rng, state)
        fresh = target.state(moved.position)
        assert fresh.outputs == pytest.approx(state.outputs)
        assert [moved.log_density, *moved.score] == pytest.approx(
            [fresh.log_density, *fresh.score], abs=1e-6
        )


def test_the_centred_move_leaves_the_prior_as_it_is(posteriors):
    """The likelihood has no say in the move, so any state of the right position will do."""
    rng = np.random.default_rng(0)
    prior, target = posteriors[0].joint_prior, posteriors[0].target
    before = prior.draw(rng, 800)
    state = target.state(before[0])
    after = np.array(
        [target.free_move(rng, type(state)(x, 0.0, state.score)).position for x in before]
    )
    assert np.mean(np.any(after != before, axis=1)) > 0.4
    for power in (1, 2):
        changes = np.delete(after**power - before**power, 4, axis=1)  # The mean does not move.
        assert np.all(np.abs(changes.mean(axis=0)) < ERRORS * stats.sem(changes))


@pytest.mark.slow
def test_a_variance_and_a_length_are_learnt_as_the_marginal_likelihood_says(unassessed):
    """The head is too noisy to count. So given those two, the data are Gaussian."""
    rng = np.random.default_rng(1)
    places = rng.uniform(size=(12, 2))
    field = aq.KarhunenLoeve(SITE, 8, variance=V, lengths=L)
    measured = field.log_kappa(places, [*rng.normal(size=8), 1.0, -0.4]) + rng.normal(0, 0.1, 12)
    model = aq.Darcy(SITE, field, POINTS[:1], permeabilities=places, nodes=64)
    noises = [aq.GaussianNoise([0.5], 1e3), aq.GaussianNoise(measured, 0.1)]
    posterior = aq.Posterior(model, aq.Gaussian(), noises)
    result = aq.sample(posterior, "mala", chains=2, draws=600, predictions=aq.Predictions(solves=0))

    at, steps = field.at(places), np.linspace(-4.5, 4.5, 19)
    grid = np.array([[a, b] for a in steps for b in steps])
    values = [0, np.log(0.4)] + grid * np.log([2, 1.6])
    logs = -np.sum(grid**2, axis=1) / 2
    for number, further in enumerate(values):
        columns = np.array([at(np.r_[unit, further]) for unit in np.eye(8)])
        marginal = stats.multivariate_normal(cov=columns.T @ columns + 0.01 * np.eye(12))
        logs[number] += marginal.logpdf(measured)
    exact = np.average(values, axis=0, weights=np.exp(logs))
    for name, mean in zip(("log_variance", "log_length"), exact, strict=True):
        row = result.estimates[name]
        assert abs(row["mc_mean"] - mean) < ERRORS * row["mc_stderr"] < 0.7 * row["sd"]
        assert abs(row["mean"] - mean) < ERRORS * row["stderr"] + 0.005


def test_facies_take_their_values_in_their_proportions():
    field = aq.Facies(SITE, 10, facies=[-2, 0, 3], proportions=[0.2, 0.5, 0.3], transition=0.01)
    at = field.at(POINTS[:1])
    values = np.ravel([at(theta) for theta in np.random.default_rng(0).normal(size=(3000, 10))])
    shares = [np.mean(np.abs(values - each) < 0.5) for each in (-2, 0, 3)]
    assert shares == pytest.approx([0.2, 0.5, 0.3], abs=0.06)


def test_a_gstools_model_gives_its_own_covariance_and_its_own_kriging():
    model = gstools.Rational(dim=2, var=2, len_scale=[0.7, 0.4], angles=0.5, alpha=2)
    lags = (POINTS[:, None] - POINTS).reshape(-1, 2).T
    found = covariance(aq.KarhunenLoeve(SITE, 60, covariance=model))
    assert found.ravel() == pytest.approx(model.cov_spatial(lags), abs=0.01)
    values = [1.0, -2.0, 0.5]
    kriged = gstools.krige.Simple(model, POINTS[:3].T, values)(POINTS.T, return_var=False)
    field = aq.PilotPoints(SITE, points=POINTS[:3], covariance=model)
    assert field.log_kappa(POINTS, values) == pytest.approx(kriged, abs=1e-8)
    rough = gstools.Exponential(dim=2, nugget=0.1)
    assert "nugget" in aq.PilotPoints(SITE, 2, covariance=rough).warnings[0]


@pytest.mark.slow
def test_an_experiment_with_a_model_and_learnt_values_is_stored_and_repeats(quick, tmp_path):
    (tmp_path / "m.py").write_text("import gstools\nmodel = gstools.Rational(dim=2, len_scale=0.3)")
    field = {"basis": "karhunen-loeve", "dimension": 3, "variance": {"median": 1, "factor": 2}}
    settings = quick | {"field": field | {"covariance": f"{tmp_path}/m.py:model"}}
    first = aq.load(overrides=settings | {"sampler.kind": "nuts", "sampler.doublings": 2})
    result = first.run(out=tmp_path / "run")
    assert "variance" in result.predictions["unknown"] and result.summary["prior"]["variance_kept"]
    (tmp_path / "m.py").unlink()
    given = field | {"covariance": gstools.Rational(dim=2, len_scale=0.3)}
    theta = result.draws[0, -1]
    for again in (
        aq.load(tmp_path / "run/experiment.toml"),
        aq.load(overrides=quick | {"field": given}),
    ):
        assert again.log_density(theta) == pytest.approx(first.log_density(theta))


def test_fields_that_differ_only_in_their_priors_hash_differently():
    lengths = (0.4, L, aq.LogNormal(0.4, 3), [L, 0.4], [0.4, L])
    assert len({object_hash(aq.KarhunenLoeve(SITE, 2, lengths=each)) for each in lengths}) == 5


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: aq.KarhunenLoeve(SITE, 2, variance=aq.Gaussian(1, 1)), "must be positive"),
        (lambda: aq.PilotPoints(SITE, 2, lengths=L), "cannot be learnt"),
        (lambda: aq.Facies(SITE, 2, proportions=[0.5, 0.6]), "sum to 1"),
        (lambda: aq.Facies(SITE, 2, facies=[0, 1, 2], proportions=[0.5, 0.5]), "3 facies"),
        (lambda: aq.Facies(SITE, 2, covariance=gstools.Gaussian(dim=3)), "dim=2"),
        (lambda: aq.KarhunenLoeve(SITE, 2, covariance="spherical"), "GSTools"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(aq.InputError, match=words):
        make()
