"""Delayed acceptance (Christen and Fox, 2005) takes independent proposals from a surrogate.

Local steps cross a long thin arm, or the gap to a second peak, only rarely. An independent proposal
does it at once. Candidates are drawn in batches from a mixture, and screened by the emulator, at a
cost of microseconds each. Survivors follow the emulated density q. Only a survivor y is solved for,
and it replaces the state x with probability

    min(1, p(y) q(x) / (p(x) q(y))),

where p is the true density. So a poor emulator costs time, but not correctness.
"""

from dataclasses import dataclass, replace

import numpy as np

from aquifer.base import Array
from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning, metropolis
from aquifer.sampling.surrogate.emulator import Emulator
from aquifer.sampling.surrogate.mixture import Mixture
from aquifer.sampling.target import ProposalBuffer, State, Target
from aquifer.sampling.unbounded import Unbounded

SCREENED_AT_A_TIME = 400  # This many candidates are screened at a time.


@dataclass(frozen=True)
class Proposal:
    """This is the emulated density, held between two multiples of the mixture's, inside the box.

    `limits` has their logarithms. The upper lets it be drawn from by rejection. The lower keeps
    some proposals going even where the emulator sees no mass.
    """

    mixture: Mixture
    emulator: Emulator
    limits: tuple[float, float]

    def log_densities(self, target: Target, points: Array) -> tuple[Array, Array]:
        """Return the proposal's log density, up to a constant, and that of its envelope."""
        floor, ceiling = np.add.outer(self.limits, self.mixture.log_density(points))
        return np.clip(emulated_log_density(target, self.emulator, points), floor, ceiling), ceiling

    def draw(self, target: Target, rng: np.random.Generator, fewest: int) -> tuple[Array, Array]:
        """Draw at least `fewest` independent points, and return them with their log densities."""
        found = np.empty((0, len(target.lower)))
        densities = np.empty(0)
        while len(found) < fewest:
            points = self.mixture.draw(rng, SCREENED_AT_A_TIME)
            points = points[target.contains(points)]
            own, envelope = self.log_densities(target, points)
            kept = own - envelope > -rng.exponential(size=len(points))
            found = np.vstack([found, points[kept]])
            densities = np.r_[densities, own[kept]]
        return found, densities


def emulated_log_density(target: Target, emulator: Emulator, points: Array) -> Array:
    """Return the target's log density at points in its box, from emulated outputs."""
    with np.errstate(all="ignore"):
        values = target.given(points, emulator(points))
    return np.where(np.isfinite(values), values, -np.inf)


@dataclass(frozen=True)
class ScreenedKernel(Kernel):
    """This is a local kernel, with `share` of its steps replaced by screened proposals.

    These are made in the target's own coordinates, where its ridges are straightest.
    """

    local: Kernel
    proposal: Proposal
    share: float

    def step(
        self, rng: np.random.Generator, state: State, target: Unbounded, tuning: Tuning
    ) -> tuple[State, Info]:
        buffer = state.buffer or ProposalBuffer(np.empty(0), np.empty(0), None)
        if rng.random() >= self.share:
            state, info = self.local.step(rng, state, target, tuning)
            return replace(state, buffer=replace(buffer, here=None)), info

        bounded = target.target
        old = state.original or state
        points, densities, here = buffer.points, buffer.log_densities, buffer.here
        if not len(points):
            points, densities = self.proposal.draw(bounded, rng, 1)
        if here is None:
            here = self.proposal.log_densities(bounded, old.position[None])[0][0]
        info = Info(failures=1)
        if new := bounded.state(points[0]):
            _, info = metropolis(rng, old, new, here - densities[0])
            if info.accepted:
                state = target.transformed(new)
                here = densities[0]
        buffer = ProposalBuffer(points[1:], densities[1:], here)
        return replace(state, buffer=buffer), replace(info, probability=None)
