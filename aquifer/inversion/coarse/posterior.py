"""The coarse posterior is Bayes's rule with a coarse model, and a correction to that model.

The coarse model's error is a smooth function of theta, so most of it is undone by its tangent:

    predictions = coarse(theta) + offset + (theta - centre) slopes.

The slopes are the difference of the two models' Jacobians at the posterior's centre. The offset is
the average of what is left, at a few draws. Those also show the error that remains in the log
density. If it is too large, the coarse model is given more nodes, in proportion.

If the posterior is bent, the density is given in the coordinates of `sheet.py`, which flatten it.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from aquifer._support.solves.ledger import Ledger, counted_in, require_solves
from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array
from aquifer.forward.model import Model, linearise, predict_or_nan
from aquifer.inversion.coarse.density import StandInDensity
from aquifer.inversion.coarse.sheet import BentSheet, Shear, find_sheet
from aquifer.inversion.gauss_newton import randomised_fit
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.base import Distribution
from aquifer.sampling.target import Correction, Guess

WIDTH = 8  # The stand-in is given this many thetas at a time.
TESTED = 6 * WIDTH  # The correction is fitted and tested at this many draws.
CHEAPER = 10  # The stand-in is about this many times cheaper than a true solve on the same nodes.
# If the error in the log density has an sd of 0.5, most proposals are accepted. But a chain then
# sticks now and again where the error is large. A small stand-in is cheap to enlarge, since much of
# a step's cost does not depend on its nodes. So we want the first error up to the first count of
# nodes, and the second from the second count on.
WANTED_ERRORS, AT_NODES = (0.25, 0.5), (1000, 2000)
LEAST_GROWTH, MOST_GROWTH = 1.5, 3.0  # A stand-in's nodes grow by a factor in this range.
# If such growth leaves more than this share of the error, more nodes will not help.
WORTHWHILE_ERROR_RATIO = 0.8
# An error within this factor of the wanted one, or of an earlier fit's, is not worth a new fit.
STILL_GOOD = 1.3
FEWEST_ON_SHEET = 4  # Fewer fits than this say too little of how the posterior is bent.


class _Correction(Correction):
    """The correction adds `offset` + theta @ `slopes` to the coarse model on this many `nodes`."""

    nodes: int
    offset: Array
    slopes: Array


class CoarsePosterior:
    """This is the `Coarse` stand-in for the posterior of any model that has one."""

    width = WIDTH

    def __init__(self, model: Model, prior: Distribution, likelihood: Likelihood) -> None:
        self._model = model
        self._prior = prior
        self._likelihood = likelihood
        self.allows_outliers = likelihood.has_heavy_tails
        self._first_nodes = model.resolution.stand_in_nodes[0]
        self._fitted: Array | None = None
        self._built: dict[int, Model] = {}

    @property
    def guess(self) -> Guess:
        coarse = self._on_nodes(self._first_nodes)
        return partial(randomised_fit, coarse, self._prior, self._likelihood)

    def fit(
        self, points: Array, map_tasks: ParallelMap, earlier: _Correction | None
    ) -> _Correction:
        with np.errstate(all="ignore"):
            # The draws are the earlier stand-in's, so it has the usual misfits there.
            trial = _Trial(self._model, self.density(earlier, None), points, map_tasks)
            best = self._first_try(trial, earlier)
            while nodes := _more_nodes(best, self._model.resolution.stand_in_nodes[-1]):
                finer = trial.fit(nodes, self._uncorrected(nodes))
                has_helped = finer["error"] < WORTHWHILE_ERROR_RATIO * best["error"]
                if not has_helped and best["error"] < 1:
                    break
                best = finer
        return best

    def _first_try(self, trial: "_Trial", earlier: _Correction | None) -> _Correction:
        """Keep the earlier slopes if they are still good, since new ones cost two Jacobians."""
        nodes = earlier["nodes"] if earlier else self._first_nodes
        coarse = self._uncorrected(nodes)
        if earlier:
            again = trial.test(nodes, coarse, earlier["slopes"])
            if again["error"] < STILL_GOOD * earlier["error"]:
                return again
        return trial.fit(nodes, coarse)

    def density(self, correction: _Correction | None, sheet: BentSheet | None) -> StandInDensity:
        density = self._uncorrected(self._first_nodes)
        if sheet:  # A checkpoint gives it back as a plain sequence.
            density = replace(density, shear=Shear(BentSheet(*sheet), density.predict))
        if correction is None:
            return density
        model = self._on_nodes(correction["nodes"])
        return replace(
            density, model=model, offset=correction["offset"], slopes=correction["slopes"]
        )

    def cheaper(self, correction: _Correction, sheet: BentSheet | None) -> float:
        of_shear = BentSheet(*sheet).steps * self._first_nodes if sheet else 0
        return CHEAPER * self._model.resolution.nodes / (correction["nodes"] + of_shear)

    def flatten(self, points: Array, covariances: Array) -> tuple[BentSheet | None, Array]:
        prior, likelihood, coarsest = self._prior, self._likelihood, self.density(None, None)
        predict, first = coarsest.predict, points[: len(covariances)]
        rng = np.random.default_rng(0)
        sd = prior.draw(rng, 1000).std(axis=0)
        # A shift could carry an unknown past a bound, so those that have one are left alone.
        is_free = np.isinf(prior.support[0]) & np.isinf(prior.support[1])
        if not is_free.any():
            return None, covariances
        more = [self.guess(rng)[0] for _ in range(FEWEST_ON_SHEET - len(points))]
        points = np.vstack([points, *more])
        batches = np.split(points, range(WIDTH, len(points), WIDTH))
        with np.errstate(all="ignore"):
            jacobian = linearise(coarsest.model, points.mean(axis=0), sd)[1]
            misfits = likelihood.observed - np.vstack([predict(each)[0] for each in batches])
            precisions = map(likelihood.precision, misfits, points)
            weighted = np.mean([weigh(jacobian[is_free]) for weigh in precisions], axis=0)
            if not (np.isfinite(weighted).all() and np.isfinite(misfits).all()):
                return None, covariances

            units = np.diag(sd)[is_free]
            if sheet := find_sheet(predict, batches, units, jacobian[is_free], weighted):
                return sheet, Shear(sheet, predict).carried(first, covariances)
        return None, covariances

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


class _Trial:
    """This solves the true model at some of the `points`, and tries corrections against that.

    The error of a correction is judged at the misfits of the `usual` stand-in.
    """

    def __init__(
        self, model: Model, usual: StandInDensity, points: Array, map_tasks: ParallelMap
    ) -> None:
        self._model, self._centre = model, points.mean(axis=0)
        self._sd = points.std(axis=0) + 1e-300
        self._tested = points[np.linspace(0, len(points) - 1, TESTED).astype(int)]
        require_solves(TESTED + 1)
        solve = partial(predict_or_nan, model)
        self._true = in_batches(map_tasks, solve, self._tested, TESTED // 2)
        self._usual = self._predicted_by(usual)

    def fit(self, nodes: int, coarse: StandInDensity) -> _Correction:
        """Take the slopes from the two models' Jacobians, and test them."""
        own = linearise(coarse.model, self._centre, self._sd)[1]
        slopes = np.nan_to_num(self._true_jacobian - own) / self._sd[:, None]
        return self.test(nodes, coarse, slopes)

    def test(self, nodes: int, coarse: StandInDensity, slopes: Array) -> _Correction:
        """Find the offset that goes with these slopes, and the error that the two leave."""
        tested, usual = self._tested, self._usual
        left = self._true - self._predicted_by(coarse) - (tested - self._centre) @ slopes
        solved = np.isfinite(left).all(axis=1)
        offset, error = np.zeros(left.shape[1]), np.inf
        if solved.sum() >= TESTED / 2:
            offset = left[solved].mean(axis=0)
            changes = coarse.likelihood(usual + left - offset, tested)
            error = _spread((changes - coarse.likelihood(usual, tested))[solved])
        offset = offset - self._centre @ slopes
        return _Correction(
            nodes=nodes, offset=offset, slopes=slopes, error=error, solves=TESTED + 1
        )

    @cached_property
    def _true_jacobian(self) -> Array:
        return linearise(self._model, self._centre, self._sd)[1]

    def _predicted_by(self, coarse: StandInDensity) -> Array:
        batches = np.split(self._tested, TESTED // WIDTH)
        return np.vstack([coarse.predict(each)[0] for each in batches])


def _more_nodes(correction: _Correction, most: int) -> int:
    """Return the nodes that should meet the wanted error, or 0 if it is near or out of reach."""
    nodes = correction["nodes"]
    excess = correction["error"] / np.interp(nodes, AT_NODES, WANTED_ERRORS)
    if not STILL_GOOD < excess < np.inf or most < LEAST_GROWTH * nodes:
        return 0
    return min(int(np.clip(excess, LEAST_GROWTH, MOST_GROWTH) * nodes), most)


def _spread(values: Array) -> float:
    """Estimate a Gaussian's sd from the mean deviation, which one far draw cannot dominate."""
    return float(np.sqrt(np.pi / 2) * np.mean(np.abs(values - np.median(values))))
