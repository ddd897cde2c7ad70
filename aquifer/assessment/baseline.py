"""This sets a run's errors at left-out wells beside kriging's."""

from dataclasses import dataclass

import numpy as np

from aquifer.assessment.kriging import FEWEST_KRIGED, fit_kriging
from aquifer.assessment.left_out import CrossValidation
from aquifer.base import Array, Mask, Remarks
from aquifer.inversion.posterior import Posterior


@dataclass(frozen=True)
class Baseline:
    """This holds the sizes of `our_errors` and of `kriging_errors`, at each well when left out.

    Where leave-one-out `is_reliable` is false, the fit still leans on the well, so our error there
    is too small. Such wells count for neither side, unless too few others remain.
    """

    our_errors: Array
    kriging_errors: Array
    is_reliable: Mask

    @property
    def is_counted(self) -> Mask:
        return self.is_reliable | (self.is_reliable.sum() < FEWEST_KRIGED)

    def summary(self) -> dict[str, float]:
        ours, theirs = self.our_errors[self.is_counted], self.kriging_errors[self.is_counted]
        return {
            "mean_error": float(ours.mean()),
            "median_error": float(np.median(ours)),
            "kriging_mean_error": float(theirs.mean()),
            "kriging_median_error": float(np.median(theirs)),
        }

    def remarks(self) -> Remarks:
        """Give both errors in a note, and warn if ours is the larger to two digits."""
        ours, our_median, theirs, their_median = (
            float(f"{v:.2g}") for v in self.summary().values()
        )
        note = (
            f"If each well is left out in turn, this model misses it by {ours:g} on average "
            f"(median {our_median:g}). Kriging misses by {theirs:g} (median {their_median:g})."
        )
        if aside := np.sum(~self.is_counted):
            note += f" That sets aside {aside} well(s), on which the fit leans too heavily to tell."
        elif not self.is_reliable.all():
            note += " Our error is probably larger, since the fit leans heavily on most wells."
        if ours <= theirs:
            return Remarks(notes=(note,))
        gaps = (self.our_errors - self.kriging_errors)[self.is_counted]
        is_clear = gaps.mean() > 2 * gaps.std(ddof=1) / np.sqrt(len(gaps))
        warning = (
            f"This model predicts a left-out well worse than kriging does, by {ours:g} against "
            f"{theirs:g}{'' if is_clear else ', though with so few wells that may be chance'}. It "
            "may lack a river or a pumped well, or have the wrong edges. Look for a pattern in the "
            "report's map of residuals, and add what you know of the site."
        )
        return Remarks((warning,), (note,))


def kriging_baseline(posterior: Posterior, found: CrossValidation) -> Baseline | None:
    """Return None if there are too few heads, or if none was left out."""
    table = posterior.observations
    rows = table.rows("head")
    points, heads = table.places[rows], posterior.observed[rows]
    if not found.rows or len(np.unique(points, axis=0)) < FEWEST_KRIGED:
        return None
    kriged, _ = fit_kriging(points, heads).left_out(points, heads)
    ours, is_reliable = found.column("mean")[rows], found.column("reliable")[rows].astype(bool)
    return Baseline(np.abs(heads - ours), np.abs(kriged), is_reliable)
