"""Jumps: proposals from an emulated picture of the whole target, wherever the chain may be.

Local steps cross a long thin arm, or the gap to a second peak, only rarely. A jump does it at once.
Candidates are drawn in batches from a mixture, and screened by the emulator, at a cost of
microseconds each. Only a survivor is solved for, and Metropolis's rule then accepts or rejects it
under the true density. This is delayed acceptance: a poor emulator costs time, but not correctness.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aquifer.base import Array
from aquifer.sampling.emulator import Emulator
from aquifer.sampling.kernel import Info, Kernel, metropolis
from aquifer.sampling.mixture import Mixture
from aquifer.sampling.target import State, Target
from aquifer.sampling.unbounded import Unbounded

BATCH = 400  # Candidates screened at a time.


@dataclass(frozen=True)
class Proposal:
    """The emulated density, held between two multiples of the mixture's, inside the box.

    `limits` has their logarithms. The upper lets it be drawn from by rejection. The lower keeps
    some proposals going even where the emulator sees no mass.
    """

    target: Target
    mixture: Mixture
    emulator: Emulator
    limits: tuple[float, float]

    def log_densities(self, points: Array) -> tuple[Array, Array]:
        """Its own, up to a constant, and the envelope's."""
        floor, ceiling = np.add.outer(self.limits, self.mixture.log_density(points))
        return np.clip(emulated(self.target, self.emulator, points), floor, ceiling), ceiling

    def draws(self, rng: np.random.Generator) -> Iterator[tuple[Array, float]]:
        """Independent points without end, each with its log density."""
        while True:
            points = self.mixture.draw(rng, BATCH)
            points = points[self.target.contains(points)]
            own, envelope = self.log_densities(points)
            kept = own - envelope > -rng.exponential(size=len(points))
            yield from zip(points[kept], own[kept], strict=True)


def emulated(target: Target, emulator: Emulator, points: Array) -> Array:
    """The target's log density at points in its box, from emulated outputs."""
    with np.errstate(all="ignore"):
        values = target.given(points, emulator(points))
    return np.where(np.isfinite(values), values, -np.inf)


@dataclass(frozen=True)
class Jumping:
    """A local kernel, with `share` of its steps replaced by jumps.

    Jumps are made in the target's own coordinates, where its ridges are straightest.
    """

    local: Kernel
    free: Unbounded
    proposal: Proposal
    share: float

    def batched(self, rng: np.random.Generator) -> Kernel:
        """The kernel for a stretch of one chain."""
        return _Stretch(self, self.proposal.draws(rng))


@dataclass
class _Stretch:
    """`known` is the latest position whose proposal density was needed, with that density."""

    plan: Jumping
    proposals: Iterator[tuple[Array, float]]
    known: tuple[Array | None, float] = (None, 0.0)

    def step(self, rng: np.random.Generator, state: State, size: float) -> tuple[State, Info]:
        plan, old = self.plan, state.original or state
        if rng.random() >= plan.share:
            return plan.local.step(rng, state, size)
        position, there = next(self.proposals)
        if (new := plan.free.target.state(position)) is None:
            return state, Info(None, failures=1)
        if self.known[0] is not old.position:
            self.known = old.position, plan.proposal.log_densities(old.position[None])[0][0]
        _, info = metropolis(rng, old, new, self.known[1] - there)
        if info.accepted:
            self.known, state = (position, there), plan.free.lifted(new)
        return state, replace(info, probability=None)
