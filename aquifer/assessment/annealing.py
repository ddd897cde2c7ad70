"""Annealing (Neal, 2001) finds the integral Z of a density p that is far from any Gaussian q.

A path goes from q to p through the densities q^(1 - b) p^b, with one trajectory of Hamiltonian
Monte Carlo on each. Along the path,

    work = sum over the steps of (change in b) log(p / q).

Paths are run both ways: from draws of q, and back from draws of p. Their work then stands for log(p
/ q) in the bridge, whose identity still holds (Crooks, 1999). The slower the paths, the less their
work scatters about log Z. If the sampler had a coarse stand-in for p, the paths follow the
stand-in, in its coordinates. That change of coordinates keeps volumes, and so it keeps Z.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.sampling.kernels.hmc import HmcKernel, Tuned
from aquifer.sampling.target import Batch
from aquifer.sampling.unbounded import Unbounded

# This many paths each way measure their scatter. The rest of the budget goes to slowing them.
PATHS = 48
DURATION = np.pi / 2  # On a Gaussian, a trajectory of this duration gives an independent draw.
FEWEST_PATH_STEPS, MOST_PATH_STEPS = 8, 200


def steps_for(tuned: Tuned, evaluations: float) -> int:
    """Return the steps of a path that this many evaluations afford, or 0 if those are too few to
    help.
    """
    steps = int(evaluations / (2 * PATHS * (DURATION / tuned.size + 2)))
    return min(steps, MOST_PATH_STEPS) if steps >= FEWEST_PATH_STEPS else 0


def as_followed(free: Unbounded, tuned: Tuned, u: Array) -> tuple[Array, Array]:
    """Return draws of p in the coordinates of the density that the paths follow, with its
    scores.
    """
    rows = u.reshape(-1, u.shape[-1])
    batches = np.split(rows, range(tuned.width, len(rows), tuned.width))
    if tuned.coordinates:
        batches = [free.moved(each, tuned.coordinates(free.point(each))) for each in batches]
    scores = [free.batch(tuned.density, each).score for each in batches]
    return np.vstack(batches).reshape(u.shape), np.vstack(scores).reshape(u.shape)


@dataclass(frozen=True)
class Annealing:
    """The paths run in the coordinates u of `free`, where q has this `centre` and covariance
    `factor`.
    """

    free: Unbounded
    centre: Array
    factor: Array
    tuned: Tuned

    def works(
        self, u: Array, log_p: Array, steps: int, rng: np.random.Generator, map_tasks: ParallelMap
    ) -> tuple[Array, Array, int]:
        """Return the work of the forward paths, that of the backward ones, and the solves of p they
        took.

        The backward paths start from some of the (chains, draws, d) draws `u`.
        """
        chosen = np.linspace(0, log_p.size - 1, PATHS).astype(int)
        from_p = u.reshape(log_p.size, -1)[chosen]
        if self.tuned.coordinates:
            from_p = as_followed(self.free, self.tuned, from_p)[0]
        from_q = self.centre + rng.standard_normal(from_p.shape) @ self.factor.T
        # The steps are shortest at the ends, where each density has tails that the other lacks.
        powers = (1 - np.cos(np.linspace(0, np.pi, steps + 1))) / 2
        groups = PATHS // self.tuned.width
        forwards = [(each, powers) for each in np.split(from_q, groups)]
        backwards = [(each, powers[::-1]) for each in np.split(from_p, groups)]
        tasks = zip(*forwards, *backwards, strict=True)
        works, ends, followed, costs = zip(
            *map_tasks(self._walk, *tasks, rng.spawn(2 * groups)), strict=True
        )

        # Each path's last step is from the density that it followed to p itself.
        last = np.vstack(ends[:groups])
        points = np.vstack([self._points(each) for each in ends[:groups]])
        solved = map_tasks(self.free.target.value, points)
        log_p = np.r_[solved + self.free.log_slope(last).sum(axis=1), log_p.ravel()[chosen]]
        work = np.nan_to_num(np.hstack(works) + log_p - np.hstack(followed), nan=-1e300)
        return work[:PATHS], work[PATHS:], PATHS + sum(costs) * self.tuned.is_exact

    def _walk(
        self, u: Array, powers: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, int]:
        """Walk a batch of paths through these `powers` b.

        Return their work, their ends, the followed log density at b = 1, and the count of
        evaluations.
        """
        rngs, sizes = rng.spawn(len(u)), [self.tuned.size] * len(u)
        followed = first = self._followed(u).log_density
        work = np.zeros(len(u))
        cost = len(u)
        for before, power in pairwise(powers):
            work += abs(power - before) * (followed - self._log_q(u)[0])
            if 0 < power < 1:
                kernel = HmcKernel(
                    self._plain, self.factor, DURATION, partial(self._between, power)
                )
                starts = kernel.starts_at(u)
                moved = kernel.move(rngs, starts, sizes)
                u = np.array([state.position for state, _ in moved])
                followed = np.array([(state.original or state).outputs for state, _ in moved])
                cost += len(u) + sum(info.coarse for _, info in moved)
        return work, u, followed if powers[-1] else first, cost

    def _between(self, power: float, u: Array) -> Batch:
        """Evaluate q^(1 - b) p^b.

        The batch's `outputs` hold the log of the density that is followed.
        """
        own, (log_q, score_q) = self._followed(u), self._log_q(u)
        log_density = power * own.log_density + (1 - power) * log_q
        return Batch(log_density, own.log_density, power * own.score + (1 - power) * score_q)

    def _followed(self, u: Array) -> Batch:
        return self.free.batch(self.tuned.density, u)

    def _points(self, u: Array) -> Array:
        """Convert u to theta, in the coordinates of p itself."""
        own = self._followed(u).points if self.tuned.coordinates else None
        return self.free.point(u) if own is None else own

    def _log_q(self, u: Array) -> tuple[Array, Array]:
        """Return log q and its score."""
        whiten, constant = self._whitening
        z = (u - self.centre) @ whiten.T
        return constant - np.sum(z**2, axis=1) / 2, -z @ whiten

    @cached_property
    def _whitening(self) -> tuple[Array, float]:
        constant = -np.linalg.slogdet(np.sqrt(2 * np.pi) * self.factor)[1]
        return np.asarray(np.linalg.inv(self.factor), float), float(constant)

    @cached_property
    def _plain(self) -> Unbounded:
        """Return the identity map, for the kernel, since the coordinates u have no bounds."""
        endless = np.full(len(self.centre), np.inf)
        return Unbounded(
            replace(self.free.target, lower=-endless, upper=endless), np.ones(len(endless))
        )
