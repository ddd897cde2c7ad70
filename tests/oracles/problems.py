"""The problems that the benchmarks share, for aquifer and for the finite-element baseline.

d = 1 to 4 is the reference problem. d = 16 and 64 are data/geostatistical.toml, whose prior is a
Karhunen-Loève expansion. The observations are those in tests/reference.
"""

import time
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import aquifer
from oracles.fem_baseline import FemBaseline

ROOT = Path(__file__).parents[2]
DIMENSIONS = (1, 2, 3, 4, 16, 64)
PEER_CELLS, ROUGH_CELLS = 12, 4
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
        self.observed, basis = definition(dimension)
        self._sd = 0.1 if self.boxed else 0.02
        self.noise = np.full(len(self.observed), self._sd)
        self._shape = {"dimension": dimension, "basis": None if self.boxed else basis}
        self._fem = FemBaseline(cells, **self._shape)

    def log_prior(self, theta):
        if self.boxed:
            return 0.0 if np.abs(theta).max() <= BOUND else -np.inf
        return -theta @ theta / 2

    def prior_draws(self, rng, count):
        shape = count, self._shape["dimension"]
        return rng.uniform(-BOUND, BOUND, shape) if self.boxed else rng.standard_normal(shape)

    def predictions(self, theta, fem=None):
        self.solves += 1
        try:
            with np.errstate(all="ignore"):
                return (fem or self._fem).heads(theta)
        except np.linalg.LinAlgError:  # Contrasts beyond 1e16, in far corners of the box.
            return np.full(len(self.observed), np.nan)

    def rough_predictions(self, theta):
        return self.predictions(theta, self._rough)

    def covariance_at(self, theta):
        """By Gauss-Newton."""
        steps = 1e-5 * np.eye(len(theta))
        nudged = np.array([self.predictions(theta + step) for step in steps])
        jacobian = (nudged - self.predictions(theta)) / (1e-5 * self._sd)
        prior = 3 / BOUND**2 if self.boxed else 1
        return np.linalg.inv(jacobian @ jacobian.T + prior * np.eye(len(theta)))

    def value(self, theta):
        if (log_prior := self.log_prior(theta)) == -np.inf:
            return log_prior
        misfit = (self.predictions(theta) - self.observed) / self._sd
        squared = misfit @ misfit
        return -np.inf if np.isnan(squared) else log_prior - squared / 2

    def value_and_score(self, theta):
        if (log_prior := self.log_prior(theta)) == -np.inf:
            return log_prior, 0 * theta
        self.solves += 1
        try:
            value, score = self._fem.log_likelihood_and_gradient(theta, self.observed, self._sd)
        except np.linalg.LinAlgError:
            return -np.inf, 0 * theta
        return value + log_prior, score if self.boxed else score - theta

    @cached_property
    def _rough(self):
        return FemBaseline(ROUGH_CELLS, **self._shape)


@cache
def definition(dimension):
    experiment = load(dimension)
    return experiment.observed, experiment.field.function
