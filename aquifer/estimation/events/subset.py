"""Subset simulation reaches a rare event through a series of likelier ones (Au and Beck, 2001).

With levels c_1 < c_2 < ... < 0 of the excess g,

    P(g > 0) = P(g > c_1) x P(g > c_2 | g > c_1) x ... x P(g > 0 | g > c_last).

Each factor is about a tenth, and so is easily counted. The draws for it come from Markov chains
that start at the highest tenth of the last level's draws, and may not fall below that level.
"""

from typing import Protocol

import numpy as np

from aquifer.base import Array

SEEDS, CHAIN_LENGTH = 25, 10  # Each level has this many chains, of this many draws each.
SMALLEST_CHANCE = 1e-8  # We stop at a level that is this unlikely, and give it as a bound.
WANTED_ACCEPTANCE = 0.4


class Excess(Protocol):
    """This gives the excess g, and the log density, at each of (n, d) points."""

    def excess_at(self, u: Array) -> Array: ...

    def log_density(self, u: Array) -> Array: ...


def subset_simulation(
    event: Excess,
    mean: Array,
    root: Array,
    level: float,
    u: Array,
    excess: Array,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Return P(g > 0 | g > level), and the same probability for the last level that was reached.

    The seeds `u` are draws whose `excess` is above the `level`. The chains take preconditioned
    Crank-Nicolson steps, which would all be accepted if the density were the Gaussian with this
    `mean`, and with the square of `root` as its covariance.
    """
    z = np.asarray(np.linalg.solve(root, (u - mean).T).T, float)

    def log_ratio(z: Array) -> Array:
        """Return the log of the density over that Gaussian's."""
        return event.log_density(mean + z @ root.T) + np.sum(z**2, axis=1) / 2

    ratio, chance, step = log_ratio(z), 1.0, 0.6
    while True:
        visited = [(z, excess, ratio)]
        for _ in range(CHAIN_LENGTH - 1):
            proposal = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
            its_excess, its_ratio = (
                event.excess_at(mean + proposal @ root.T),
                np.full(SEEDS, -np.inf),
            )
            its_ratio[its_excess > level] = log_ratio(proposal[its_excess > level])
            accepted = its_ratio > ratio - rng.exponential(size=SEEDS)
            z = np.where(accepted[:, None], proposal, z)
            excess, ratio = np.where(accepted, [its_excess, its_ratio], [excess, ratio])
            visited.append((z, excess, ratio))
            step = min(step * np.exp((accepted.mean() - WANTED_ACCEPTANCE) / 2), 1)
        z, excess, ratio = map(np.concatenate, zip(*visited, strict=True))

        # A level at one of the draws themselves keeps the estimate unbiased (Brehier et al., 2016).
        level = min(np.sort(excess)[-SEEDS - 1], 0)
        survivors = np.flatnonzero(excess > level)
        if level == 0 or not len(survivors) or chance * len(survivors) < SMALLEST_CHANCE * len(z):
            return chance * float(np.mean(excess > 0)), chance * max(len(survivors), SEEDS) / len(z)
        chance *= len(survivors) / len(z)
        seeds = np.resize(rng.permutation(survivors), SEEDS)
        z, excess, ratio = z[seeds], excess[seeds], ratio[seeds]
