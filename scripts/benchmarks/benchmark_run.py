"""Checks of a run: as a command, on two cores, with too coarse a solver, and under the profiler."""

import argparse
import cProfile
import pstats
import subprocess
import sys
import tempfile
import time

import numpy as np
from oracles.problems import Stopwatch, load, reference

NO_PREDICTIONS = {"predictions.solves": 0}


# Run in a new process, as the command is. It prints the time at the end of each part.
PARTS = """
import sys, time, aquifer
reached = {}
settings = {"field.dimension": int(sys.argv[1]), "sampler.target_error": 0.01}
experiment = aquifer.load(overrides=settings)
loaded = time.time()
result = experiment.run(progress=lambda stage, *_: reached.setdefault(stage, time.time()))
predicted = time.time()
result.save(sys.argv[2])
aquifer.write_report(result, sys.argv[2] + "/report.html")
print(loaded, reached["predictions"], predicted, time.time())
"""


def command(dimension):
    """Where the time of a whole run goes, for a target of 0.01: the median of five."""
    seconds = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            start = time.time()
            printed = subprocess.check_output([sys.executable, "-c", PARTS, str(dimension), folder])
        seconds.append(np.diff([start, *map(float, printed.split())]))
    names = (
        "imports and loading",
        "sampling and estimates",
        "predictions, evidence",
        "saving and report",
    )
    for name, each in zip(names, np.median(seconds, axis=0), strict=True):
        print(f"{name:24}{each:5.1f} s")


def cores(dimension):
    """Draws a second while sampling, on one core and on two, turn about."""
    experiment, seconds = load(dimension, **NO_PREDICTIONS, **{"sampler.draws": 1000}), []
    for workers in (2, 1) * 3:
        experiment.run(workers=workers, progress=(watch := Stopwatch()))
        seconds.append(watch.sampling)
    two, one = 4000 / np.reshape(seconds, (-1, 2)).T
    print(f"one core: {one.round()}; two: {two.round()}; median ratio {np.median(two / one):.2f}")


def coarse(dimension):
    """The reported shift, beside the real one: the uncorrected mean less the reference."""
    exact = reference(dimension)["mean"]
    for nodes in (64, 100, 225, 400, 625):
        result = load(dimension, **NO_PREDICTIONS, **{"solver.nodes": nodes}).run()
        mean, stderr, shift, correction = np.transpose(
            [
                [row[key] for key in ("mean", "stderr", "solver_shift", "correction")]
                for row in result.estimates.values()
            ]
        )
        print(
            f"{nodes} nodes: reported {shift.round(3)}, real {(mean - correction - exact).round(3)}"
            f"; the means miss by up to {np.max(np.abs(mean - exact) / stderr):.1f} errors",
            *(f"\n  {text}" for text in result.warnings),
        )


def profile(dimension):
    """Where the time goes. A call to LAPACK is counted in the function that makes it."""
    settings = {**NO_PREDICTIONS, "sampler.target_error": 0.01}
    load(1, **settings, **{"solver.nodes": 400}).run(workers=1)  # Makes the late imports.
    with cProfile.Profile() as profiler:
        load(dimension, **settings).run(workers=1)
    pstats.Stats(profiler).strip_dirs().sort_stats("tottime").print_stats(15)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (command, cores, coarse, profile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--dimension", type=int, default=4)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.dimension)
