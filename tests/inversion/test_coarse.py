"""The batched solver, against the model that it stands in for."""

import numpy as np
import pytest

import aquifer as aq
from aquifer.forward.model import linearise, predict_or_nan

BOX = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
POINTS = [(200, 150), (600, 100), (900, 300), (400, 500)]


def model_of(**layer):
    river = aq.River(
        edges=[1], head=aq.Gaussian(16, 0.2), conductance=aq.LogNormal(2, 1.3), name="r"
    )
    boundaries = [aq.FixedHead(edges=[3], head=aq.Gaussian(20, 0.2), name="lake"), river]
    wells = [aq.Well(500, 300, rate=aq.Gaussian(-200, 20))]
    if layer:
        boundaries.append(aq.Drain(line=[(300, 50), (800, 550)], head=18.5, conductance=0.5))
    site = aq.Site(BOX, boundaries, wells=wells, recharge=aq.LogNormal(1e-3, 1.2), **layer)
    field = aq.KarhunenLoeve(site, 3, variance=0.05, mean=3 if layer else 6)
    return aq.Darcy(site, field, POINTS, discharges=["lake", "r"], permeabilities=[(100, 100)])


@pytest.mark.parametrize("layer", [{}, {"bottom": 0.0}], ids=["linear", "frozen"])
def test_the_coarse_model_is_near_the_true_one_and_has_its_own_exact_gradient(layer):
    model, rng = model_of(**layer).rough(150), np.random.default_rng(0)
    prior = aq.Posterior(model, aq.Gaussian(), aq.GaussianNoise(np.zeros(7), 1)).joint_prior
    thetas = prior.draw(rng, 5)
    coarse = model.stand_in(150, lambda rough: thetas[0])
    values, _, pullback = coarse.evaluate(thetas)
    for theta, row in list(zip(thetas, values, strict=True))[: 1 if layer else None]:
        assert row == pytest.approx(model(theta), rel=1e-3, abs=2e-3)

    weights, step = rng.normal(size=values.shape), 1e-4 * rng.normal(size=thetas.shape)
    rises = coarse.evaluate(thetas + step).values - coarse.evaluate(thetas - step).values
    slopes = np.sum(pullback(weights) * step, axis=1)
    assert slopes == pytest.approx(np.sum(weights * rises, axis=1) / 2, rel=1e-3, abs=1e-4)


def test_a_jacobian_by_adjoints_is_that_of_differences():
    model = model_of().rough(150)
    theta = np.r_[0.3, -0.2, 0.1, [each.prior.typical[0] for each in model.unknowns]]
    steps = 1e-5 * np.eye(len(theta))
    rises = [predict_or_nan(model, theta + e) - predict_or_nan(model, theta - e) for e in steps]
    sd = np.full(len(theta), 2.0)
    for each in model, model.stand_in(150, lambda rough: theta):
        found = linearise(each, theta, sd)
        np.testing.assert_allclose(found[1], np.array(rises) / 1e-5, rtol=0.02, atol=0.2)
    np.testing.assert_allclose(linearise(model, theta, sd)[1], np.array(rises) / 1e-5, atol=1e-4)
