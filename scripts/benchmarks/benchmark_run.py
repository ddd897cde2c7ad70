"""Three checks of a run: on two cores, with too coarse a solver, and under the profiler."""

import argparse
import cProfile
import pstats

import numpy as np
from oracles.problems import Stopwatch, load, reference

NO_PREDICTIONS = {"predictions.solves": 0}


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
    parts = {part.__name__: part for part in (cores, coarse, profile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--dimension", type=int, default=4)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.dimension)
