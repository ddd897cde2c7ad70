"""Does the well that `data_worth` recommends narrow a prediction as it forecast?

For each synthetic valley we drill the recommended well, a well at random, and one in the largest
gap between today's wells. Each new reading is the true head plus noise, and the posterior is then
sampled again from the start.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.spatial import KDTree

import aquifer as aq

EXPERIMENT = Path(__file__).parents[2] / "data/valley.toml"
WETLAND = {"wetland": (502800, 4802800)}


def narrowings(seed):
    """Return the narrowing that was forecast, those of the three wells, and the ratio of times."""
    experiment, rng = aq.load(EXPERIMENT, overrides={"seed": seed}), np.random.default_rng(seed)
    start = time.process_time()
    result = experiment.run(workers=1)
    middle = time.process_time()
    worth = aq.data_worth(result, "wetland", workers=1)
    times = (time.process_time() - middle) / (middle - start)

    gaps = KDTree(experiment.points).query(worth.candidates)[0]
    picks = [np.argmin(worth.sd_after), rng.integers(len(gaps)), np.argmax(gaps)]
    site, field, truth = experiment.site, experiment.field, experiment.posterior.truth
    true_heads = aq.Darcy(site, field, worth.candidates[picks], nodes=4900)(truth[:-1])
    found = [1 - worth.sd_after.min() / worth.sd_before]
    for place, head in zip(worth.candidates[picks], true_heads, strict=True):
        model = aq.Darcy(site, field, np.vstack([experiment.points, place]), discharges=["river"])
        heads = np.r_[experiment.observed, rng.normal(head, np.exp(truth[-1]))]
        noises = [aq.GaussianNoise(heads, aq.LogNormal(0.1, 1.5)), experiment.likelihood[1]]
        posterior = aq.Posterior(model, experiment.prior, noises)
        wanted = aq.Predictions(WETLAND, grid=8)
        again = aq.sample(posterior, draws=150, chains=16, predictions=wanted, seed=seed, workers=1)
        found.append(1 - again.predictions["head"]["wetland"]["sd"] / worth.sd_before)
    print(seed, np.round([*found, times], 3), flush=True)
    return [*found, times]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    seeds = range(1, parser.parse_args().repeats + 1)
    found = np.array(Parallel(-1)(map(delayed(narrowings), seeds)))
    names = ["forecast", "recommended", "at random", "in the largest gap", "time over the run's"]
    for name, column in zip(names, found.T, strict=True):
        print(f"{name:20} {column.mean():.1%} ± {column.std(ddof=1) / len(column) ** 0.5:.1%}")
