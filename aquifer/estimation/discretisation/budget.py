"""The error budget says how far the solver has moved an estimate, and how much of that can be
undone.

If a finer solver changes the log density by c(theta), its posterior is ours reweighted by exp(c).
Each draw's weight gains the share g = exp(c) / mean(exp(c)) - 1, and so

    E_fine[f] = E[f] + E[g (f - E[f])].
"""

from dataclasses import dataclass, replace

import numpy as np

from aquifer.base import Array
from aquifer.sampling.chains import Chains
from aquifer.sampling.surrogate.mixture import normalise_weights
from stein_cf.stderr import mean_and_stderr

# We correct by the weights only if this share of the draws is still effective.
LEAST_SHARE_TO_CORRECT = 0.5
# This share of the draws, and at least 100 of them, is enough to estimate the shift's size.
FEWEST_TO_SIZE = 0.03


@dataclass(frozen=True)
class Corrected:
    """This holds the means of several quantities, corrected for the solver, with their errors."""

    mean: Array
    sampling_error: Array
    solver_error: Array
    solver_shift: Array
    correction: Array

    @property
    def stderr(self) -> Array:
        return np.hypot(self.sampling_error, self.solver_error)

    def columns(self) -> dict[str, Array]:
        """Return the fields under the names that a result gives them."""
        return {
            "mean": self.mean,
            "stderr": self.stderr,
            "sampling_error": self.sampling_error,
            "solver_error": self.solver_error,
            "solver_shift": self.solver_shift,
            "correction": self.correction,
        }


@dataclass(frozen=True)
class Budget:
    """This is the solver's part in the error of the means of several quantities.

    Attributes
    ----------
    shift, correction
        The estimate less what the finer solver would give, and what may be added to mend that.
    noise, emulation_error, remainder
        The shift's errors: from too few draws, too few finer solves, and the finer solver itself.
    """

    shift: Array
    correction: Array
    noise: Array
    emulation_error: Array
    remainder: Array

    def error(self, *, corrected: bool = True) -> Array:
        """Return the likely size of the solver's error, with the correction or without."""
        left = np.abs(self.shift + self.correction if corrected else self.shift) + self.remainder
        return np.sqrt(left**2 + self.noise**2 + self.emulation_error**2)

    def correct(self, mean: Array, sampling_error: Array) -> Corrected:
        return Corrected(
            mean + self.correction, sampling_error, self.error(), self.shift, self.correction
        )

    def with_changes(self, changes: Array) -> "Budget":
        """Add the `changes` that a finer solve makes to the quantities themselves, at a few draws.

        So few are enough to size that error, but not to correct it. A row may be NaN.
        """
        changes = changes[np.isfinite(changes).all(axis=1)]
        if not len(changes):
            return self
        error = np.hypot(self.emulation_error, changes.std(axis=0) / np.sqrt(len(changes)))
        return replace(self, shift=self.shift - changes.mean(axis=0), emulation_error=error)


@dataclass(frozen=True)
class Reweighting:
    """This is the change from our posterior to a finer solver's, at (chains, draws).

    Attributes
    ----------
    gains, further
        The gains g, and what refining without end would add to it, by Richardson's extrapolation.
    emulation_error
        The error in a mean from interpolating c between the finer solves, in posterior sds.
    enough_effective
        Whether enough of the draws still count under the weights, to correct by them.
    """

    gains: Array
    further: Array
    emulation_error: float
    enough_effective: bool

    def budget(self, values: Array, every: int = 1) -> Budget:
        """Return the budget for (chains, draws, m) values, which are at `every` so many of the
        draws.
        """
        departures = values - values.mean(axis=(0, 1))
        change, noise = mean_and_stderr(self.gains[:, ::every, None] * departures)
        further = np.tensordot(self.further[:, ::every], departures) / departures[..., 0].size
        return Budget(
            shift=-change,
            correction=change if self.enough_effective else np.zeros_like(change),
            noise=noise,
            emulation_error=self.emulation_error * departures.std(axis=(0, 1)),
            remainder=np.abs(further),
        )


def no_reweighting(chains: Chains) -> Reweighting:
    """Return weights that change nothing, for a model that has no finer solver."""
    zeros = np.zeros(chains.outputs.shape[:2])
    return Reweighting(zeros, zeros, 0.0, enough_effective=True)


def reweighting(changes: Array, last: Array, ratio: float, emulation_error: float) -> Reweighting:
    """Build the weights from the `changes` c in the log density.

    The `last` refinement made one part of c, and refining without end would add `ratio` times that.

    Weights too uneven to use are made for a fraction of c, and their effect is scaled up. For a
    Gaussian posterior that moves bodily, this is exact however far it moves.
    """
    changes = np.nan_to_num(changes, nan=0.0, posinf=0.0, neginf=-1e3)
    last = np.nan_to_num(last, posinf=0.0, neginf=0.0)
    enough = min(max(FEWEST_TO_SIZE * changes.size, 100), LEAST_SHARE_TO_CORRECT * changes.size)
    for fraction in 0.7 ** np.arange(100):
        if normalise_weights(fraction * changes)[1] >= enough:
            break

    def gains(c: Array) -> Array:
        return (c.size * normalise_weights(fraction * c)[0] - 1) / fraction

    effective = normalise_weights(changes)[1]
    return Reweighting(
        gains=gains(changes),
        further=ratio * (gains(changes) - gains(changes - last)),
        emulation_error=emulation_error,
        enough_effective=bool(effective >= LEAST_SHARE_TO_CORRECT * changes.size),
    )
