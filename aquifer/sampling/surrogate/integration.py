"""Posterior means with the surrogate as a control variate.

Let p be the target, q the emulated density, and m the mixture. Then for any f,

    integral of f p = integral of f q + integral of f (p - q).

The first needs no solve, so it is taken over very many quasi-random draws from m. The second needs
solves, but few, since p - q is small. It is taken over some of those draws, chosen at random in
proportion to a power of q, so that the tails are tested too. The two together are unbiased however
poor the emulator is, and their scatter gives the error.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import gammaincinv, ndtri, softmax

from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array
from aquifer.sampling.chains import Chains
from aquifer.sampling.surrogate.delayed_acceptance import Proposal, emulated_log_density
from aquifer.sampling.target import Target

REPLICATES = 8  # Sobol sequences, each scrambled at random. Their scatter is the first error.
# Points in each: at first, for one dimension, for two, and so on; and at most, which take seconds.
FIRST_POINTS, MOST_POINTS = (256, 1024, 2048), 2**15
FIRST_SOLVES, MOST_SOLVES = 32, 512  # For each dimension.
TESTING_POWER = 0.6
HEADROOM = 1.0  # In log q, above the proposal's own ceiling. It caps any false peak far away.


class SurrogateIntegral:
    """The emulated points so far, and the `solves` that test them."""

    def __init__(
        self, target: Target, proposal: Proposal, rng: np.random.Generator, map_tasks: ParallelMap
    ) -> None:
        from scipy.stats.qmc import Sobol

        self._target = target
        self._proposal = proposal
        self._rng = rng
        self._map_tasks = map_tasks
        dimension = len(target.lower)
        self._sequences = [Sobol(dimension + 2, seed=own) for own in rng.spawn(REPLICATES)]
        self._count = 0  # From each sequence. Those outside the box are not kept.
        self._points = self._tested = np.empty((0, dimension))
        self._replicate = np.empty(0, int)
        self._log_q = self._log_m = self._terms = np.empty(0)
        self._add_points(FIRST_POINTS[:dimension][-1])

    @property
    def solves(self) -> int:
        return len(self._terms)

    def emulated_draws(self, count: int) -> Chains:
        """From q, with the emulator's outputs. They cost no solve, and have no scores."""
        shares = np.cumsum(softmax(self._log_q - self._log_m))
        chosen = np.searchsorted(shares[:-1], (np.arange(count) + self._rng.random()) / count)
        draws = self._points[self._rng.permutation(chosen)]
        outputs = self._proposal.emulator(draws)
        log_density = self._target.given(draws, outputs)
        arrays = draws[None], draws[None, :, :0], log_density[None], np.ones((1, count), bool)
        return Chains(*arrays, 0, 0, 0, outputs[None], stride=1)

    def refine(self, error: float, most_solves: float) -> None:
        """Until the means of the coordinates have this `error`, or the limits are reached."""
        dimension = self._points.shape[1]
        most_solves = min(most_solves, MOST_SOLVES * dimension)
        if not self.solves:
            self._add_solves(FIRST_SOLVES * dimension)
        while True:
            _, of_points, of_solves = self._estimate(lambda points: points)
            worst = np.argmax(np.hypot(of_points, of_solves))
            if not np.hypot(of_points, of_solves)[worst] > error:
                return
            if of_points[worst] > of_solves[worst] and self._count < MOST_POINTS:
                self._add_points(self._count)
            elif of_solves[worst] > of_points[worst] / 2 and 2 * self.solves <= most_solves:
                self._add_solves(self.solves)
            else:
                return

    def mean_and_stderr(self, f: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Of a function from (n, d) points to (n, m) values."""
        mean, *errors = self._estimate(f)
        return mean, np.hypot(*errors)

    def _estimate(self, f: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        """The ratio of the integrals of f p and p; and the errors that each part leaves in it."""
        weights = self._weights(self._log_q, self._log_m) / self._count
        values, tested = f(self._points), f(self._tested)
        total = weights.sum() / REPLICATES + self._terms.mean()
        mean = (weights @ values / REPLICATES + self._terms @ tested / self.solves) / total
        by_replicate = (self._replicate == np.arange(REPLICATES)[:, None]) * weights
        of_points, of_solves = (
            part.std(axis=0, ddof=1) / np.sqrt(len(part)) / abs(total)
            for part in (by_replicate @ (values - mean), self._terms[:, None] * (tested - mean))
        )
        return mean, of_points, of_solves

    def _add_points(self, count: int) -> None:
        unit = np.vstack([each.random(count) for each in self._sequences]).clip(1e-12, 1 - 1e-12)
        mixture = self._proposal.mixture
        # A Student t is a Gaussian over the root of a chi-squared variable's share of its mean.
        squares = 2 * gammaincinv(mixture.degrees / 2, unit[:, 1:2]) / mixture.degrees
        noise = ndtri(unit[:, 2:]) / np.sqrt(squares)
        chosen = np.searchsorted(np.cumsum(mixture.weights)[:-1], unit[:, 0])
        points = mixture.centres[chosen] + np.einsum("nij,nj->ni", mixture.factors[chosen], noise)
        inside = np.flatnonzero(self._target.contains(points))
        parts = np.array_split(points[inside], 2 * -(-len(inside) // 2**15))
        densities = partial(_densities, self._target, self._proposal)
        log_q, log_m = np.hstack(self._map_tasks(densities, parts))
        self._count += count
        self._points = np.vstack([self._points, points[inside]])
        self._replicate = np.r_[self._replicate, inside // count]
        self._log_q, self._log_m = np.r_[self._log_q, log_q], np.r_[self._log_m, log_m]

    def _add_solves(self, count: int) -> None:
        chances = softmax(TESTING_POWER * self._log_q - self._log_m)
        chosen = self._rng.choice(len(chances), count, p=chances)
        points = self._points[chosen]
        log_p = in_batches(self._map_tasks, self._target.value, points, -(-count // 4))
        log_q, log_m = self._log_q[chosen], self._log_m[chosen]
        gaps = self._weights(log_p, log_m) - self._weights(log_q, log_m)
        self._tested = np.vstack([self._tested, points])
        self._terms = np.r_[self._terms, gaps / (chances[chosen] * REPLICATES * self._count)]

    def _weights(self, log_density: Array, log_m: Array) -> Array:
        """Over the mixture's density, in units of the ceiling. Beyond e^50 nothing is of use."""
        return np.exp(np.minimum(log_density - log_m - self._proposal.limits[1], 50))


def _densities(target: Target, proposal: Proposal, points: Array) -> Array:
    """log q and log m."""
    log_m = proposal.mixture.log_density(points)
    log_q = emulated_log_density(target, proposal.emulator, points)
    return np.array([np.minimum(log_q, log_m + proposal.limits[1] + HEADROOM), log_m])
