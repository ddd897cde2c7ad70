"""How far the solver has moved an estimate, and how much of that can be taken back.

If a finer solver changes the log density by c(theta), its posterior is ours reweighted by exp(c).
Each draw's weight gains the share g = exp(c) / mean(exp(c)) - 1, and so

    E_fine[f] = E[f] + E[g (f - E[f])].
"""

from dataclasses import dataclass, replace

import numpy as np

from aquifer.base import Array
from aquifer.sampling.surrogate.mixture import normalised
from stein_cf.stderr import mean_and_stderr

FEWEST_EFFECTIVE = 0.5  # The share of the draws that must still count, for reweighting to be sound.
FEWEST_TO_SIZE = 0.03  # The share, of at least 100 draws, that is enough to size the shift.


@dataclass(frozen=True)
class Budget:
    """For each of several quantities, the solver's part in the error of its mean.

    Attributes
    ----------
    shift, correction
        The estimate less what the finer solver would give, and what may be added to mend that.
    noise, doubt, remainder
        The shift's errors: from too few draws, too few finer solves, and the finer solver itself.
    """

    shift: Array
    correction: Array
    noise: Array
    doubt: Array
    remainder: Array

    def error(self, *, corrected: bool = True) -> Array:
        """The likely size of the solver's error, with the correction or without."""
        left = np.abs(self.shift + corrected * self.correction) + self.remainder
        return np.sqrt(left**2 + self.noise**2 + self.doubt**2)

    def columns(self, mean: Array, stderr: Array) -> dict[str, Array]:
        """An estimate and its sampling error, corrected, with the parts of its whole error."""
        return {
            "mean": mean + self.correction,
            "stderr": np.hypot(stderr, self.error()),
            "sampling_error": stderr,
            "solver_error": self.error(),
            "solver_shift": self.shift,
            "correction": self.correction,
        }

    def with_changes(self, changes: Array) -> "Budget":
        """For quantities that a finer solve itself `changes`, as seen at a few draws.

        So few are enough to size that error, but not to correct it. A row may be NaN.
        """
        changes = changes[np.isfinite(changes).all(axis=1)]
        if not len(changes):
            return self
        doubt = np.hypot(self.doubt, changes.std(axis=0) / np.sqrt(len(changes)))
        return replace(self, shift=self.shift - changes.mean(axis=0), doubt=doubt)


@dataclass(frozen=True)
class Reweighting:
    """The change from our posterior to a finer solver's, at (chains, draws).

    Attributes
    ----------
    gains, further
        g; and what refining without end would add to it, by Richardson's extrapolation.
    doubt
        The error that guessing c between the finer solves leaves in a mean, in posterior sds.
    sound
        Whether the weights are even enough to correct by.
    """

    gains: Array
    further: Array
    doubt: float
    sound: bool

    def budget(self, values: Array, every: int = 1) -> Budget:
        """For (chains, draws, m) values, at these draws or at `every` so many."""
        departures = values - values.mean(axis=(0, 1))
        change, noise = mean_and_stderr(self.gains[:, ::every, None] * departures)
        further = np.tensordot(self.further[:, ::every], departures) / departures[..., 0].size
        doubt = self.doubt * departures.std(axis=(0, 1))
        return Budget(-change, self.sound * change, noise, doubt, np.abs(further))


def reweighting(changes: Array, last: Array, ratio: float, doubt: float) -> Reweighting:
    """From c, the part of c that the `last` refinement made, and the `ratio` of the rest to that.

    Weights too uneven to use are made for a fraction of c, and their effect is scaled up. For a
    Gaussian posterior that moves bodily, this is exact however far it moves.
    """
    changes = np.nan_to_num(changes, nan=0.0, posinf=0.0, neginf=-1e3)
    enough = min(max(FEWEST_TO_SIZE * changes.size, 100), FEWEST_EFFECTIVE * changes.size)
    for fraction in 0.7 ** np.arange(100):
        if normalised(fraction * changes)[1] >= enough:
            break
    gains, before = (
        (changes.size * normalised(fraction * c)[0] - 1) / fraction
        for c in (changes, changes - np.nan_to_num(last, posinf=0.0, neginf=0.0))
    )
    sound = normalised(changes)[1] >= FEWEST_EFFECTIVE * changes.size
    return Reweighting(gains, ratio * (gains - before), doubt, bool(sound))
