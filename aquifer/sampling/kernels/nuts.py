"""This is the No-U-Turn sampler (Hoffman and Gelman, 2014), in Betancourt's (2017) multinomial
form.

A leapfrog trajectory is doubled, forwards or backwards at random, until it turns back on itself.
The next state is drawn from the trajectory in proportion to exp(-energy). Momenta are kept in
coordinates whitened by L, in which they are standard normal.
"""

from dataclasses import dataclass, field

import numpy as np

from aquifer.base import Array
from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning
from aquifer.sampling.target import State
from aquifer.sampling.unbounded import Unbounded

DIVERGENCE = 1000.0  # A rise in energy above this shows that the integrator has failed.
# By default a trajectory is doubled at most this often, so a step takes up to 255 solves.
DOUBLINGS = 8


@dataclass(frozen=True)
class Point:
    state: State
    momentum: Array

    @property
    def energy(self) -> float:
        return float(self.momentum @ self.momentum / 2 - self.state.log_density)


@dataclass(frozen=True)
class Tree:
    """This is a stretch of trajectory: its ends, the sum of its momenta, and a draw from it."""

    first: Point
    last: Point
    momentum: Array
    log_weight: float
    chosen: State

    def reversed(self) -> "Tree":
        return Tree(self.last, self.first, self.momentum, self.log_weight, self.chosen)


@dataclass(frozen=True)
class NutsKernel(Kernel):
    """This is the transition kernel of the No-U-Turn sampler."""

    acceptance = 0.85
    size = 0.1
    needs_gradient = True

    most_doublings: int = DOUBLINGS

    def step(
        self, rng: np.random.Generator, state: State, target: Unbounded, tuning: Tuning
    ) -> tuple[State, Info]:
        size, factor = tuning
        start = Point(state, rng.standard_normal(len(factor)))
        path = _Path(target, factor, rng, start.energy)
        tree = Tree(start, start, start.momentum, 0.0, state)
        step = size * rng.uniform(0.7, 1.3)
        for depth in range(self.most_doublings):
            if rng.random() < 0.5:
                tree = tree.reversed()
                step = -step
            more = path.grow(tree.last, step, depth)
            if more is None:
                break
            # Favouring the newer half carries the chain further, and is still exact.
            tree, turned = _join(tree, more, rng, more.log_weight - tree.log_weight)
            if turned:
                break
        probability = float(np.mean(path.probabilities))
        moved = tree.chosen is not state
        count = len(path.probabilities)
        return tree.chosen, Info(probability, moved, count, path.failures, path.diverged)


@dataclass
class _Path:
    """This builds the pieces of one trajectory, and keeps count of what happens on it."""

    target: Unbounded
    factor: Array
    rng: np.random.Generator
    energy: float
    probabilities: list[float] = field(default_factory=list)
    failures: int = 0
    diverged: bool = False

    def grow(self, start: Point, step: float, depth: int) -> Tree | None:
        """Take 2^depth leapfrog steps. Return None if they fail, diverge or turn back."""
        if depth == 0:
            return self._leapfrog(start, step)
        if (near := self.grow(start, step, depth - 1)) is None:
            return None
        if (far := self.grow(near.last, step, depth - 1)) is None:
            return None
        share = far.log_weight - np.logaddexp(near.log_weight, far.log_weight)
        tree, turned = _join(near, far, self.rng, share)
        return None if turned else tree

    def _leapfrog(self, start: Point, step: float) -> Tree | None:
        scale = step * self.factor
        halfway = start.momentum + start.state.score @ scale / 2
        state = self.target.state(start.state.position + scale @ halfway)
        if state is None:
            self.probabilities.append(0.0)
            self.failures += 1
            return None
        with np.errstate(over="ignore"):
            end = Point(state, halfway + state.score @ scale / 2)
            rise = end.energy - self.energy
        self.probabilities.append(float(np.exp(-max(rise, 0.0))))
        self.diverged = not rise < DIVERGENCE
        return None if self.diverged else Tree(end, end, end.momentum, -rise, state)


def _join(near: Tree, far: Tree, rng: np.random.Generator, log_chance: float) -> tuple[Tree, bool]:
    """Join two stretches, and tell whether the whole has turned back on itself.

    The far one's draw is taken with the given chance.

    Each half is also tested with the other's nearest point, which catches a turn at the seam.
    """
    chosen = far.chosen if -rng.exponential() < log_chance else near.chosen
    log_weight = float(np.logaddexp(near.log_weight, far.log_weight))
    tree = Tree(near.first, far.last, near.momentum + far.momentum, log_weight, chosen)
    spans = (
        (tree.momentum, near.first, far.last),
        (near.momentum + far.first.momentum, near.first, far.first),
        (far.momentum + near.last.momentum, near.last, far.last),
    )
    return tree, any(total @ end.momentum <= 0 for total, *ends in spans for end in ends)
