"""Transient and anisotropic flow on the default nodes, against closed forms."""

import numpy as np
import pytest
import transient_accuracy as cases
from oracles import well_functions as exact
from transient_accuracy import RATE, S, T

import aquifer as aq
from aquifer.darcy.transient.uniform import UniformAquifer
from aquifer.flow.transient.shifts import Shifts


@pytest.mark.parametrize("case", cases.CASES, ids=lambda case: case.__name__)
def test_the_error_is_a_thousandth_of_the_largest_value(case):
    # The nodes cannot be stretched to suit an anisotropy that is not known.
    assert cases.error_of(case) < (3e-3 if case is cases.inferred_anisotropy else 1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_shifts_give_any_modes_growth(seed):
    rng = np.random.default_rng(seed)
    shortest = 10 ** rng.uniform(-6, 2)
    times = shortest * np.geomspace(1, 10 ** rng.uniform(0, 7), 30)
    rates = 10 ** rng.uniform(-3, 3, 30) / times
    shifts = Shifts(times[0], times[-1])
    grown = shifts.weights(times) @ (rates / (rates + shifts.p[:, None]))
    assert np.abs(grown + np.expm1(-np.outer(times, rates))).max() < 2e-3


def uniform(values=(), boundary=None, **of_site):
    site = aq.Site(
        cases.SQUARE,
        [cases.EDGE],
        wells=[aq.Well(0, 0, 0, name="well", radius=0.01)],
        storativity=S,
        **of_site,
    )
    state = aq.TransientState("test", cases.PUMPING, cases.POINTS, cases.TIMES, drawdown=True)
    model = UniformAquifer(site, [state], dict(values), boundary)
    return model.evaluate(np.log([T])).values.reshape(3, -1) / RATE


def test_a_uniform_aquifer_gives_the_classical_well_functions():
    def theis(distances):
        return exact.theis(distances, cases.TIMES, T, S)

    leaky = [exact.hantush(r, cases.TIMES, T, S, 300) for r in cases.DISTANCES[:, 0]]
    image = theis(np.hypot(*(cases.POINTS - (0, 400)).T)[:, None])
    for found, right in [
        (uniform({"resistance": 300}), leaky),
        (uniform({"boundary_distance": 200}, "no-flow"), theis(cases.DISTANCES) + image),
        (uniform({"boundary_distance": 200}, "river"), theis(cases.DISTANCES) - image),
        (
            uniform(anisotropy=(4, 30)),
            theis(exact.stretched_distance(cases.POINTS, 4, 30)[:, None]),
        ),
    ]:
        assert np.abs(found - right).max() < 1e-4 * np.max(right)


def test_a_wells_loss_grows_as_the_square_of_each_step():
    def drawdowns(loss):
        well = aq.Well(0, 0, 0, name="well", radius=0.1, loss=loss)
        site = aq.Site(cases.SQUARE, [cases.EDGE], wells=[well], storativity=S)
        steps = {"well": [(0, -100), (1, -300), (2, 0)]}
        state = aq.TransientState("steps", steps, [(0, 0)], [0.5, 1.5, 2.5], drawdown=True)
        return UniformAquifer(site, [state], {}, None).evaluate(np.log([T])).values

    assert drawdowns(1e-5) - drawdowns(0) == pytest.approx([0.1, 0.9, 0], abs=1e-4)


@pytest.mark.parametrize("is_known", [True, False])
def test_water_crosses_the_contours_aslant_in_an_anisotropic_aquifer(is_known):
    """The head falls evenly along x, so the flux is -K grad w, which is the same everywhere."""
    outline = [(0, 0), (1000, 0), (1000, 1000), (0, 1000)]
    edge = aq.FixedHead(edges="all", head=[20, 10, 10, 20, 20], name="edge")
    anisotropy = (4, 30) if is_known else (aq.LogNormal(4, 1.0001), aq.Gaussian(30, 1e-3))
    site = aq.Site(outline, [edge], anisotropy=anisotropy, porosity=0.2, thickness=10)
    model = aq.Darcy(site, aq.Field(site, lambda p: p[:, :1] * 0, mean=np.log(T)), nodes=400)
    flow = model.solve([0] if is_known else [0, np.log(4), 30])
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    velocity = T * 0.01 * np.array([2 * cos**2 + sin**2 / 2, 1.5 * cos * sin]) / (0.2 * 10)
    assert flow.head([(300, 700)]) == pytest.approx(17, abs=1e-3)
    assert flow.travel_time([(200, 200)]) == pytest.approx(800 / velocity[0], rel=0.01)
