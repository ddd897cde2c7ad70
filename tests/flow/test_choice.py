"""Which solver is chosen, and the protocol that they all follow."""

import numpy as np
import pytest
from oracles.site_cases import L_SHAPE, SQUARE

import aquifer as aq
from aquifer.site.site import Forcing

ENDS = [aq.FixedHead(edges=[3], head=0, name="west"), aq.FixedHead(edges=[1], head=1)]
POINTS = np.array([[0.25, 0.4], [0.4, 0.3]])


def model(outline=SQUARE, boundaries=ENDS, site=None, mean=0.0, **options):
    site = aq.Site(outline, boundaries, **site or {})
    return aq.Darcy(site, aq.Fourier(site, 2, mean=mean), POINTS, **{"nodes": 144} | options)


@pytest.mark.parametrize(
    "change",
    [
        {"outline": L_SHAPE},
        {"outline": SQUARE * [30, 1]},
        {"boundaries": ENDS[:1]},
        {"boundaries": [ENDS[0], aq.River(edges=[1], head=1, conductance=3)]},
        {"boundaries": [ENDS[0], aq.FixedFlux(edges=[1], flux=1)]},
        {"boundaries": [ENDS[0], aq.FixedHead(edges=[1], head=aq.Gaussian(1, 1))]},
        {"site": {"recharge": 1}},
        {"site": {"wells": [aq.Well(0.7, 0.7, rate=-1)]}},
        {"site": {"holes": [0.1 * SQUARE + 0.6]}},
        {"discharges": ["west"]},
        {"solver": "finite-volume"},
    ],
)
def test_the_lattice_is_chosen_only_for_what_it_can_do(change):
    assert model().method == "rbf-fd" and model(**change).method == "finite-volume"
    if "solver" not in change:
        with pytest.raises(aq.InputError, match="takes only a rectangle"):
            model(**change, solver="probabilistic")


def test_the_likelihood_has_no_say_in_the_solver(result):
    robust = {
        "observations.likelihood": "student-t",
        "observations.noise": {"median": 0.1, "factor": 2},
    }
    assert aq.load(overrides=robust).model.method == "rbf-fd"
    assert result.summary["solver"]["method"] == "rbf-fd"


def test_on_the_lattice_an_unknown_mean_moves_no_head():
    darcy = model(mean=aq.Gaussian(0, 1))
    heads, pullback = darcy.predict([0.5, -0.3, 2.0])
    assert darcy.method == "rbf-fd" and heads == pytest.approx(model()([0.5, -0.3]))
    assert pullback(np.ones(2))[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("kind", ["collocation", "probabilistic", "finite-volume"])
def test_one_factorisation_serves_any_forcing(kind):
    solver = model(solver=kind).solver
    equations = solver.factorise(np.zeros(len(solver.field_points)), np.zeros(2))
    for west, east in ([0.0, 1.0], [5.0, 2.0], [0.0, 1.0]):
        heads = equations.predict(Forcing(np.zeros(1), np.empty(0), np.array([west, east]))).values
        assert heads == pytest.approx(west + (east - west) * POINTS[:, 0], abs=0.02)
