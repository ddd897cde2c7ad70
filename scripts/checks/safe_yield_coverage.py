"""At the safe yield for a 10% risk, how often is a limit really crossed?

Each truth is drawn from the prior of a small site, and its data come from a finer solver. Two new
wells share the yield. The limits are on the head at a farm, and on that in each well.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import aquifer as aq

OUTLINE = [(0, 0), (1200, 0), (1200, 800), (0, 800)]
RIVER = [aq.FixedHead(edges=[0], head=20, name="river")]
RECHARGE = aq.LogNormal(1e-3, 1.3)
OBSERVED = [(200, 300), (600, 200), (1000, 350), (300, 700), (900, 650)]
PLACES = {"farm": (600, 650), "west": (400, 400), "east": (850, 450)}
LIMITS = {"farm": 19.5, "west": 16.0, "east": 16.0}


def model_of(wells, points, nodes):
    site = aq.Site(OUTLINE, RIVER, wells=wells, recharge=RECHARGE)
    field = aq.KarhunenLoeve(site, 4, lengths=700, variance=0.4, mean=5.5)
    return aq.Darcy(site, field, points, nodes=nodes)


def wells_at(rates):
    return [aq.Well(*PLACES[name], rate, radius=0.2, name=name) for name, rate in rates.items()]


def is_crossed(seed):
    noise = aq.GaussianNoise(sd=0.05)
    model = model_of([], OBSERVED, 300)
    posterior = aq.Posterior(model, aq.Gaussian(0, 1), noise, truth="prior", seed=seed)
    wanted = aq.Predictions({"farm": PLACES["farm"]}, below=LIMITS, grid=8, solves=400)
    result = aq.sample(posterior, draws=150, predictions=aq.Predictions(solves=0), workers=1)
    new = wells_at({"west": 0, "east": 0})
    found = aq.safe_yield(result, new, predictions=wanted, risk=0.1, workers=1)
    heads = model_of(wells_at(found.rates), PLACES, 4900)(posterior.truth)
    return bool(np.any(heads < list(LIMITS.values())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    crossed = Parallel(-1)(map(delayed(is_crossed), range(parser.parse_args().repeats)))
    print(f"A limit was crossed for {sum(crossed)} of {len(crossed)} truths.")
