"""This estimates the probabilities of events such as f < c, for `probability` and `quantile`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stein_cf.base import Array, Caveat, Mask, flagged, listed
from stein_cf.checks import tails
from stein_cf.checks.after import checked_fit, unhelped_warning
from stein_cf.fits.contours import ContourFinder, Contours
from stein_cf.fits.indicators import without_jumps
from stein_cf.fits.methods import mc
from stein_cf.fits.options import Options, Outcome
from stein_cf.io.sample import Sample
from stein_cf.stderr import effective_draws
from stein_cf.threads import one_thread


@dataclass(frozen=True)
class Events:
    """These are the events above < f < below, each for one of the `columns` of the integrands.

    Each array has an entry for each event. An open side is infinite.
    """

    sample: Sample
    columns: np.ndarray
    above: Array
    below: Array

    @cached_property
    def indicators(self) -> Array:
        f = self.sample.draws.f[:, self.columns]
        return ((self.above < f) & (f < self.below)).astype(float)

    @cached_property
    def names(self) -> list[str]:
        return [self.sample.f.names[at] for at in self.columns]

    @cached_property
    def is_rare(self) -> Mask:
        """Mark the events that too few draws hit, or miss, for anything to be fitted."""
        return tails.rare_events(self.sample.draws.with_integrands(self.indicators))

    def plain(self) -> Outcome:
        """Count the hits. An event that n effective draws all miss may have a chance of 1 / n."""
        draws = self.sample.draws
        counted = mc(draws.with_integrands(self.indicators))
        least = self.is_rare / effective_draws(draws, draws.x).min()
        return Outcome(counted.mean, np.maximum(counted.variance, least**2))

    def warnings(self) -> list[Caveat]:
        if not (names := flagged(self.names, self.is_rare)):
            return []
        text = (
            f"Fewer than {tails.FEWEST_HITS} effective draws of {listed(names)} lie on one side of "
            "the threshold, so the value is a plain count, and its error is rough. Make more draws."
        )
        return [Caveat(text, "rare-event", names)]


class EventFit:
    """This fits events with control variates. It finds the contours of each integrand only once."""

    def __init__(self, sample: Sample) -> None:
        self._draws = sample.draws
        self._finder = ContourFinder(sample.draws)
        self._contours: dict[int, Contours] = {}

    def smoothed(self, events: Events) -> Array:
        """Return the indicators without their jumps. Their means are still the probabilities."""
        draws, finder = self._draws, self._finder
        values = events.indicators.copy()
        for at in np.flatnonzero(~events.is_rare & finder.has_room):
            column = int(events.columns[at])
            f = draws.f[:, column]
            if column not in self._contours:
                self._contours[column] = finder.find(f)
            crossed = [c for c in (events.above[at], events.below[at]) if f.min() <= c <= f.max()]
            values[:, at] = without_jumps(
                values[:, at], crossed, self._contours[column], draws.weight, finder.held_out
            )
        return values

    def estimate(
        self, events: Events, method: str, options: Options
    ) -> tuple[Outcome, list[Caveat]]:
        """Fit the smoothed indicators by the `method`. Keep the count wherever that is better."""
        sample, plain = events.sample, events.plain()
        with one_thread():
            draws = self._draws.with_integrands(self.smoothed(events))
            smooth = replace(sample, draws=draws, f=replace(sample.f, names=events.names))
            fitted, of_fit = checked_fit(method, smooth, options, mc(draws))
        helped = (fitted.variance < plain.variance) & ~events.is_rare
        outcome = Outcome(
            mean=np.where(helped, fitted.mean, plain.mean),
            variance=np.where(helped, fitted.variance, plain.variance),
            unhelped=~helped,
        )
        warnings = [each for each in of_fit if each.kind != "monte-carlo"]
        if names := flagged(events.names, ~helped & ~events.is_rare):
            warnings.append(unhelped_warning(names))
        return outcome, warnings
