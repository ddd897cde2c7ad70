"""A model for each feature of sites, with a prior wherever one is allowed."""

import numpy as np

import aquifer as aq
from aquifer import Gaussian, LogNormal

OUTLINE = [(0, 0), (1000, 0), (1100, 600), (0, 650)]
COURSE = [(150, 700), (400, 350), (800, 300)]
WEST, EAST = [(0, -50), (450, 700)], [(450, -50), (1200, 700)]
POINTS = np.random.default_rng(0).uniform((20, 20), (980, 590), (12, 2))
X, Y = np.linspace(-50, 1150, 25), np.linspace(-50, 700, 16)
HILLS = np.sin(X / 170) * np.cos(Y[:, None] / 130) + X / 500


def site_with(*inner, **options):
    lake = aq.FixedHead(edges=[3], head=[Gaussian(20, 0.2), 19.5], name="lake")
    wells = [
        aq.Well(700, 150, Gaussian(-300, 30), name="town", radius=0.5),
        aq.Well(250, 120, 0, name="bore", radius=0.5),
    ]
    options = {"recharge": LogNormal(1e-3, 1.2)} | options
    return aq.Site(OUTLINE, [lake, *inner], wells=wells, **options)


def model_of(site, mean=6.0, nodes=150, **options):
    field = aq.KarhunenLoeve(site, 4, variance=0.3, mean=mean)
    points = np.vstack([POINTS, site.well_points])
    return aq.Darcy(site, field, points, discharges=site.boundary_names, nodes=nodes, **options)


def river(**options):
    conductance = LogNormal(2, 1.5)
    return aq.River(
        line=COURSE, head=[20.5, Gaussian(19.3, 0.1)], conductance=conductance, **options
    )


def tests():
    return [
        aq.SteadyState("first", {"bore": LogNormal(-200, 1.2)}, POINTS[:5], drawdown=True),
        aq.SteadyState("second", {"town": -100.0}, POINTS[3:7]),
    ]


def hilly(height):
    return aq.Property((X, Y, height * HILLS), zones=[WEST, EAST], multipliers=LogNormal(1, 1.05))


def drain(**where):
    return aq.Drain(head=Gaussian(19.6, 0.05), **where)


MODELS = {
    "river": lambda: model_of(site_with(river())),
    "river bed": lambda: model_of(site_with(river(bed=[Gaussian(20.3, 0.05), 18.5]))),
    "drain": lambda: model_of(site_with(drain(line=COURSE, conductance=LogNormal(3, 2)))),
    "drained area": lambda: model_of(site_with(drain(area=WEST, conductance=LogNormal(0.01, 2)))),
    "fixed line and lake": lambda: model_of(
        site_with(
            aq.FixedHead(line=COURSE[1:], head=Gaussian(19, 0.1)),
            aq.FixedHead(area=[(800, 420), (950, 520)], head=Gaussian(21, 0.1)),
            aq.FixedFlux(line=[(100, 300), (200, 500)], flux=Gaussian(0.2, 0.05)),
        )
    ),
    "leaky layer": lambda: model_of(
        site_with(aq.River(area="all", head=Gaussian(21, 1), conductance=LogNormal(0.004, 2)))
    ),
    "unconfined": lambda: model_of(site_with(river(), bottom=Gaussian(5, 1)), mean=3.5),
    "unconfined, to a top": lambda: model_of(
        site_with(river(bed=19.0), bottom=hilly(3), top=Gaussian(19.7, 0.05)), mean=3.5
    ),
    "unconfined, partly dry": lambda: model_of(
        site_with(
            river(),
            bottom=aq.Property(
                (X, Y, 10 + 0 * HILLS + 13 * (Y[:, None] / 600) ** 4),
                multipliers=LogNormal(1, 1.01),
            ),
        ),
        mean=4.0,
    ),
    "unconfined, a well dry": lambda: model_of(
        site_with(drain(area=WEST, conductance=0.002), bottom=Gaussian(15, 0.1)), mean=2.5
    ),
    "sharp zones": lambda: model_of(
        site_with(), aq.Property(Gaussian(5, 1), zones=[[(450, 100), (480, 700)]], elsewhere=6)
    ),
    "grids": lambda: model_of(
        site_with(recharge=hilly(1e-3)),
        aq.Property((X, Y, 5 + HILLS), zones=[EAST], multipliers=LogNormal(1, 2)),
    ),
    "states": lambda: model_of(
        site_with(river(), aq.River(area=EAST, head=20, conductance=LogNormal(0.002, 2))),
        states=tests(),
        permeabilities=POINTS[:2],
    ),
    "unconfined states": lambda: model_of(site_with(bottom=hilly(3)), mean=3.5, states=tests()),
}


def draw_theta(model, rng):
    """A draw from the prior, and the prior's sds."""
    priors = [Gaussian(0, 1)] * model.coefficients + [each.prior for each in model.unknowns]
    draws = np.column_stack([each.with_dimension(1).draw(rng, 50) for each in priors])
    return draws[0], draws.std(axis=0)


def gradient_error(model, rng, step=2e-5):
    """Of the adjoint, against central differences in each entry, over the gradient's length."""
    theta, sd = draw_theta(model, rng)
    values, pullback = model.predict(theta)
    weights = rng.normal(size=len(values)) / np.maximum(np.abs(values) / 20, 1)
    steps = step * np.diag(sd)
    slopes = [weights @ (model(theta + each) - model(theta - each)) / (2 * step) for each in steps]
    return np.abs(pullback(weights) * sd - slopes).max() / np.linalg.norm(slopes)
