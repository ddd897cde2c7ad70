"""Problems that are built from objects, and from other libraries' objects."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import aquifer as aq

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
SITE = aq.Site(SQUARE, [aq.FixedHead(edges=[0, 2], head=[0, 1])])
POINTS = [(0.2, 0.3), (0.7, 0.6)]
MODEL = aq.Darcy(SITE, aq.Fourier(SITE, 2), POINTS, nodes=100)
NOISE = aq.GaussianNoise([0.3, 0.6], sd=0.1)


@pytest.mark.parametrize(("name", "file"), [("reference", None), ("valley", "data/valley.toml")])
@pytest.mark.slow
def test_objects_give_the_same_draws_as_the_file(name, file, pytestconfig, monkeypatch):
    script = pytestconfig.rootpath / f"scripts/examples/{name}_from_objects.py"
    code = script.read_text().split('"""')[-1]
    assert len([line for line in code.splitlines() if line.strip()]) < 20
    monkeypatch.chdir(pytestconfig.rootpath)
    monkeypatch.setitem(aq.Darcy.__init__.__kwdefaults__, "nodes", 100)
    posterior = runpy.run_path(str(script))["posterior"]
    sampler = (aq.Hmc if file else aq.Mala)(warmup=20)
    ours = aq.sample(posterior, sampler, chains=2, draws=20, predictions=aq.Predictions(solves=0))
    small = {"solver.nodes": 100, "predictions": {"solves": 0}}
    small["sampler"] = {"warmup": 20, "chains": 2, "draws": 20}
    theirs = aq.load(file, overrides=small).run()
    np.testing.assert_array_equal(ours.draws, theirs.draws)
    assert ours.estimates == theirs.estimates and ours.draws.std() > 0


def test_a_flow_is_solved_with_no_inverse_problem():
    """Recharge between two lakes makes a parabola, and leaves through them in equal halves."""
    lakes = [aq.FixedHead(edges=[edge], head=10, name=f"lake {edge}") for edge in (1, 3)]
    site = aq.Site(shapely.box(0, 0, 100, 400), lakes, recharge=0.01)
    flow = aq.solve(site, np.log(50), nodes=300)
    y = np.array([50.0, 200.0])
    assert flow.head(np.c_[[30, 60], y]) == pytest.approx(10 + 1e-4 * y * (400 - y), abs=1e-3)
    assert flow.discharge("lake 1") == pytest.approx(200, rel=1e-3)


def test_tables_and_polygons_stand_for_lists():
    hole = [(0.4, 0.4), (0.5, 0.4), (0.5, 0.5)]
    edge = [aq.FixedHead(edges=[0], head=0)]
    plain = aq.Site(SQUARE, edge, holes=[hole], wells=[aq.Well(0.8, 0.2, -1, name="a")])
    pumps = pd.DataFrame({"Easting": [0.8], "Northing": [0.2], "Rate": [-1], "name": ["a"]})
    other = aq.Site(shapely.Polygon(SQUARE, [hole]), edge, wells=pumps)
    table = pd.DataFrame({"x": [0.2, 0.7], "y": [0.3, 0.6], "head": [0.3, 0.6], "sd": [0.1, None]})
    first, second = (
        aq.Posterior(aq.Darcy(site, aq.Cosine(site, 2), points, nodes=100), aq.Gaussian(), noise)
        for site, points, noise in [
            (plain, POINTS, aq.GaussianNoise([0.3, 0.6], sd=[0.1, 0.2])),
            (other, table, aq.GaussianNoise(table, sd=0.2)),
        ]
    )
    assert second.log_density([1, -1]) == first.log_density([1, -1]) > -np.inf


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (stats.gamma(3), lambda t: stats.gamma(3).logpdf(t).sum()),
        (stats.norm([0, 1], 2), lambda t: stats.norm([0, 1], 2).logpdf(t).sum()),
        (
            [stats.beta(2, 3), aq.LogNormal(1, 2)],
            lambda t: stats.beta(2, 3).logpdf(t[0]) + stats.lognorm(np.log(2)).logpdf(t[1]),
        ),
        (stats.multivariate_normal([0, 1], [[2, 1], [1, 2]]), None),
    ],
)
def test_scipys_distributions_are_priors(prior, exact):
    posterior, theta = aq.Posterior(MODEL, prior, NOISE), np.array([0.4, 1.3])
    exact = exact or prior.logpdf
    likelihood = stats.norm(MODEL(theta), 0.1).logpdf([0.3, 0.6]).sum()
    assert posterior.log_density(theta) == pytest.approx(exact(theta) + likelihood)
    slopes = [(exact(theta + h) - exact(theta - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert posterior.prior.score(theta) == pytest.approx(slopes, rel=1e-5, abs=1e-7)
    assert np.isfinite([exact(draw) for draw in posterior.draw_prior(20, grid=8).theta]).all()


def test_an_experiment_shows_its_parts_and_they_can_be_put_together_again(pytestconfig):
    experiment = aq.load(pytestconfig.rootpath / "data/wells.toml", overrides={"solver.nodes": 100})
    model = aq.Darcy(experiment.site, experiment.field, experiment.points, nodes=100)
    again = aq.Posterior(model, experiment.prior, experiment.likelihood)
    theta = np.full(experiment.dimension, 0.3)
    assert again.log_density(theta) == experiment.log_density(theta)
    assert experiment.sampler == aq.Mala() and "rbf-fd" in repr(experiment)


def test_a_result_keeps_its_bounds_and_says_what_ran(result, tmp_path):
    result.save(tmp_path)
    np.testing.assert_array_equal(aq.load_result(tmp_path).bounds, [[-10, -10], [10, 10]])
    sampler = json.loads((tmp_path / "summary.json").read_text())["sampler"]
    assert sampler["kind"] == "mala" and 0 < sampler["delayed_acceptance"] <= 0.9


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: aq.Site(SQUARE, [{"edges": [0], "head": 1}]), "a FixedHead, a FixedFlux"),
        (lambda: aq.Site(shapely.Point(0, 0), []), "outline"),
        (lambda: aq.FixedHead(head=1), "one of edges, hole and region"),
        (lambda: aq.River(edges=[0], head=1, conductance=-1), "conductance"),
        (lambda: aq.Well(0, 0, rate="much"), "rate"),
        (lambda: aq.Gaussian(0, [1, -1]), r"sd\[1\] is -1"),
        (lambda: aq.Uniform(1, 0), "above the lower bound"),
        (lambda: aq.KarhunenLoeve(SQUARE, 4), "Site"),
        (lambda: aq.Darcy(SITE, aq.Fourier(SITE, 2), [(2, 2)]), "outside"),
        (lambda: aq.Darcy(SITE, aq.Fourier(SITE, 2), solver="fem"), "solver"),
        (lambda: aq.GaussianNoise([1, 2]), "give sd"),
        (lambda: aq.GaussianNoise([1, np.nan], sd=1), "observed"),
        (lambda: aq.GaussianNoise(pd.DataFrame({"depth": [1]}), sd=1), "head"),
        (lambda: aq.Posterior(MODEL, aq.Gaussian([0, 0, 0]), NOISE), "3 numbers, but the model"),
        (lambda: aq.Posterior(MODEL, stats.poisson(2), NOISE), "continuous"),
        (lambda: aq.Posterior(MODEL, aq.Gaussian(), aq.GaussianNoise([1], sd=1)), "2 predictions"),
        (lambda: aq.Posterior(MODEL, aq.Gaussian(), aq.GaussianNoise(sd=1)), "truth"),
        (lambda: aq.Posterior(MODEL, NOISE, aq.Gaussian()), "prior"),
        (lambda: aq.sample(MODEL), "a Posterior"),
        (lambda: aq.sample(aq.Posterior(MODEL, aq.Gaussian(), NOISE), "gibbs"), "'mala'"),
        (lambda: aq.sample(aq.Posterior(MODEL, aq.Gaussian(), NOISE), draws=1.5), "draws"),
    ],
)
def test_mistakes_are_explained(slip, message):
    with pytest.raises(aq.InputError, match=message):
        slip()
