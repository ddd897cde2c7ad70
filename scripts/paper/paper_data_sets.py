"""The paper's estimator on the demo's posterior, over many data sets, for d = 1 and 2.

Each is a run with the defaults. Its means are set against quadrature on the same solver.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import aquifer
import stein_cf

ESTIMATORS = {
    "Monte Carlo": {"method": "mc"},
    "the paper's": {"method": "split"},
    "the paper's, with plateau": {"method": "split", "boundary": "plateau"},
    "auto": {},
}


def errors(dimension, seed):
    """For each estimator, the errors of theta's means, and their stated standard errors."""
    settings = {"field.dimension": dimension, "seed": seed, "predictions.solves": 0}
    experiment = aquifer.load(overrides=settings)
    exact = experiment.quadrature(tolerance=1e-5, workers=1).mean
    data = experiment.run(workers=1).data
    found = [stein_cf.estimate(None, data, **options) for options in ESTIMATORS.values()]
    return [(each.mean - exact, each.stderr) for each in found]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.data_sets)
    for dimension in (1, 2):
        runs = np.array(Parallel(-1)(delayed(errors)(dimension, seed) for seed in seeds))
        error, stderr = np.abs(runs).transpose(2, 1, 0, 3)
        rmse = np.sqrt(np.mean(error**2, axis=(1, 2)))
        covered = np.mean(error <= 2 * stderr, axis=(1, 2))
        for name, each, share in zip(ESTIMATORS, rmse, covered, strict=True):
            print(
                f"d = {dimension}, {name:26} RMSE {each:.2g}, {each / rmse[0]:.2g} of Monte "
                f"Carlo's; two errors cover {share:.0%}",
                flush=True,
            )
