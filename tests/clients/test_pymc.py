import numpy as np
import pymc as pm
import pytest
from scipy.stats import norm

from stein_cf import estimate

SAMPLING = {"draws": 400, "tune": 400, "chains": 2, "cores": 1, "progressbar": False}


def test_a_trace_with_its_model(conjugate, assert_right):
    y, counts, exact = conjugate
    with pm.Model() as model:
        precision = pm.Gamma("precision", 3, 2)
        pm.Normal("y", 0, pm.Deterministic("sigma", precision**-0.5), observed=y)
        shares = pm.Dirichlet("shares", np.full(3, 2.0))
        pm.Multinomial("counts", counts.sum(), shares, observed=counts)
        pm.Uniform("below", 0, shares[0])
        trace = pm.sample(**SAMPLING, random_seed=1, idata_kwargs={"include_transformed": True})
    assert_right(estimate(None, trace, model), exact)
    product = estimate(lambda draw: draw["precision"] * draw["shares"][2], trace, model)
    assert product.mean == pytest.approx(exact["precision"] * exact["shares"][2], rel=3e-3)

    with pm.Model() as other:
        pm.Normal("mu")
    with pytest.raises(ValueError, match="no draws of mu"):
        estimate(None, trace, other)
    with pytest.raises(ValueError, match="a PyMC model"):
        estimate(None, trace)


def test_a_discrete_parameter_is_an_integrand_without_a_score(assert_right):
    with pm.Model() as model:
        switch = pm.Bernoulli("switch", 0.3)
        pm.Normal("y", pm.Normal("mu", switch, 1), 1, observed=1.5)
        trace = pm.sample(**SAMPLING, random_seed=2)
    odds = 0.3 * norm.pdf(1.5, 1, np.sqrt(2)) / (0.7 * norm.pdf(1.5, 0, np.sqrt(2)))
    chance = odds / (1 + odds)
    assert_right(estimate(None, trace, model), {"switch": chance, "mu": (chance + 1.5) / 2}, 0.3)


def test_a_centred_funnel_warns():
    with pm.Model() as model:
        theta = pm.Normal("theta", 0, pm.HalfCauchy("tau", 5), shape=8)
        pm.Normal("y", theta, 15, observed=np.linspace(-8, 8, 8))
        trace = pm.sample(**SAMPLING, random_seed=3)
    found = {each.kind for each in estimate(None, trace, model).warnings}
    assert ("divergences" in found) == bool(trace.sample_stats["diverging"].any()) and found


def test_an_angle_keeps_its_bounds(assert_right):
    with pm.Model() as model:
        pm.VonMises("angle", 2.0, 1.0)
        # NUTS would go round and round the circle.
        trace = pm.sample(**SAMPLING, step=pm.Metropolis(), random_seed=4)
    angles = np.linspace(-np.pi, np.pi, 200_001)
    angle = np.average(angles, weights=np.exp(np.cos(angles - 2)))
    assert_right(estimate(None, trace, model), {"angle": angle})


def test_a_variable_with_no_transform_keeps_its_bound(assert_right):
    with pm.Model() as model:
        pm.HalfNormal("size", 1, default_transform=None)
        trace = pm.sample(**SAMPLING, random_seed=4)
    assert_right(estimate(None, trace, model), {"size": np.sqrt(2 / np.pi)}, gain=1)
