"""Transient flow against closed forms, over four decades of time and on the default nodes."""

import numpy as np
from oracles import well_functions as exact
from scipy.special import erfc

import aquifer as aq

T, S, RATE = 500.0, 2e-4, 800.0
TIMES = np.geomspace(1e-4, 1, 25)
FAR = 8000  # No edge so far away is felt within a day.
SQUARE = FAR * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
EDGE = aq.FixedHead(edges="all", head=0)
POINTS = np.array([(30, 0), (-54, 72), (0, -250)])
DISTANCES = np.hypot(*POINTS.T)[:, None]
PUMPING = {"well": [(0, -RATE)]}


def solve(points, schedules=PUMPING, boundaries=(EDGE,), outline=SQUARE, theta=(), **options):
    """Return the drawdowns in a uniform aquifer with one well, with a row for each point."""
    of_well = {key: options.pop(key) for key in ("radius", "casing", "skin") if key in options}
    of_site = {key: options.pop(key) for key in ("anisotropy",) if key in options}
    well = aq.Well(0, 0, 0, name="well", **of_well)
    site = aq.Site(outline, boundaries, wells=[well], storativity=S, **of_site)
    times = options.pop("times", TIMES)
    state = aq.TransientState("test", schedules, points, times, drawdown=True, **options)
    model = aq.Darcy(site, aq.Field(site, lambda p: p[:, :1] * 0, mean=np.log(T)), states=[state])
    return model([0, *theta]).reshape(-1, len(times))


def theis_with_recovery():
    times = np.r_[TIMES / 2, 0.5 + TIMES / 2]
    found = solve(POINTS, {"well": [(0, -RATE), (0.5, 0)]}, times=times)
    each = [exact.theis(DISTANCES, lag, T, S) for lag in (times, times - 0.5)]
    return found, RATE * (each[0] - each[1])


def hantush():
    layer = aq.River(area="all", head=0, conductance=1 / 300)
    found = solve(POINTS, boundaries=[EDGE, layer])
    return found, RATE * np.array([exact.hantush(r, TIMES, T, S, 300) for r in DISTANCES[:, 0]])


def papadopulos_and_cooper():
    found = solve([(0, 0), (10, 0)], radius=0.2, casing=0.5)
    return found, RATE * np.array([exact.with_casing(r, TIMES, T, S, 0.2, 0.5) for r in (0, 10)])


def skin():
    found = solve([(0, 0), (10, 0)], radius=0.1, casing=0.3, skin=4)
    return found, RATE * np.array([exact.with_casing(r, TIMES, T, S, 0.1, 0.3, 4) for r in (0, 10)])


def slug():
    times = TIMES / 100
    found = solve([(0, 0)], {}, slugs={"well": -0.5}, radius=0.1, casing=0.1, times=times)
    return found, 0.5 * exact.with_casing(0, times, T, S, 0.1, 0.1, slug=True)


def river_by_images():
    found = solve(POINTS, outline=np.minimum(SQUARE, (100, FAR)))
    images = np.hypot(*(POINTS - (200, 0)).T)[:, None]
    return found, RATE * (exact.theis(DISTANCES, TIMES, T, S) - exact.theis(images, TIMES, T, S))


def hunts_depletion():
    river = aq.River(line=[(100, -FAR), (100, FAR)], head=0, conductance=2, name="river")
    found = solve(None, boundaries=[EDGE, river], discharges=["river"])
    return found, RATE * exact.hunt(100, TIMES, T, S, 2)


def anisotropic_well(anisotropy=(4.0, 30.0), theta=()):
    found = solve(POINTS, anisotropy=anisotropy, theta=theta, outline=1.3 * SQUARE)
    r = exact.stretched_distance(POINTS, 4, 30)[:, None]
    return found, RATE * exact.theis(r, TIMES, T, S)


def inferred_anisotropy():
    return anisotropic_well((aq.LogNormal(2, 2), aq.Uniform(0, 180)), [np.log(4), 30])


def rise_of_a_lake():
    lake, outline = aq.FixedHead(edges=[1], head=3, name="lake"), np.minimum(SQUARE, (100, FAR))
    found = solve(POINTS, {"lake": [(0, 2)]}, [lake], outline)
    return found, erfc((100 - POINTS[:, :1]) * np.sqrt(S / (4 * T * TIMES)))


def recharge_beside_a_lake():
    lake, outline = aq.FixedHead(edges=[1], head=3), np.minimum(SQUARE, (100, FAR))
    found = solve(POINTS, {"recharge": [(0, -1e-3)]}, [lake], outline)
    u = (100 - POINTS[:, :1]) * np.sqrt(S / (4 * T * TIMES))
    held = (1 + 2 * u**2) * erfc(u) - 2 * u * np.exp(-(u**2)) / np.sqrt(np.pi)
    return found, 1e-3 * TIMES / S * (1 - held)


CASES = (
    *(theis_with_recovery, hantush, papadopulos_and_cooper, river_by_images, hunts_depletion),
    *(anisotropic_well, inferred_anisotropy, skin, slug, rise_of_a_lake, recharge_beside_a_lake),
)


def error_of(case):
    """Return the largest error, as a share of the largest value."""
    found, right = case()
    return np.abs(found - right).max() / np.abs(right).max()


if __name__ == "__main__":
    for case in CASES:
        print(f"{case.__name__.replace('_', ' '):24} {error_of(case):.1e}", flush=True)
