"""The coarse posterior is Bayes's rule with a coarse model, and a correction to that model.

The coarse model's error is a smooth function of theta, so most of it is undone by its tangent:

    predictions = coarse(theta) + offset + (theta - centre) slopes.

The slopes are the difference of the two models' Jacobians at the posterior's centre. The offset is
the average of what is left, at a few draws. Those also show the error that remains in the log
density. If it is too large, the coarse model is given twice the nodes.

If the posterior is sharply bent, the density is given in the coordinates of `sheet.py`. Otherwise,
if every boundary head is unknown, it is in those of `level.py`, which cost no further solve.
"""

from dataclasses import replace
from functools import partial
from typing import NotRequired

import numpy as np

from aquifer._support.solves.ledger import Ledger, counted_in, require_solves
from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array
from aquifer.forward.model import Model, linearise, predict_or_nan
from aquifer.inversion.coarse.density import StandInDensity
from aquifer.inversion.coarse.level import WaterLevel, find_level
from aquifer.inversion.coarse.sheet import BentSheet, Shear, find_sheet
from aquifer.inversion.gauss_newton import randomised_fit
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.base import Distribution
from aquifer.sampling.target import Correction, Guess

WIDTH = 8  # The stand-in is given this many thetas at a time.
TESTED = 6 * WIDTH  # The correction is fitted and tested at this many draws.
FEWEST_ON_SHEET = 3  # Fewer fits than this say too little of how the posterior is bent.
CHEAPER = 10  # The stand-in is about this many times cheaper than a true solve on the same nodes.
# If the error in the log density has this sd, most proposals are accepted.
WANTED_STAND_IN_ERROR = 0.8
# If twice the nodes leave more than this share of it, more will not help.
WORTHWHILE_ERROR_RATIO = 0.8


class _Correction(Correction):
    """The correction adds `offset` + theta @ `slopes` to the coarse model on this many `nodes`.

    If there is a `level`, the density can be given in that level's coordinates.
    """

    nodes: int
    offset: Array
    slopes: Array
    level: NotRequired[WaterLevel]


class CoarsePosterior:
    """This is the `Coarse` stand-in for the posterior of any model that has one."""

    width = WIDTH

    def __init__(self, model: Model, prior: Distribution, likelihood: Likelihood) -> None:
        self._model = model
        self._prior = prior
        self._likelihood = likelihood
        self._first_nodes = model.resolution.stand_in_nodes[0]
        self._fitted: Array | None = None
        self._built: dict[int, Model] = {}

    @property
    def guess(self) -> Guess:
        coarse = self._on_nodes(self._first_nodes)
        return partial(randomised_fit, coarse, self._prior, self._likelihood)

    def fit(
        self, points: Array, map_tasks: ParallelMap, earlier: _Correction | None = None
    ) -> _Correction:
        model, sizes = self._model, self._model.resolution.stand_in_nodes
        centre = points.mean(axis=0)
        sd = points.std(axis=0) + 1e-300
        tested = points[np.linspace(0, len(points) - 1, TESTED).astype(int)]
        require_solves(TESTED + 1)
        true = in_batches(map_tasks, partial(predict_or_nan, model), tested, TESTED // 2)
        jacobian = linearise(model, centre, sd)[1]
        batches = np.split(tested, TESTED // WIDTH)

        def at_tested(coarse: StandInDensity) -> Array:
            return np.vstack([coarse.predict(each)[0] for each in batches])

        def fitted_on(nodes: int) -> _Correction:
            own = linearise(self._on_nodes(nodes), centre, sd)[1]
            slopes = np.nan_to_num(jacobian - own) / sd[:, None]
            left = true - at_tested(self._uncorrected(nodes)) - (tested - centre) @ slopes
            solved = np.isfinite(left).all(axis=1)
            offset, error = np.zeros(left.shape[1]), np.inf
            if solved.sum() >= TESTED / 2:
                offset = left[solved].mean(axis=0)
                changes = self._likelihood(usual + left - offset, tested)
                error = _spread((changes - self._likelihood(usual, tested))[solved])
            return _Correction(
                nodes=nodes,
                offset=offset - centre @ slopes,
                slopes=slopes,
                error=error,
                cheaper=CHEAPER * model.resolution.nodes / nodes,
                solves=TESTED + 1,
            )

        with np.errstate(all="ignore"):
            # The draws are the earlier stand-in's, so it has the usual misfits there.
            usual = at_tested(self.density(earlier))
            best = fitted_on(earlier["nodes"] if earlier else self._first_nodes)
            while WANTED_STAND_IN_ERROR < best["error"] < np.inf and 2 * best["nodes"] in sizes:
                finer = fitted_on(2 * best["nodes"])
                if (
                    not finer["error"] < WORTHWHILE_ERROR_RATIO * best["error"]
                    and best["error"] < 1
                ):
                    break
                best = finer
            if level := self._level(best, tested[:: TESTED // WIDTH], centre):
                best["level"] = level
        return best

    def density(self, correction: _Correction | None, sheet: tuple | None = None) -> StandInDensity:
        coarsest = self._uncorrected(self._first_nodes)
        shear = Shear(BentSheet(*sheet), coarsest.predict) if sheet else None
        if correction is None:
            return replace(coarsest, shear=shear)
        model = self._on_nodes(correction["nodes"])
        fitted = correction["offset"], correction["slopes"]
        level = WaterLevel(*correction["level"]) if "level" in correction and not shear else None
        return StandInDensity(model, self._prior, self._likelihood, *fitted, level, shear)

    def flatten(self, points: Array, covariances: Array) -> tuple[BentSheet | None, Array]:
        prior, likelihood, coarsest = self._prior, self._likelihood, self.density(None)
        sd = prior.draw(np.random.default_rng(0), 1000).std(axis=0)
        # A shift could carry an unknown past a bound, so those that have one are left alone.
        is_free = np.isinf(prior.support).all(axis=0)
        if len(points) < FEWEST_ON_SHEET or not is_free.any():
            return None, covariances
        batches = np.split(points, range(WIDTH, len(points), WIDTH))
        with np.errstate(all="ignore"):
            jacobian = linearise(coarsest.model, points.mean(axis=0), sd)[1][is_free]
            misfits = likelihood.observed - np.vstack([coarsest.predict(b)[0] for b in batches])
            precisions = map(likelihood.precision, misfits, points)
            weighted = np.mean([weigh(jacobian) for weigh in precisions], axis=0)
            if not (np.isfinite(weighted).all() and np.isfinite(misfits).all()):
                return None, covariances
            sheet = find_sheet(coarsest.predict, batches, np.diag(sd)[is_free], jacobian, weighted)
            if sheet:
                shear = Shear(sheet, coarsest.predict)
                covariances = shear.carried(points[: len(covariances)], covariances)
        return sheet, covariances

    def _level(self, correction: _Correction, draws: Array, centre: Array) -> WaterLevel | None:
        """Find the common water level, if there is one. A head with a bound counts as known."""
        prior, likelihood, corrected = self._prior, self._likelihood, self.density(correction)
        lower, upper = prior.support
        heads, entries = np.zeros(len(centre)), self._model.level_entries
        heads[entries] = (np.isinf(lower) & np.isinf(upper))[entries]
        if not heads.any():
            return None

        def predict(thetas: Array) -> Array:
            return corrected.predict(thetas)[0]

        each = map(likelihood.precision, likelihood.observed - predict(draws), draws)
        precisions = np.mean([precision.diagonal for precision in each], axis=0)
        jacobian = (
            linearise(corrected.model, centre, np.ones(len(centre)))[1] + correction["slopes"]
        )
        prior_sd = prior.draw(np.random.default_rng(0), 1000).std(axis=0)
        return find_level(predict, jacobian, draws, heads, precisions, prior_sd)

    def _uncorrected(self, nodes: int) -> StandInDensity:
        return StandInDensity(self._on_nodes(nodes), self._prior, self._likelihood)

    def _on_nodes(self, nodes: int) -> Model:
        if nodes not in self._built:
            with counted_in(Ledger()):  # A stand-in's solves are cheap, and do not count.
                self._built[nodes] = self._model.stand_in(nodes, self._fit_once)
        return self._built[nodes]

    def _fit_once(self, model: Model) -> Array:
        """Return a theta that fits the data. Stand-ins of every size are given the same one."""
        if self._fitted is None:
            rng = np.random.default_rng(0)
            self._fitted = randomised_fit(model, self._prior, self._likelihood, rng)[0]
        return self._fitted


def _spread(values: Array) -> float:
    """Estimate a Gaussian's sd from the mean deviation, which one far draw cannot dominate."""
    return float(np.sqrt(np.pi / 2) * np.mean(np.abs(values - np.median(values))))
