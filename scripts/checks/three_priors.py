"""Whether the posterior probabilities of three priors are calibrated.

Each set of data comes from one of the priors in turn. If the probabilities are right, the one that
is given the most is the true one as often as it claims, and so on for each range of probability.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import aquifer as aq

NOISE, NODES = 0.03, 441
RANGES = (0, 0.1, 0.5, 0.9, 1.001)


def posteriors(noise, **synthetic):
    site = aq.load().site
    halves = [[(0, 0), (0.5, 0), (0.5, 1), (0, 1)], [(0, 0), (1, 0), (1, 0.5), (0, 0.5)]]
    fields = {
        "waves": aq.Fourier(site, 3),
        "smooth": aq.KarhunenLoeve(site, 3, lengths=0.5),
        "zones": aq.Zones(site, halves, transition=0.25),
    }
    for name, field in fields.items():
        model = aq.Darcy(site, field, nodes=NODES)
        yield name, aq.Posterior(model, aq.Gaussian(0, 0.7), noise, **synthetic)


def one_set(seed):
    """Which prior is true, the probability of each, and whether the comparison warned."""
    true = seed % 3
    made = list(posteriors(aq.GaussianNoise(sd=NOISE), truth="prior", seed=seed))[true][1]
    nothing = aq.Predictions(solves=0)
    runs = {
        name: aq.sample(posterior, draws=300, predictions=nothing, seed=seed, workers=1)
        for name, posterior in posteriors(made.likelihood)
    }
    warned = any(run.evidence["warnings"] for run in runs.values())
    return np.arange(3) == true, aq.compare(runs).table["probability"].to_numpy(), warned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    found = Parallel(arguments.workers)(map(delayed(one_set), range(arguments.repeats)))
    true, probabilities, warned = map(np.array, zip(*found, strict=True))
    top = probabilities.max(axis=1)
    wins = np.sum(probabilities[true] == top)
    print(
        f"The true prior won {wins} of {len(top)}; the probabilities expect {top.sum():.1f} ± "
        f"{np.sqrt(top @ (1 - top)):.1f}. The evidence warned in {warned.sum()}."
    )
    ranges = np.digitize(probabilities, RANGES)
    for number in range(1, len(RANGES)):
        p = probabilities[ranges == number]
        print(
            f"From {RANGES[number - 1]:.0%} to {RANGES[number]:.0%}: "
            f"{true[ranges == number].sum()} true of {len(p)}, "
            f"and {p.sum():.1f} ± {np.sqrt(p @ (1 - p)):.1f} expected"
        )
