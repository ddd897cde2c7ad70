"""Whole commands from the shell, with two cores for each: aquifer beside emcee, for d = 2.

aquifer runs to an error of 0.01, with --no-report and then in full. emcee has two processes, each
with an ensemble of its own on the finite-element baseline, and only prints its means. Its time to
an RMSE of 0.01 is its start-up and burn-in, plus its sampling as `helpers/charging.py` scales it.

Use an ordinary install with the extra `benchmark`. It takes about five minutes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from helpers.charging import seconds_a_solve, time_to
from helpers.peers import BURN_IN
from oracles.problems import ROOT, reference
from threadpoolctl import threadpool_limits

TARGET = 0.01
SOLVES = 12_000  # For each of emcee's processes.
EMCEE = """
import json, sys
from helpers.peers import run_peer
print(json.dumps(run_peer("emcee", *map(int, sys.argv[1:]))))
"""


def aquifer_command(dimension, seed, *flags):
    """Its seconds, and its means."""
    settings = {
        "seed": seed,
        "field.dimension": dimension,
        "observations.file": ROOT / f"tests/reference/observations_d{dimension}.csv",
        "sampler.target_error": TARGET,
    }
    command = [sys.executable, "-m", "aquifer", "run", "--out", "run", *flags]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        seconds = time.perf_counter() - start
        summary = json.loads(Path(folder, "run/summary.json").read_text("utf-8"))
    return seconds, [row["mean"] for row in summary["estimates"].values()]


def emcee_commands(dimension, seed):
    """The seconds that are not sampling, those that are, and each process's means."""
    start = time.perf_counter()
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", EMCEE, *map(str, (dimension, 2 * seed + half, SOLVES))],
            cwd=Path(__file__).parent,
            stdout=subprocess.PIPE,
        )
        for half in range(2)
    ]
    runs = [json.loads(each.communicate()[0]) for each in processes]
    seconds = time.perf_counter() - start
    sampling = np.mean([looks[-1][0] - looks[0][0] for looks in runs])
    return seconds - sampling, sampling, [looks[-1][2] for looks in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimension", type=int, default=2, choices=range(1, 5))
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    exact = reference(given.dimension)
    ours, theirs = {"--no-report": [], "": []}, []
    for seed in range(1, given.seeds + 1):
        for flag, runs in ours.items():
            runs.append(aquifer_command(given.dimension, seed, *flag.split()))
        theirs.append(emcee_commands(given.dimension, seed))

    before, sampling, means = map(np.array, zip(*theirs, strict=True))
    error = np.sqrt(np.mean((means - exact["coarse_mean"]) ** 2) / 2)  # Of the two's average.
    burn_in = before.mean(), BURN_IN * SOLVES
    end = before.mean() + sampling.mean(), SOLVES, error
    with threadpool_limits(1):
        costs = seconds_a_solve(given.dimension)
    needed, _, cells = time_to(TARGET, given.dimension, burn_in, end, costs)
    print(
        f"emcee: {before.mean():.1f} s and {sampling.mean():.1f} s of sampling give {error:.4f}. "
        f"For {TARGET} it needs {needed:.0f} s, on {cells} cells a side."
    )
    for flag, runs in ours.items():
        seconds, means = map(np.array, zip(*runs, strict=True))
        rmse = np.sqrt(np.mean((means - exact["mean"]) ** 2))
        equal = time_to(rmse, given.dimension, burn_in, end, costs)[0]
        print(
            f"aquifer {flag or 'with its report'}: {seconds.mean():.1f} s, which is "
            f"{needed / seconds.mean():.0f} times sooner. Its RMSE is {rmse:.4f}, which emcee "
            f"takes {equal / seconds.mean():.0f} times as long to equal."
        )


if __name__ == "__main__":
    main()
