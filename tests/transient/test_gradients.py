"""The adjoint of transient flow matches central differences, for every kind of unknown."""

import numpy as np
import pytest

import aquifer as aq
from aquifer.darcy.transient.uniform import UniformAquifer

BOX = [(0, 0), (600, 0), (600, 400), (0, 400)]
POINTS, TIMES = [(330, 200), (200, 120)], [0.02, 0.3, 0.6, 1.5]
PUMPING = {"well": [(0, -300), (0.5, 0)]}
WEST = aq.FixedHead(edges=[3], head=20, name="west")


def about(value):
    return aq.LogNormal(value, 1.5)


def darcy(boundaries=(WEST,), schedules=PUMPING, well=(), state=(), varied=False, **options):
    well = aq.Well(300, 200, name="well", **({"rate": 0} | dict(well)))
    site = aq.Site(BOX, boundaries, wells=[well], **({"storativity": about(1e-3)} | options))
    test = aq.TransientState("test", schedules, times=TIMES, **({"points": POINTS} | dict(state)))
    field = aq.Field(site, lambda p: np.sin(p / 200), mean=2 if "bottom" in options else 5)
    storativity = aq.Field(site, lambda p: np.cos(p / 250)) if varied else None
    steady = aq.SteadyState("hard", {"well": -500}, POINTS)
    return aq.Darcy(
        site, field, [(100, 100)], states=[test, steady], storativity=storativity, nodes=200
    )


def with_a_river():
    line = [(450, 0), (430, 400)]
    river = aq.River(line=line, head=aq.Gaussian(19, 1), conductance=about(2), name="river")
    schedules = {
        "well": [(0, aq.Gaussian(-300, 30)), (0.5, 0)],
        "river": [(0.1, 19.5)],
        "recharge": [(0.2, about(2e-3))],
    }
    state = {"discharges": ["river", "west"]}
    return darcy([WEST, river], schedules, state=state, varied=True, recharge=about(5e-4))


def with_a_bore():
    well = {"radius": 0.1, "casing": about(0.2), "skin": aq.Gaussian(2, 1), "loss": about(1e-6)}
    state = {"points": [(300, 200), (320, 200)], "drawdown": True, "slugs": {"well": 0.3}}
    return darcy(well=well | {"rate": aq.Gaussian(-50, 5)}, state=state)


def unconfined_with_a_drain():
    drain = aq.Drain(line=[(450, 50), (430, 350)], head=20.3, conductance=about(2))
    return darcy(
        [WEST, drain], bottom=aq.Gaussian(0, 1), recharge=about(1e-3), storativity=about(0.05)
    )


def anisotropic():
    return darcy(anisotropy=(about(3), aq.Gaussian(30, 10)))


def uniform():
    well = aq.Well(300, 200, 0, name="well", radius=0.1, casing=about(0.2), skin=aq.Gaussian(1, 1))
    tensor = about(3), aq.Gaussian(30, 10)
    site = aq.Site(BOX, [WEST], wells=[well], storativity=about(1e-3), anisotropy=tensor)
    test = aq.TransientState("test", PUMPING, [*POINTS, (300, 200)], TIMES, drawdown=True)
    values = {"resistance": about(500), "boundary_distance": about(150)}
    return UniformAquifer(site, [test], values, "river")


@pytest.mark.parametrize(
    "build", [with_a_river, with_a_bore, unconfined_with_a_drain, anisotropic, uniform]
)
def test_each_entry_of_the_gradient_matches_differences(build):
    model, rng = build(), np.random.default_rng(0)
    first = [5.0] if build is uniform else [0.3, -0.2]
    theta = np.concatenate([first, *(each.prior.draw(rng, 1)[0] for each in model.unknowns)])
    values, _, pullback = model.evaluate(theta)
    weights = rng.normal(size=len(values)) / (1 + np.abs(values))

    def difference(step):
        ahead, behind = (model.evaluate(theta + sign * step).values for sign in (1, -1))
        return weights @ (ahead - behind) / (2 * step.max())

    differences = np.array([difference(step) for step in 1e-4 * np.eye(len(theta))])
    tolerance = 1e-6 * np.abs(differences).max()
    np.testing.assert_allclose(pullback(weights), differences, rtol=0, atol=tolerance)
