"""How often the 90% intervals for a learnt variance and length cover truths from their prior."""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import aquifer
from aquifer.config.settings import parse_override

EXPERIMENT = Path(__file__).parents[2] / "data/hierarchical.toml"
LEARNT = ("log_variance", "log_length")


def one_truth(seed, overrides):
    settings = {"predictions.solves": 0, **overrides, "seed": seed}
    result = aquifer.load(EXPERIMENT, overrides=settings).run(workers=1)
    rows = [result.estimates[name] for name in LEARNT]
    covered = [row["lower"] <= row["truth"] <= row["upper"] for row in rows]
    narrowing = [row["sd"] / row["prior_sd"] for row in rows]
    least = min(row["ess"] for row in result.estimates.values())
    print(f"seed {seed}: covered {covered}, least ESS {least:.0f}", *result.warnings, flush=True)
    return covered, narrowing, not result.warnings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--first", type=int, default=101, help="the first seed")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    overrides = dict(map(parse_override, arguments.set))
    seeds = range(arguments.first, arguments.first + arguments.repeats)
    found = Parallel(arguments.workers)(delayed(one_truth)(seed, overrides) for seed in seeds)
    covered, narrowing, clear = map(np.array, zip(*found, strict=True))
    for name, hits, ratios in zip(LEARNT, covered.T, narrowing.T, strict=True):
        print(f"{name}: {hits.sum()} of {len(hits)} covered; sd {ratios.mean():.2f} of the prior's")
    print(f"{clear.sum()} of {len(clear)} runs had no warning")
