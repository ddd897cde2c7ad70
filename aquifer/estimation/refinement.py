"""A ladder of finer solvers, each tried at a few of the draws.

What a rung changes in the predictions is a smooth function of theta. An emulator carries it from
those few draws to all the others, and the likelihood turns it into a change in log density.
"""

from dataclasses import dataclass

import numpy as np

from aquifer._support.workers import Map
from aquifer.base import Array
from aquifer.estimation.budget import Reweighting, reweighting
from aquifer.inversion.darcy import Model
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.sampling.surrogate.emulator import Emulator, degrees_for, fit_emulator, frame_of

GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Rung:
    """A model's predictions at the first so many of the checked draws; NaN where it failed.

    `change` emulates their difference from the rung below. What it misses of the log density has
    the `trend`, a slope in the draws' own frame, and leaves the `doubt` in a mean, in sds.
    """

    model: Model
    predicted: Array
    change: Emulator | None = None
    trend: Array | float = 0.0
    doubt: float = 0.0


class Ladder:
    """The posterior's own model is the lowest of the `rungs`. The higher, the fewer draws."""

    def __init__(self, posterior: Posterior, chains: Chains, spread: Map) -> None:
        self._posterior, self._spread = posterior, spread
        draws = chains.draws.reshape(-1, chains.draws.shape[-1])
        self._frame, self._checked = frame_of(draws), draws[:0]
        self.rungs = [Rung(posterior.model, chains.outputs[0, :0])]

    def add_rung(self, model: Model, count: int, chains: Chains) -> None:
        model.build()
        self.rungs.append(Rung(model, chains.outputs[0, :0]))
        self.widen(len(self.rungs) - 1, count, chains)

    def widen(self, level: int, count: int, chains: Chains) -> None:
        """Bring a rung, and those below it, up to `count` draws, if the chains have so many."""
        self._choose(count, chains)
        for number in range(1, level + 1):
            below, rung = self.rungs[number - 1 : number + 1]
            if len(new := self._checked[len(rung.predicted) : count]):
                predicted = np.vstack(
                    [rung.predicted, *self._spread(rung.model.predicted_or_nan, new)]
                )
                self.rungs[number] = self._fitted(rung.model, predicted, below.predicted)

    @property
    def head_error(self) -> float:
        """The first rung's largest change in a prediction, in sds of its noise, on average."""
        coarse, fine = (rung.predicted for rung in self.rungs[:2])
        changes = (fine - coarse) / self._posterior.likelihood.scales(self._checked)
        solved = np.isfinite(changes).all(axis=1)
        weights = 1 / (1 + self._radius(self._checked[solved]))
        worst = np.max(changes[solved] ** 2, axis=1)
        return float(np.sqrt(np.average(worst, weights=weights))) if solved.any() else np.inf

    def reweighting(self, chains: Chains) -> Reweighting:
        """To the highest rung, for the draws whose outputs were kept."""
        draws, before = chains.draws[:, :: chains.stride], chains.log_density[:, :: chains.stride]
        flat, predicted = (each.reshape(before.size, -1) for each in (draws, chains.outputs))
        values, trend, z = [before], np.zeros(flat.shape[1]), self._frame(flat)
        for rung in self.rungs[1:]:
            predicted = predicted + (rung.change(flat) if rung.change else 0)
            trend += rung.trend
            finer = self._posterior.given(flat, predicted) + z @ trend
            values.append(finer.reshape(before.shape))
        # The error is taken to fall as the square of the spacing, the least that any scheme does.
        lower, upper = (rung.model.nodes for rung in self.rungs[-2:])
        doubt = float(np.linalg.norm([rung.doubt for rung in self.rungs]))
        return reweighting(
            values[-1] - before, values[-1] - values[-2], lower / (upper - lower), doubt
        )

    def _choose(self, count: int, chains: Chains) -> None:
        """Check draws at all radii, but more of them in the tails, which shift the most."""
        if count <= len(self._checked):
            return
        draws = chains.draws[:, :: chains.stride].reshape(-1, len(self._frame.centre))
        radius = self._radius(draws)
        order = np.argsort(radius)
        share = np.cumsum(1 + radius[order]) / np.sum(1 + radius)
        places = (0.99 + GOLDEN * np.arange(len(self._checked), 4 * count)) % 1
        picked = order[np.searchsorted(share[:-1], places)]
        every = np.vstack([self._checked, draws[picked]])
        fresh = np.sort(np.unique(every, axis=0, return_index=True)[1])[len(self._checked) : count]
        outputs = chains.outputs.reshape(len(draws), -1)[picked[fresh - len(self._checked)]]
        self._checked = np.vstack([self._checked, every[fresh]])
        self.rungs[0] = Rung(self._posterior.model, np.vstack([self.rungs[0].predicted, outputs]))

    def _fitted(self, model: Model, predicted: Array, below: Array) -> Rung:
        """With the emulator that best predicts the change in log density at draws left out."""
        changes = predicted - below[: len(predicted)]
        solved = np.flatnonzero(np.isfinite(changes).all(axis=1))
        if not len(solved):
            return Rung(model, predicted)
        draws, fine, given = self._checked[solved], predicted[solved], self._posterior.given
        z, weights = self._frame(draws), 1 / (1 + self._radius(draws))
        rungs = []
        for degree in degrees_for(*draws.shape):
            change = fit_emulator(draws, changes[solved], self._frame, degree)
            misses = given(draws, fine) - given(draws, fine - change.misses)
            misses -= np.average(misses, weights=weights)
            terms = (weights * misses / weights.sum())[:, None] * z
            doubt = float(np.linalg.norm(terms) / np.sqrt(z.shape[1]))
            rungs.append(Rung(model, predicted, change, terms.sum(axis=0), doubt))
        return min(rungs, key=lambda rung: rung.doubt)

    def _radius(self, draws: Array) -> Array:
        return np.mean(self._frame(draws) ** 2, axis=1)
