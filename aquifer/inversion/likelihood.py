"""The likelihood is the density of all the observations, given what the model predicts for them.

With z = (observed - predicted) / scale, the log likelihood of each is log p(z) - log scale.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from aquifer._support.arguments import as_list, check_kind
from aquifer.base import Array, Indices, InputError, SolveError
from aquifer.inversion.noise import GaussianNoise, Noise
from aquifer.priors.unknowns import Named, PartlyKnown, find_unknowns, lay_out, partly_known

MOST_NOISES = 100


@dataclass(frozen=True)
class _Part:
    """A part is those `rows` of the observations that share one model of the noise."""

    noise: Noise
    rows: slice | Indices
    sd: Array
    shared_sd: PartlyKnown
    degrees: PartlyKnown

    def scales(self, theta: Array) -> Array:
        return np.hypot(self.sd, self.shared_sd(theta)) if len(self.shared_sd.slots) else self.sd


class Likelihood:
    """The likelihood has one `Noise` for all the predictions, or one for each run of them in turn.

    Its own `unknowns` are theta's last `entries`, from the `first`. Before synthetic data are made,
    the `observed` values are NaN.
    """

    def __init__(self, given: Any, sizes: Sequence[int], first: int) -> None:
        self.noises: list[Noise] = as_list("the likelihood", given, MOST_NOISES)
        for noise in self.noises or [given]:
            check_kind("the likelihood", noise, Noise, "such as GaussianNoise(observed, sd)")
        counts = _counts(self.noises, sizes)
        shared_sds = _name_values("noise", [each.shared_sd for each in self.noises])
        degrees = _name_values("degrees", [each.degrees for each in self.noises])
        self.unknowns = find_unknowns(dict(shared_sds + degrees).items())
        self.entries = first + np.arange(len(self.unknowns))
        blocks = lay_out(self.unknowns, first)

        self._parts = []
        self.observed = np.full(sum(counts), np.nan)
        for number, (noise, count) in enumerate(zip(self.noises, counts, strict=True)):
            rows = slice(sum(counts[:number]), sum(counts[: number + 1]))
            part = _Part(
                noise=noise,
                rows=rows,
                sd=np.full(count, noise.sd.ravel()),
                shared_sd=partly_known([shared_sds[number]], blocks),
                degrees=partly_known([degrees[number]], blocks),
            )
            self._parts.append(part)
            if noise.observed is not None:
                self.observed[rows] = noise.observed.ravel()
        # This is the known part of the scales.
        self.sd = np.concatenate([part.sd for part in self._parts])

    @property
    def has_data(self) -> bool:
        return not np.isnan(self.observed).any()

    @property
    def is_plain_gaussian(self) -> bool:
        return not self.unknowns and all(isinstance(each, GaussianNoise) for each in self.noises)

    def is_gaussian(self, row: int) -> bool:
        return isinstance(self._part_of(row).noise, GaussianNoise)

    def __call__(self, predicted: Array, theta: Array) -> Array:
        """Return the log likelihood, for one theta or for each of (n, d)."""
        total: Any = 0.0
        for part, z, scales in self._standardised(predicted, theta):
            standard = part.noise.log_density(z, part.degrees(theta)[..., 0])
            total = total + standard - np.log(scales).sum(axis=-1)
        return total

    def term(self, row: int, predicted: Array, theta: Array) -> Array:
        """Return what one observation adds to the log likelihood, for thetas with a prediction
        each.
        """
        part = self._part_of(row)
        scale = np.hypot(self.sd[row], part.shared_sd(theta))
        z = (self.observed[row] - predicted[..., None]) / scale
        return part.noise.log_density(z, part.degrees(theta)[..., 0]) - np.log(scale[..., 0])

    def without(self, rows: Indices) -> "Likelihood":
        """Return the likelihood of the other observations.

        It still takes predictions of them all.
        """
        other = copy(self)
        other._parts = []
        for part in self._parts:
            own = np.arange(len(self.observed))[part.rows]
            kept = ~np.isin(own, rows)
            other._parts.append(replace(part, rows=own[kept], sd=part.sd[kept]))
        return other

    def gradients(self, predicted: Array, theta: Array) -> tuple[Array, Array]:
        """Return the log likelihood's gradient in the predictions and in theta, for one theta or
        several.

        With pull = -d log p / dz, the slope in a prediction is pull / scale, and that in a scale is
        (pull z - 1) / scale. A scale's own slope in the shared sd is that sd / scale.
        """
        d_predicted = np.zeros(predicted.shape)
        d_theta = np.zeros(theta.shape)
        for part, z, scales in self._standardised(predicted, theta):
            nu = part.degrees(theta)
            pull = part.noise.weights(z, nu) * z
            d_predicted[..., part.rows] = pull / scales
            if len(part.shared_sd.slots):
                d_scales = np.sum((pull * z - 1) / scales**2, axis=-1, keepdims=True)
                d_shared = part.shared_sd(theta) * d_scales
                part.shared_sd.add_gradient(d_theta, theta, d_shared)
            if len(part.degrees.slots):
                part.degrees.add_gradient(d_theta, theta, part.noise.slope_in_degrees(z, nu))
        return d_predicted, d_theta

    def with_covariance(
        self, predicted: Array, covariance: Array
    ) -> tuple[float, Callable[[], tuple]]:
        """Add a solver's covariance to Gaussian noise, and return -(r' C^-1 r + log det 2 pi C) /
        2.

        Here r is the misfit, and C is the total covariance. Also return a function that gives the
        gradient with respect to each argument.
        """
        misfit = self.observed - predicted
        try:
            factor = cho_factor(covariance + np.diag(self.sd**2))
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError("the solver's covariance is not positive definite") from None
        weighted = cho_solve(factor, misfit)

        def gradients() -> tuple[Array, Array]:
            precision = cho_solve(factor, np.eye(len(misfit)))
            return weighted, (np.outer(weighted, weighted) - precision) / 2

        volume = np.log(np.sqrt(2 * np.pi) * np.diag(factor[0])).sum()
        return -0.5 * misfit @ weighted - volume, gradients

    def scales(self, theta: Array) -> Array:
        """Return the scale of each observation's noise, for one theta or for each of (n, d)."""
        scales = np.ones((*theta.shape[:-1], len(self.observed)))
        for part in self._parts:
            scales[..., part.rows] = part.scales(theta)
        return scales

    def weights(self, z: Array, theta: Array) -> Array:
        """Return how much each standardised misfit z counts, beside what it would under Gaussian
        noise.
        """
        weights = np.zeros(len(z))
        for part in self._parts:
            weights[part.rows] = part.noise.weights(z[part.rows], part.degrees(theta)[0])
        return weights

    def normal_scores(self, predicted: Array, theta: Array) -> Array:
        """Return the sizes of the Gaussian misfits that would be as rare as these."""
        each = [
            part.noise.normal_scores(z, part.degrees(theta)[0])
            for part, z, _ in self._standardised(predicted, theta)
        ]
        return np.concatenate(each)

    def simulate(self, predicted: Array, theta: Array, rng: np.random.Generator) -> list[Noise]:
        """Return the same models of noise, with data that are simulated from these predictions."""
        noises = []
        for part in self._parts:
            z = part.noise.draw(rng, len(part.sd), part.degrees(theta)[0])
            noises.append(part.noise.with_data(predicted[part.rows] + part.scales(theta) * z))
        return noises

    def new_errors(self, draws: Array, probabilities: Array, like: Indices) -> Array:
        """Return (n, k) quantiles of the error of a new measurement, for each of the (n, d) draws.

        The measurement is `like` the observations in these rows. It has the noise model that most
        of them have, and the median of their own sds.
        """
        every = np.arange(len(self.observed))
        shared = [np.intersect1d(like, every[part.rows]) for part in self._parts]
        most = int(np.argmax(list(map(len, shared))))
        part = self._parts[most]
        scale = np.hypot(np.median(self.sd[shared[most]]), part.shared_sd(draws))
        return scale * part.noise.quantile(probabilities, part.degrees(draws))

    def _part_of(self, row: int) -> _Part:
        rows = np.arange(len(self.observed))
        return next(each for each in self._parts if row in rows[each.rows])

    def _standardised(self, predicted: Array, theta: Array) -> Iterator[tuple[_Part, Array, Array]]:
        """Yield each part, with its standardised misfits z and its scales."""
        misfit = self.observed - predicted
        for part in self._parts:
            scales = part.scales(theta)
            yield part, misfit[..., part.rows] / scales, scales


def _counts(noises: list[Noise], sizes: Sequence[int]) -> list[int]:
    """Return how many observations each noise is for. With no data, the model's `sizes` decide."""
    total = sum(sizes)
    with_data = [each.observed.size for each in noises if each.observed is not None]
    if len(with_data) not in (0, len(noises)):
        raise InputError("give every part of the likelihood its data, or none for synthetic data")
    if with_data:
        counts = with_data
    elif all(each.sd.ndim for each in noises):
        counts = [each.sd.size for each in noises]
    else:
        counts = [total] if len(noises) == 1 else list(sizes)
    fits = len(counts) == len(noises) and sum(counts) == total
    if not (fits and all(n.sd.size in (1, count) for n, count in zip(noises, counts, strict=True))):
        made, given = (
            " + ".join(map(str, each)) for each in (sizes, with_data or [n.sd.size for n in noises])
        )
        raise InputError(
            f"the model makes {made} predictions, but the likelihood is for {given} observations"
        )
    return counts


def _name_values(name: str, values: list[Any]) -> list[Named]:
    """Name the values "noise", "noise_2" and so on.

    The very same prior in two places is one unknown.
    """
    firsts = [next(n for n, other in enumerate(values, 1) if other is each) for each in values]
    return [
        (name if n == 1 else f"{name}_{n}", each) for n, each in zip(firsts, values, strict=True)
    ]
