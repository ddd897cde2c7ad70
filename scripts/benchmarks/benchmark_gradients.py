"""What a gradient costs under a water table, and for eight steady states: ratios in one run."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import aquifer as aq

OUTLINE = [(0, 0), (3000, 0), (3200, 2000), (0, 2200)]
LAKE = aq.FixedHead(edges=[3], head=20)
POINTS = np.random.default_rng(0).uniform((100, 100), (2900, 1900), (20, 2))
X, Y = np.linspace(-100, 3300, 35), np.linspace(-100, 2300, 25)
HILLS = aq.Property((X, Y, X / 400 + 2 * np.sin(X / 500) * np.cos(Y[:, None] / 400)))
RIDGE = aq.Property((X, Y, 0 * X + 35 * (Y[:, None] / 2200) ** 10))
ROUNDS = 9


def model_on(site, mean, points=POINTS, **options):
    field = aq.KarhunenLoeve(site, 16, variance=0.5, mean=mean)
    return aq.Darcy(site, field, points, **options)


def valley(bed=None, **layer):
    course = [(3100, 1000), (1500, 1200), (0, 900)]
    river = aq.River(line=course, head=[24, 20], bed=bed, conductance=2)
    wells = [aq.Well(2200, 500, -600), aq.Well(900, 1700, -400)]
    site = aq.Site(OUTLINE, [LAKE, river], wells=wells, recharge=5e-4, **layer)
    return model_on(site, np.log(20 if layer else 400))


def tomography(count, drawdown=False):
    """The same eight wells in any case. With no further state, the first is pumped."""
    places = [(x, y) for x in (600, 1200, 1800, 2400) for y in (700, 1400)]
    wells = [aq.Well(x, y, 0 if count or n else -500) for n, (x, y) in enumerate(places)]
    states = [
        aq.SteadyState(f"test {n}", {f"well_{n}": -500}, POINTS, drawdown=drawdown)
        for n in range(1, count + 1)
    ]
    site = aq.Site(OUTLINE, [LAKE], wells=wells)
    return model_on(site, 6.0, None if count else POINTS, states=states)


def milliseconds(models):
    """For a prediction and its gradient, over draws from the prior. The models take turns."""
    draws = np.random.default_rng(1).normal(size=(20, 16))
    times = np.empty((ROUNDS, len(models)))
    for turn, number in np.ndindex(times.shape):
        start = time.perf_counter()
        for theta in draws:
            values, pullback = models[number].predict(theta)
            pullback(values)
        times[turn, number] = 1e3 * (time.perf_counter() - start) / len(draws)
    return np.median(times, axis=0)


def compare(models):
    times = milliseconds(list(models.values()))
    for (name, model), taken in zip(models.items(), times, strict=True):
        print(
            f"{name:44} {len(model.solver.nodes):5} nodes {taken:6.2f} ms {taken / times[0]:5.2f}"
        )
    print()


if __name__ == "__main__":
    with threadpool_limits(1):
        compare(
            {
                "confined": valley(),
                "unconfined, level bottom": valley(bottom=0),
                "unconfined, hilly bottom": valley(bottom=HILLS),
                "unconfined, hilly, with a top and a bed": valley([23.5, 19], bottom=HILLS, top=25),
                "unconfined, dry under a ridge": valley(bottom=RIDGE),
            }
        )
        compare(
            {
                "one steady state": tomography(0),
                "eight, as heads": tomography(8),
                "eight, as drawdowns from a ninth": tomography(8, drawdown=True),
            }
        )
