"""How often the 90% intervals of T and S cover the truth, over synthetic pumping tests.

Each test has its own aquifer, rate, distances and noise, all drawn at random. Its drawdowns are
Theis's, plus scatter, a drift in log time and an offset for each well. It is then analysed as a
user would, by `aquifer init --pumping-test`, with no knowledge of those sizes.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from oracles.well_functions import theis

import aquifer as aq
from aquifer.config.pumping_test import PumpingOptions, draft_test


def synthetic_test(rng):
    """Return the true T and S, the rate, and the rows of a table."""
    transmissivity, storativity = 10 ** rng.uniform(1, 3.5), 10 ** rng.uniform(-4.5, -2.5)
    distances = np.sort(10 ** rng.uniform(1, 2, rng.integers(2, 5)))
    times = distances[0] ** 2 * storativity / transmissivity * np.geomspace(0.5, 1000, 25)
    rate = transmissivity * rng.uniform(1, 3)
    drawdowns = rate * theis(distances[:, None], times, transmissivity, storativity)
    scatter, drift, offset = np.median(drawdowns.max(axis=1)) * 10 ** rng.uniform(-2.5, -1.4, 3)
    lags = np.abs(np.log(times[:, None] / times)) / 10 ** rng.uniform(-0.3, 0.6)
    covariance = scatter**2 * np.eye(len(times)) + drift**2 * np.exp(-lags) + offset**2
    drawdowns += rng.multivariate_normal(0 * times, covariance, len(distances))
    rows = np.c_[
        np.repeat(distances, len(times)), np.tile(times, len(distances)), drawdowns.ravel()
    ]
    return {"transmissivity": transmissivity, "storativity": storativity}, rate, rows


def covered(seed, independent):
    truth, rate, rows = synthetic_test(np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        table, file = Path(folder, "test.csv"), Path(folder, "test.toml")
        titles = "distance (m),time (d),drawdown (m)"
        np.savetxt(table, rows, delimiter=",", header=titles, comments="")
        text, _ = draft_test(file, str(table), PumpingOptions(rate=str(rate)))
        file.write_text(text.replace("# correlated", "correlated") if independent else text)
        result = aq.load(file, overrides={"predictions.solves": 0, "sampler.draws": 200}).run(
            workers=1
        )
    draws = {
        "transmissivity": np.exp(result.draws[..., 0]),
        "storativity": np.exp(result.draws[..., 1]),
    }
    return [np.abs(np.mean(draws[name] < value) - 0.5) < 0.45 for name, value in truth.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=100)
    parser.add_argument("--independent", action="store_true", help="ignore the correlation")
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    tasks = (delayed(covered)(seed, arguments.independent) for seed in range(arguments.tests))
    shares = np.mean(Parallel(arguments.workers)(tasks), axis=0)
    print("The intervals cover T in {:.0%} of the tests, and S in {:.0%}.".format(*shares))
