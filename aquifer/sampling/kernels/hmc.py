"""This is Hamiltonian Monte Carlo (Duane et al., 1987; Neal, 2011), for a group of chains at once.

With a covariance L L' and a standard normal momentum p, a trajectory repeats the leapfrog step

    p += c L' score,        x += s L p,        p += c L' score,

and its end is accepted with probability min(1, exp(-change in energy)), where the energy is
|p|^2 / 2 - log density. As in our MALA, s = sin(angle) and c = tan(angle / 2). On a Gaussian of
covariance L L' that keeps the energy exactly. So only the directions that the data inform limit
the angle, however many others there are.

Both the angle and the number of steps are random. That stops a trajectory from always ending where
it began, and lets a chain out of places that are too narrow for the usual step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aquifer.base import Array
from aquifer.sampling.kernels.interwoven import after_free_move
from aquifer.sampling.kernels.kernel import Info, metropolis
from aquifer.sampling.kernels.nuts import DIVERGENCE
from aquifer.sampling.target import Batch, BatchDensity, State
from aquifer.sampling.unbounded import Unbounded

ANGLES = (0.6, 1.4)  # A trajectory's angle is drawn from this range, times the step size.
# A trajectory's duration is drawn from this range, times the usual duration.
DURATIONS = (0.4, 1.6)
# A bent posterior has spots that are too stiff for any of those angles, where a chain would stick.
# So for it, this share of the trajectories have their angle cut by this factor.
CAREFUL_SHARE, CAREFUL_ANGLE = 0.1, 0.3
LARGEST_SIZE = 1.0  # With steps up to this size, no angle passes a quarter turn.
MOST_LEAPFROG_STEPS = 256  # The usual trajectory has at most this many steps.
# A long step is meant to fail now and then. It is a bad sign only if an angle under `SHORT` step
# sizes fails, or if the density itself fails while the energy has risen by less than `SOUND`.
SHORT, SOUND = 0.8, 20.0


@dataclass(frozen=True)
class Tuned:
    """This holds the step `size` that suits a `density`, which takes `width` points at a time.

    That is the target's own if it `is_exact`, and otherwise a stand-in's, with any `coordinates`.
    """

    density: BatchDensity
    width: int
    size: float
    is_exact: bool
    coordinates: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class HmcKernel:
    """The trajectories have the covariance `factor` L, and turn through about the `duration`.

    It leaves the `coarse` density unchanged, if there is one; and otherwise the target. If that
    density has `coordinates`, a state's position is in them, and its original is not. The usual
    trajectory has no more than the `most_steps`. If the posterior `is_bent`, a few trajectories
    take much shorter steps.
    """

    free: Unbounded
    factor: Array
    duration: float
    coarse: BatchDensity | None = None
    width: int = 1
    coordinates: Callable[[Array], Array] | None = None
    most_steps: int = MOST_LEAPFROG_STEPS
    is_bent: bool = False

    def step_all(
        self, rngs: list[np.random.Generator], states: list[State], sizes: list[float]
    ) -> list[tuple[State, Info]]:
        moved = [after_free_move(self.free, *each) for each in zip(rngs, states, strict=True)]
        return self.move(rngs, self.starts(moved), sizes)

    def starts(self, states: list[State]) -> list[State]:
        """Return the same points, as states of the density that the trajectories follow."""
        if self.coarse is None:
            return states
        u = np.array(list(map(self.position, states)))
        if self.coordinates:
            u = self.free.moved(u, self.coordinates(self.free.point(u)))
        return self.starts_at(u)

    def position(self, state: State) -> Array:
        """Return a state's position in the coordinates of `free`, whatever the density's
        own are.
        """
        assert state.original
        return self.free.moved(state.position, state.original.position)

    def starts_at(self, u: Array) -> list[State]:
        return self._states(u, *self._evaluate(u))

    def move(
        self, rngs: list[np.random.Generator], starts: list[State], sizes: list[float]
    ) -> list[tuple[State, Info]]:
        """Run one trajectory from each start. They all take the same number of steps."""
        usual = min(self.duration / float(np.mean(sizes)), self.most_steps)
        count = int(np.ceil(usual * rngs[0].uniform(*DURATIONS)))
        shares = np.exp([rng.uniform(*np.log(ANGLES)) for rng in rngs])
        if self.is_bent:
            shares[[rng.random() < CAREFUL_SHARE for rng in rngs]] *= CAREFUL_ANGLE
        angles = (shares * sizes)[:, None]
        s, c = np.sin(angles), np.tan(angles / 2)

        u = np.array([state.position for state in starts])
        force = np.array([state.score for state in starts]) @ self.factor
        p = first_p = np.array([rng.standard_normal(u.shape[1]) for rng in rngs])
        energy = _kinetic(p) - [state.log_density for state in starts]
        rise = np.zeros(len(u))
        steps, failed = np.zeros(len(u), int), np.zeros(len(u), bool)
        with np.errstate(all="ignore"):
            for _ in range(count):
                p = p + c * force
                # A trajectory that has diverged is given up.
                u = np.where((rise < DIVERGENCE)[:, None], u + s * (p @ self.factor.T), np.nan)
                steps += rise < DIVERGENCE
                log_density, score, own = self._evaluate(u)
                force = score @ self.factor
                p += c * force
                failed |= np.isnan(log_density) & (rise < SOUND)
                rise = _kinetic(p) - log_density - energy
                if not np.any(rise < DIVERGENCE):
                    break
            gains = _kinetic(first_p) - _kinetic(p)

        outcomes = []
        for at, end in enumerate(self._states(u, log_density, score, own)):
            state, info = metropolis(rngs[at], starts[at], end, float(gains[at]))
            if failed[at]:  # It ran into a wall, which a shorter step would not have missed.
                info = replace(info, probability=None)
            diverged = bool(not rise[at] < DIVERGENCE and not failed[at] and shares[at] < SHORT)
            if self.coarse is None:
                info = replace(info, evaluations=int(steps[at]), failures=int(failed[at]))
            else:
                info = replace(info, evaluations=0, coarse=int(steps[at]))
            outcomes.append((state, replace(info, diverged=diverged)))
        return outcomes

    def _evaluate(self, u: Array) -> tuple[Array, Array, Batch]:
        """Return the log density and the score at u, and the same in the target's coordinates."""
        own = (self.coarse or self.free.target.batch)(self.free.point(u))
        return *self.free.carried(u, own.log_density, own.score), own

    def _states(self, u: Array, log_density: Array, score: Array, own: Batch) -> list[State]:
        points = self.free.point(u) if own.points is None else own.points
        originals = map(State, points, own.log_density, own.score, own.outputs)
        rows = zip(u, log_density, score, originals, strict=True)
        return [State(x, float(value), slope, original=each) for x, value, slope, each in rows]


def _kinetic(p: Array) -> Array:
    return np.einsum("cd,cd->c", p, p) / 2
