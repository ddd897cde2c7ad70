"""The problems that the benchmarks share, for aquifer and for the finite-element baseline.

d = 1 to 4 is the reference problem. d = 16 and 64 are data/geostatistical.toml, whose prior is a
Karhunen-Loève expansion. The observations are those in tests/reference.
"""

import time
from functools import cache
from pathlib import Path

import numpy as np

import aquifer
from oracles.fem_baseline import FemBaseline

ROOT = Path(__file__).parents[2]
DIMENSIONS = (1, 2, 3, 4, 16, 64)
PEER_CELLS = 12
BOUND = 10


def load(dimension, **more):
    file = ROOT / f"tests/reference/observations_d{dimension}.csv"
    settings = {"field.dimension": dimension, "observations.file": file}
    if dimension <= 4:
        return aquifer.load(overrides=settings | more)
    settings["observations.truth"] = 0.0
    return aquifer.load(ROOT / "data/geostatistical.toml", overrides=settings | more)


def reference(dimension):
    """The rows of tests/reference/fine_means.csv for this problem."""
    table = np.genfromtxt(ROOT / "tests/reference/fine_means.csv", delimiter=",", names=True)
    return table[table["dimension"] == dimension]


class Stopwatch:
    """A run's `progress`, which notes when each stage is `reached`, and the time `sampling`."""

    def __init__(self):
        self.start, self.reached, self.sampling = time.perf_counter(), {}, 0.0
        self._latest = None, 0, 0.0

    def __call__(self, stage, done, total):
        now = time.perf_counter() - self.start
        self.reached.setdefault(stage, now)
        if stage == self._latest[0] == "sampling" and done > self._latest[1]:
            self.sampling += now - self._latest[2]
        self._latest = stage, done, now


class FemPosterior:
    """The log posterior on finite elements, which counts its solves.

    Of aquifer it uses only the data and the prior's basis, which define the problem.
    """

    def __init__(self, dimension, cells=PEER_CELLS):
        self.boxed, self.solves = dimension <= 4, 0
        self._observed, basis = definition(dimension)
        self._noise = 0.1 if self.boxed else 0.02
        self._fem = FemBaseline(cells, dimension, basis=None if self.boxed else basis)

    def value(self, theta):
        if self.boxed and np.abs(theta).max() > BOUND:
            return -np.inf
        self.solves += 1
        try:
            misfit = (self._fem.heads(theta) - self._observed) / self._noise
        except np.linalg.LinAlgError:  # Contrasts beyond 1e16, in far corners of the box.
            return -np.inf
        return -(misfit @ misfit + (not self.boxed) * theta @ theta) / 2

    def value_and_score(self, theta):
        if self.boxed and np.abs(theta).max() > BOUND:
            return -np.inf, 0 * theta
        self.solves += 1
        try:
            value, score = self._fem.log_likelihood_and_gradient(theta, self._observed, self._noise)
        except np.linalg.LinAlgError:
            return -np.inf, 0 * theta
        return (value, score) if self.boxed else (value - theta @ theta / 2, score - theta)


@cache
def definition(dimension):
    experiment = load(dimension)
    return experiment.observed, experiment.field.function
