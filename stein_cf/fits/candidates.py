"""`auto` chooses among these fits: polynomials, kernels of low rank, and semi-exact fits."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stein_cf.base import Rows
from stein_cf.boundary import gentle, product
from stein_cf.draws import Draws, evenly_spaced
from stein_cf.fits.functional import MOST_EXACT, RANK
from stein_cf.fits.interpolation import Interpolant
from stein_cf.fits.options import Options
from stein_cf.fits.polynomials import (
    Polynomials,
    axis_terms,
    gradient_count,
    gradient_terms,
    vector_count,
    vector_terms,
)
from stein_cf.fits.regression import (
    Features,
    kernel_features,
    polynomial_features,
    semi_exact_features,
)
from stein_cf.fits.validation import TINY, Refits, Validation
from stein_cf.stderr import effective_draws
from stein_cf.stein import SteinPoints, stein_points, symmetric_gram, whiten

POLYNOMIAL_RIDGES = (1e-9, 1e-6, 1e-3, 1)
KERNEL_RIDGES = (3e-11, 3e-8, 1e-6, 3e-5, 1e-3, 3e-2)
CANDIDATE_BANDWIDTHS = (1, 2.5, 6)  # These are in units of sqrt(d) standard deviations.
SMALL = 200  # A fit with this many features is cheap enough to try at every ridge.
# A polynomial that is fitted alone may have this many terms, which is order 2 in 51 dimensions.
MOST_CANDIDATE_TERMS = 1400
AXIS_ORDER = 3  # This order is enough for the skew of a logarithm or a logit.
# In more dimensions than this, a kernel of small rank adds nothing to the polynomials.
SMALL_REACHES = 12
KERNELS_REACH = 100  # In more than this, no kernel does.
# In up to this many dimensions, the small kernel's centres are dense among the draws.
SMALL_SUFFICES = 5
# In few dimensions, fewer effective draws than this cannot vouch for a fit through them all.
FEWEST_TO_INTERPOLATE = 60
# An exact fit to n draws with p terms costs about n^2 (n + 4 p). This allows four to 1000 draws.
FLOPS_BUDGET = 4.8e9
PILOT = 400  # The semi-exact fits are ranked on this many draws.


class SemiExact(NamedTuple):
    """This is one semi-exact fit.

    Whitening can help a kernel or mislead it, so some keep the axes as they are.
    """

    whitened: bool
    bandwidth: float
    nugget: float


SEMI_EXACT = (
    SemiExact(whitened=True, bandwidth=35, nugget=0),
    SemiExact(whitened=True, bandwidth=15, nugget=0),
    SemiExact(whitened=False, bandwidth=15, nugget=0),
    SemiExact(whitened=False, bandwidth=6, nugget=1e-9),
    SemiExact(whitened=False, bandwidth=2.5, nugget=1e-8),
    SemiExact(whitened=True, bandwidth=6, nugget=1e-7),
    SemiExact(whitened=True, bandwidth=2.5, nugget=1e-4),
)


class Candidates:
    """These are the fits to try.

    Their number and their sizes follow the draws, so that the cost has a limit.
    """

    def __init__(self, draws: Draws, options: Options) -> None:
        self._draws = draws
        self._options = options
        self._validation = Validation(draws)
        self._scaled = stein_points(draws, options.boundary, rescale=options.bandwidth is None)
        self._white = self._scaled if options.bandwidth else whiten(self._scaled, draws.unbounded)
        self._dimension = len(draws.moving)
        # A fit may have this many terms that no ridge holds back.
        self._room = len(draws.distinct) // 2
        self._exact = len(draws.distinct) <= MOST_EXACT

    def __iter__(self) -> Iterator[Refits]:
        """Yield each fit, cross-validated. The first is Monte Carlo."""
        draws, is_low = self._draws, self._dimension <= SMALL_SUFFICES
        yield from self._regress(Features(lambda rows: np.empty((len(rows), 0))), [0])
        yield from self._polynomials()
        if is_low:
            yield from self._small_kernels(self._white, CANDIDATE_BANDWIDTHS, KERNEL_RIDGES)
            # A posterior that runs into a corner of its box is often easier to fit with the paper's
            # boundary function, which vanishes on every bound in every component.
            if self._options.boundary is gentle and len(draws.unbounded) < self._dimension - 1:
                points = stein_points(draws, product, rescale=self._options.bandwidth is None)
                yield from self._small_kernels(points, CANDIDATE_BANDWIDTHS, KERNEL_RIDGES)
        elif self._dimension <= SMALL_REACHES or len(draws.distinct) <= SMALL:
            # These are for rough integrands. The semi-exact fits serve the smooth ones better.
            yield from self._small_kernels(self._white, CANDIDATE_BANDWIDTHS[:2], KERNEL_RIDGES[2:])
        if is_low and effective_draws(draws, self._scaled.x).min() < FEWEST_TO_INTERPOLATE:
            return
        if self._dimension <= KERNELS_REACH:
            for fit in self._promising():
                yield from self._semi_exact(fit)

    @cached_property
    def quadratic(self) -> Refits:
        """Return the fit by vector polynomials of degree 2, or of less if those are too many."""
        degree = max((k for k in range(3) if vector_count(self._dimension, k) <= SMALL), default=0)
        features = polynomial_features(vector_terms(self._dimension, degree), self._white)
        return next(self._regress(Features(features), [1e-6]))

    def _polynomials(self) -> Iterator[Refits]:
        def regress(
            family: Polynomials, points: SteinPoints, ridges: Sequence[float]
        ) -> Iterator[Refits]:
            return self._regress(Features(polynomial_features(family, points)), ridges)

        dimension = self._dimension
        for degree in range(4):
            if vector_count(dimension, degree) <= SMALL:
                yield from regress(vector_terms(dimension, degree), self._white, POLYNOMIAL_RIDGES)
        if SMALL < dimension <= MOST_CANDIDATE_TERMS:
            yield from regress(vector_terms(dimension, 0), self._white, [1e-9, 1e-1])
        most = min(self._room, MOST_CANDIDATE_TERMS)
        if gradient_count(dimension, 2) <= most:
            yield from regress(gradient_terms(dimension, 2), self._white, [1e-9])
        if AXIS_ORDER * dimension <= most:
            yield from regress(axis_terms(dimension, AXIS_ORDER), self._scaled, [1e-9, 1e-2])

    def _small_kernels(
        self, points: SteinPoints, bandwidths: Sequence[float], ridges: Sequence[float]
    ) -> Iterator[Refits]:
        centres = evenly_spaced(self._draws.distinct, SMALL)
        for bandwidth in sorted(set(map(self._bandwidth, bandwidths))):
            sections = kernel_features(points, centres, self._options.kernel, bandwidth)
            yield from self._regress(Features(sections), ridges)

    def _promising(self) -> list[SemiExact]:
        """Return as many semi-exact fits as the budget allows, ranked by how well each predicts a
        few draws.
        """
        count = len(self._draws.distinct)
        terms = self._free_terms(SEMI_EXACT[0]).sums.shape[0]
        allowed = max(int(FLOPS_BUDGET / count**2 / (count + 4 * terms)), 1) if self._exact else 2
        if allowed >= len(SEMI_EXACT):
            return list(SEMI_EXACT)
        pilot = evenly_spaced(np.arange(count), PILOT)
        linear = axis_terms(self._dimension, 1 if 2 * self._dimension <= len(pilot) else 0)

        def loss(fit: SemiExact) -> float:
            trial = self._interpolate(fit, linear, pilot)
            misses = np.abs(trial.leave_one_out() - trial.coefficients[0])
            return float(np.log(misses.mean(axis=0) + TINY).sum())

        return sorted(SEMI_EXACT, key=loss)[:allowed]

    def _semi_exact(self, fit: SemiExact) -> Iterator[Refits]:
        """Fit a kernel, with polynomials that it leaves free (South et al., 2020)."""
        family = self._free_terms(fit)
        if self._exact:
            yield self._validation.of_interpolant(self._interpolate(fit, family, slice(None)))
            return
        points = self._white if fit.whitened else self._scaled
        centres = evenly_spaced(self._draws.distinct, RANK)
        bandwidth = self._bandwidth(fit.bandwidth)
        sections = kernel_features(points, centres, self._options.kernel, bandwidth)
        features = semi_exact_features(polynomial_features(family, points), sections)
        yield from self._regress(features, [1e-12, 1e-7])

    def _interpolate(self, fit: SemiExact, family: Polynomials, part: Rows | slice) -> Interpolant:
        """Interpolate on a `part` of the distinct draws.

        A draw that is repeated has a smaller nugget.
        """
        rows = self._draws.distinct[part]
        points = (self._white if fit.whitened else self._scaled)[rows]
        gram = symmetric_gram(points, self._options.kernel, self._bandwidth(fit.bandwidth))
        nugget = fit.nugget / self._draws.mass[rows]
        return Interpolant(gram, family(points), self._draws.merged_f[part], np.inf, nugget)

    def _free_terms(self, fit: SemiExact) -> Polynomials:
        """Return polynomials of order 2 if there is room, and otherwise those along the
        axes alone.
        """
        room = self._room if self._exact else RANK
        if gradient_count(self._dimension, 2) <= room:
            return gradient_terms(self._dimension, 2)
        order = min(1 if fit.whitened else AXIS_ORDER, room // self._dimension)
        return axis_terms(self._dimension, order)

    def _bandwidth(self, relative: float) -> float:
        return self._options.bandwidth or relative * float(np.sqrt(self._dimension))

    def _regress(self, features: Features, ridges: Sequence[float]) -> Iterator[Refits]:
        regression = self._validation.regress(features)
        return (self._validation.of_regression(regression, ridge) for ridge in ridges)
