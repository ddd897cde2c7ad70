"""The surrogate can serve as a control variate for posterior means.

Let p be the target, q the emulated density, and m the mixture. Then for any f,

    integral of f p = integral of f q + integral of f (p - q).

The first needs no solve, so it is taken over very many quasi-random draws from m. The second needs
solves, but few, since p - q is small. It is taken over some of those draws, chosen at random in
proportion to a power of q, so that the tails are tested too. The two together are unbiased however
poor the emulator is, and their scatter gives the error.

Far from its own points, an emulator may have a false peak. That would make p - q large, and would
pass for part of the posterior among the emulated draws. So a few other solves look for such peaks
where they would matter most, and q is set to 0 around any that they find.
"""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaincinv, ndtri, softmax

from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array, Indices
from aquifer.sampling.chains import Chains
from aquifer.sampling.surrogate.delayed_acceptance import Proposal, emulated_log_density
from aquifer.sampling.surrogate.sobol import ScrambledSobol
from aquifer.sampling.target import Target

# We use this many Sobol sequences, each scrambled at random. Their scatter gives the first error.
SOBOL_SEQUENCES = 8
MOST_SOBOL_POINTS = 2**15  # Each sequence gives at most this many points, which take a few seconds.
FIRST_SOLVES, MOST_CHECKING_SOLVES = 32, 512  # These numbers of solves are per dimension.
TESTING_POWER = 0.6
# log q may pass the proposal's own ceiling by this much. That caps any false peak far away.
HEADROOM = 1.0
# A search for false peaks takes this many solves per dimension, and is repeated at most so often.
SEARCHING_SOLVES, MOST_SEARCHES = 12, 4
FALSE_PEAK = 10.0  # A point is on a false peak if log q exceeds log p by this much.


class SurrogateIntegral:
    """This holds the emulated points so far, and the `solves` that have checked them."""

    def __init__(
        self, target: Target, proposal: Proposal, rng: np.random.Generator, map_tasks: ParallelMap
    ) -> None:
        self._target = target
        self._proposal = proposal
        self._rng = rng
        self._map_tasks = map_tasks
        dimension = len(target.lower)
        self._sequences = [ScrambledSobol(dimension + 2, own) for own in rng.spawn(SOBOL_SEQUENCES)]
        # This counts the points from each sequence. Those outside the box are not kept.
        self._count = 0
        self._points = self._on_false_peaks = np.empty((0, dimension))
        self._replicate = self._tested = np.empty(0, int)
        self._log_q = self._log_m = np.empty(0)
        self._is_false = np.empty(0, bool)
        self._log_p = self._chances = np.empty(0)  # These belong to the points that were tested.
        self.solves = 0
        self._add_points(256 if dimension == 1 else 2048)

    @property
    def tests(self) -> int:
        """Return the solves that measure p - q. With none, there is no estimate."""
        return len(self._tested)

    def emulated_draws(self, count: int) -> Chains:
        """Return draws from q, with the emulator's outputs.

        They cost no solve, and have no scores.
        """
        shares = np.cumsum(self._q_over_m / self._q_over_m.sum())
        chosen = np.searchsorted(shares[:-1], (np.arange(count) + self._rng.random()) / count)
        draws = self._points[self._rng.permutation(chosen)]
        outputs = self._proposal.emulator(draws)
        log_density = self._target.given(draws, outputs)
        return Chains(
            draws=draws[None],
            scores=draws[None, :, :0],
            log_density=log_density[None],
            accepted=np.ones((1, count), bool),
            evaluations=0,
            failures=0,
            divergences=0,
            outputs=outputs[None],
            stride=1,
        )

    def refined(self, error: float, most_solves: float, weights: Array) -> "SurrogateIntegral":
        """Return a copy with enough points and solves to give the means this `error`, if it can.

        The errors that count are the roots of `weights` @ the squares of the means' errors.
        """
        other = copy(self)
        other._refine(error, most_solves, weights)
        return other

    def _refine(self, error: float, most_solves: float, weights: Array) -> None:
        dimension = self._points.shape[1]
        most_solves = min(most_solves, MOST_CHECKING_SOLVES * dimension)
        if not self.tests:
            self._add_solves(FIRST_SOLVES * dimension)
        while True:
            _, *errors = self._estimate(lambda points: points)
            of_points, of_solves = np.sqrt(np.square(errors) @ weights.T)
            worst = np.argmax(np.hypot(of_points, of_solves))
            if not np.hypot(of_points, of_solves)[worst] > error:
                return
            if of_points[worst] > of_solves[worst] and self._count < MOST_SOBOL_POINTS:
                self._add_points(self._count)
            elif of_solves[worst] > of_points[worst] / 2 and 2 * self.tests <= most_solves:
                self._add_solves(self.tests)
            else:
                return

    def mean_and_stderr(self, f: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Estimate the mean of a function from (n, d) points to (n, m) values, with its error."""
        mean, *errors = self._estimate(f)
        return mean, np.hypot(*errors)

    def _estimate(self, f: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        """Return the ratio of the integrals of f p and p, and the error that each part leaves in
        it.
        """
        weights = self._q_over_m / self._count
        gaps = self._weights(self._log_p, self._log_m[self._tested]) - self._q_over_m[self._tested]
        terms = gaps / self._chances
        values = f(self._points)
        tested = values[self._tested]
        total = weights.sum() / SOBOL_SEQUENCES + terms.mean()
        mean = (weights @ values / SOBOL_SEQUENCES + terms @ tested / self.tests) / total
        by_replicate = (self._replicate == np.arange(SOBOL_SEQUENCES)[:, None]) * weights
        of_points, of_solves = (
            part.std(axis=0, ddof=1) / np.sqrt(len(part)) / abs(total)
            for part in (by_replicate @ (values - mean), terms[:, None] * (tested - mean))
        )
        return mean, of_points, of_solves

    def _add_points(self, count: int) -> None:
        unit = np.vstack([each.points(self._count, count) for each in self._sequences])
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
        self._cut_false_peaks()

    def _cut_false_peaks(self) -> None:
        """Search for false peaks, and set q to 0 on them.

        A point is on one if it is nearer to a known miss than to the emulator's own points.
        """
        emulator = self._proposal.emulator
        z = emulator.frame(self._points)
        pull = 1 + np.mean(z**2, axis=1)  # A point far out moves a mean the most.
        for _ in range(MOST_SEARCHES):
            self._mark_false(z)
            chances = self._q_over_m * pull
            count = SEARCHING_SOLVES * z.shape[1]
            chosen = np.unique(self._rng.choice(len(z), count, p=chances / chances.sum()))
            missed = chosen[self._solve(chosen) < self._log_q[chosen] - FALSE_PEAK]
            if not 0 < len(missed) < len(chosen):
                return
            self._on_false_peaks = np.vstack([self._on_false_peaks, z[missed]])
        self._mark_false(z)

    def _mark_false(self, z: Array) -> None:
        self._is_false = np.zeros(len(z), bool)
        if count := len(self._on_false_peaks):
            known = np.vstack([self._on_false_peaks, self._proposal.emulator.centres])
            self._is_false = KDTree(known).query(z)[1] < count

    def _add_solves(self, count: int) -> None:
        """Test `count` more points.

        False peaks keep their chance, in case the posterior lies beside one.
        """
        chances = softmax(TESTING_POWER * self._log_q - self._log_m)
        chosen = self._rng.choice(len(chances), count, p=chances)
        self._tested = np.r_[self._tested, chosen]
        self._log_p = np.r_[self._log_p, self._solve(chosen)]
        self._chances = np.r_[self._chances, chances[chosen] * SOBOL_SEQUENCES * self._count]

    def _solve(self, chosen: Indices) -> Array:
        """Return log p at the chosen points."""
        self.solves += len(chosen)
        size = -(-len(chosen) // 4)
        return in_batches(self._map_tasks, self._target.value, self._points[chosen], size)

    @property
    def _q_over_m(self) -> Array:
        return np.where(self._is_false, 0, self._weights(self._log_q, self._log_m))

    def _weights(self, log_density: Array, log_m: Array) -> Array:
        """Return a density over the mixture's, in units of the ceiling. It is capped at e^50."""
        return np.exp(np.minimum(log_density - log_m - self._proposal.limits[1], 50))


def _densities(target: Target, proposal: Proposal, points: Array) -> Array:
    """Return log q and log m at the points."""
    log_m = proposal.mixture.log_density(points)
    log_q = emulated_log_density(target, proposal.emulator, points)
    return np.array([np.minimum(log_q, log_m + proposal.limits[1] + HEADROOM), log_m])
