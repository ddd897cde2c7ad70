"""The likelihood is the density of all the observations, given what the model predicts for them.

Each model of noise serves a run of rows, called a part. The parts are independent of each other, so
their log densities add.
"""

import pickle
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from aquifer._support.arguments import as_list, check_kind
from aquifer._support.packing import pack_for_worker
from aquifer.base import Array, Indices, InputError, SolveError
from aquifer.forward.observations import Observations
from aquifer.inversion.likelihood.correlated import CorrelatedPart
from aquifer.inversion.likelihood.correlation import NoiseTerms, check_count
from aquifer.inversion.likelihood.in_time import SeriesPart
from aquifer.inversion.likelihood.independent import IndependentPart
from aquifer.inversion.likelihood.noise import GaussianNoise, Noise, StudentTNoise
from aquifer.inversion.likelihood.own import OwnPart
from aquifer.priors.unknowns import Named, find_unknowns, lay_out, partly_known

MOST_NOISES = 100
# These are the names of the unknowns that correlated noise may have, with their attributes.
SPATIAL_VALUES = {
    "noise_length": "length",
    "discrepancy_sd": "discrepancy_sd",
    "discrepancy_length": "discrepancy_length",
}
TEMPORAL_VALUES = {name: name for name in ("drift_sd", "drift_memory", "offset_sd")}


@dataclass(frozen=True)
class Precision:
    """This is the matrix W that weighs the misfits: a `diagonal`, with any full `blocks` on it."""

    diagonal: Array
    blocks: list[tuple[slice | Indices, Array]]

    def __call__(self, misfits: Array) -> Array:
        """Multiply by W, along the last axis."""
        weighted = misfits * self.diagonal
        for rows, block in self.blocks:
            weighted[..., rows] = misfits[..., rows] @ block
        return weighted

    def unexplained(self, misfits: Array) -> Array:
        """Return the part of each misfit that the others do not predict, (W r)_i / W_ii."""
        left = misfits.copy()
        for rows, block in self.blocks:
            left[..., rows] = misfits[..., rows] @ block / np.diag(block)
        return left


class Likelihood:
    """The likelihood has one `Noise` for all the predictions, or one for each run of them in turn.

    Its own `unknowns` are theta's last `entries`, from the `first`. Before synthetic data are made,
    the `observed` values are NaN. Most methods take one theta with its predictions, or several.
    """

    def __init__(self, given: Any, table: Observations, first: int) -> None:
        self.noises: list[Noise] = as_list("the likelihood", given, MOST_NOISES)
        for noise in self.noises or [given]:
            check_kind("the likelihood", noise, Noise, "such as GaussianNoise(observed, sd)")
        counts = _counts(self.noises, table.group_sizes)
        named = {
            "noise": _name_values("noise", [each.shared_sd for each in self.noises]),
            "degrees": _name_values("degrees", [each.degrees for each in self.noises]),
        }
        for name, attribute in (SPATIAL_VALUES | TEMPORAL_VALUES).items():
            values = [getattr(each.correlation, attribute, 0.0) for each in self.noises]
            named[name] = _name_values(name, values)
        self.unknowns = find_unknowns({k: v for each in named.values() for k, v in each}.items())
        self.entries = first + np.arange(len(self.unknowns))
        blocks = lay_out(self.unknowns, first)

        self._parts: list[IndependentPart] = []
        self.observed = np.full(sum(counts), np.nan)
        # This is the known part of the scales.
        self.sd = np.empty(sum(counts))
        for number, (noise, count) in enumerate(zip(self.noises, counts, strict=True)):
            rows = slice(sum(counts[:number]), sum(counts[: number + 1]))
            self.sd[rows] = noise.sd.ravel()
            if noise.observed is not None:
                self.observed[rows] = noise.observed.ravel()
            shared = [partly_known([named[key][number]], blocks) for key in ("noise", "degrees")]
            if stated := noise.correlation:
                check_count(count)
                keys = TEMPORAL_VALUES if stated.is_in_time else SPATIAL_VALUES
                part: IndependentPart = (SeriesPart if stated.is_in_time else CorrelatedPart)(
                    noise,
                    rows,
                    np.full(count, stated.sd.ravel()),
                    shared[0],
                    shared[1],
                    given=np.zeros((count,) * 2)
                    if stated.covariance is None
                    else stated.covariance,
                    points=_points_of(stated, table, rows),
                    spatial=partly_known([named[key][number] for key in keys], blocks),
                )
            else:
                is_ours = isinstance(noise, GaussianNoise | StudentTNoise)
                is_ours &= type(noise).log_likelihood is Noise.log_likelihood
                part = (IndependentPart if is_ours else OwnPart)(
                    noise, rows, self.sd[rows], *shared
                )
            self._parts.append(part)

    def __getstate__(self) -> dict[str, Any] | bytes:
        """Send the user's own class whole, since another process may be unable to import it."""
        is_own = any(isinstance(part, OwnPart) for part in self._parts)
        return pack_for_worker(vars(self)) if is_own else vars(self)

    def __setstate__(self, state: dict[str, Any] | bytes) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)

    @property
    def has_data(self) -> bool:
        return not np.isnan(self.observed).any()

    @property
    def is_plain_gaussian(self) -> bool:
        """Tell whether the noise is Gaussian and independent, with known sds."""
        return not self.unknowns and all(
            type(part) is IndependentPart and isinstance(part.noise, GaussianNoise)
            for part in self._parts
        )

    @property
    def has_heavy_tails(self) -> bool:
        """Tell whether any noise is Student's t. The tails of a user's own noise are not known."""
        return not all(
            isinstance(part, OwnPart) or isinstance(part.noise, GaussianNoise)
            for part in self._parts
        )

    def is_gaussian(self, row: int) -> bool:
        return not self.is_own(row) and isinstance(self._part_of(row).noise, GaussianNoise)

    def is_own(self, row: int) -> bool:
        return isinstance(self._part_of(row), OwnPart)

    def doubts(self, theta: Array) -> list[str]:
        """Try the user's own noise about its data, and warn if it is no density."""
        texts = []
        for part in self._parts:
            if isinstance(part, OwnPart):
                integral = part.integral(float(np.median(self.observed[part.rows])), theta)
                if not abs(integral - 1) < 0.05:
                    texts.append(
                        f"The density of {type(part.noise).__name__} integrates to {integral:.3g} "
                        "over an observation, and not to 1. Unless that is meant, as for censored "
                        "data, add its constant: the evidence and an unknown sd depend on it."
                    )
        return texts

    def __call__(self, predicted: Array, theta: Array) -> Array:
        """Return the log likelihood."""
        total: Any = 0.0
        for part in self._parts:
            total = total + part.log_density(*self._rows_of(part, predicted), theta)
        return total

    def gradients(self, predicted: Array, theta: Array) -> tuple[Array, Array]:
        """Return the log likelihood's gradient in the predictions, and in theta."""
        d_predicted, d_theta = np.zeros(predicted.shape), np.zeros(theta.shape)
        for part in self._parts:
            own = self._rows_of(part, predicted)
            d_predicted[..., part.rows] = part.gradient(*own, theta, d_theta)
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
        """Return the scale of each observation's noise."""
        scales = np.ones((*theta.shape[:-1], len(self.observed)))
        for part in self._parts:
            scales[..., part.rows] = part.scales(theta)
        return scales

    def precision(self, misfit: Array, theta: Array) -> Precision:
        """Return the weights of a least-squares fit at one theta. Outliers may count for less."""
        diagonal, blocks = np.zeros(len(misfit)), []
        for part in self._parts:
            own = part.precision(*self._rows_of(part, misfit), theta)
            diagonal[part.rows] = own if own.ndim == 1 else np.diag(own)
            if own.ndim > 1:
                blocks.append((part.rows, own))
        return Precision(diagonal, blocks)

    def gaussian_errors(self, z: Array, theta: Array) -> Array:
        """Give standard normal numbers z the noise's scales and correlations at a theta."""
        errors = z * self.scales(theta)
        for part in self._parts:
            if isinstance(part, CorrelatedPart):
                errors[..., part.rows] = z[..., part.rows] @ part.factors(theta).lower.T
        return errors

    def normal_scores(self, predicted: Array, theta: Array) -> Array:
        """Return the sizes of the independent Gaussian misfits that would be as rare as these."""
        return np.concatenate(
            [part.normal_scores(*self._rows_of(part, predicted), theta) for part in self._parts]
        )

    def simulate(self, predicted: Array, theta: Array, rng: np.random.Generator) -> list[Noise]:
        """Return the same models of noise, with data that are simulated from these predictions."""
        return [
            part.noise.with_data(part.simulate(predicted[part.rows], theta, rng))
            for part in self._parts
        ]

    def without(self, rows: Indices) -> "Likelihood":
        """Return the likelihood of the other observations. It still takes predictions of all."""
        other = copy(self)
        other._parts = []
        for part in self._parts:
            own = np.arange(len(self.observed))[part.rows]
            if (is_kept := ~np.isin(own, rows)).any():
                other._parts.append(part.keeping(own, is_kept))
        return other

    def given_the_rest(
        self, predicted: Array, theta: Array, absent: Sequence[int] = ()
    ) -> tuple[Array, Array]:
        """Return the centre and the scale of each observation, given theta and the other data.

        With independent noise those are its prediction and its scale. Any `absent` observations are
        left out together, and the answer is then for them alone.
        """
        centres, scales = predicted.copy(), self.scales(theta)
        for part in self._parts:
            if isinstance(part, CorrelatedPart):
                is_absent = np.isin(np.arange(len(self.observed)), absent)[part.rows]
                found = part.given_the_rest(*self._rows_of(part, predicted), theta, is_absent)
                centres[..., part.rows], scales[..., part.rows] = found
        return centres, scales

    def term(self, row: int, centres: Array, scales: Array, theta: Array) -> Array:
        """Return one observation's log density, with a centre and a scale for each theta."""
        own = self.observed[row : row + 1], centres[..., None], scales[..., None]
        return self._part_of(row).terms(*own, theta)

    def errors(self, row: int, scales: Array, draws: Array, probabilities: Array) -> Array:
        """Return (n, k) quantiles of an observation's error, for n draws that each have a scale."""
        level = float(self.observed[row])
        return self._part_of(row).errors(level, scales[:, None], draws, probabilities)

    def new_measurements(
        self, like: Indices, places: Array, predicted: Array, draws: Array
    ) -> tuple[int, Array, Array]:
        """Describe the errors of new measurements at m places, for (n, d) draws.

        They are `like` the observations in these rows: they have the noise that most of those have,
        and the median of their own sds. Return one such row, and the (n, m) centres and scales.
        """
        every = np.arange(len(self.observed))
        shared = [np.intersect1d(like, every[part.rows]) for part in self._parts]
        most = int(np.argmax(list(map(len, shared))))
        part, rows = self._parts[most], shared[most]
        stated = part.noise.correlation
        if isinstance(part, CorrelatedPart) and stated.is_spatial and stated.points is None:
            return rows[0], *part.kriged(*self._rows_of(part, predicted), draws, places)
        scales = np.median(self.scales(draws)[:, rows], axis=1, keepdims=True)
        return rows[0], np.zeros((len(draws), len(places))), np.tile(scales, len(places))

    def _part_of(self, row: int) -> IndependentPart:
        rows = np.arange(len(self.observed))
        return next(each for each in self._parts if row in rows[each.rows])

    def _rows_of(self, part: IndependentPart, values: Array) -> tuple[Array, Array]:
        """Return a part's own observations, and its own entries of the values."""
        return self.observed[part.rows], values[..., part.rows]


def _points_of(stated: NoiseTerms, table: Observations, rows: slice) -> Array:
    """Return the places of a part's observations, from which their distances are taken."""
    if stated.is_in_time:
        if len(timeless := np.flatnonzero(np.isnan(table.clock[rows]))):
            raise InputError(
                "a drift or an offset is for the readings of a TransientState, and "
                f"{table.describe(rows.start + timeless[0])} has no time. Give such observations a "
                "noise of their own"
            )
        labels = np.column_stack([table.state, table.name, table.places.astype(str)])[rows]
        series = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        return np.column_stack([table.clock[rows], series])
    points = table.places[rows] if stated.points is None else stated.points
    if not stated.is_spatial:
        return np.zeros((rows.stop - rows.start, 1))
    if len(points) != rows.stop - rows.start:
        raise InputError(
            f"the noise has {len(points)} points, but is for {rows.stop - rows.start} observations"
        )
    if len(nowhere := np.flatnonzero(np.isnan(points).any(axis=1))):
        raise InputError(
            f"noise that is correlated over a length needs places, and "
            f"{table.describe(rows.start + nowhere[0])} has none. Give the noise its points, or "
            "give such observations a noise of their own"
        )
    if stated.length != 0 and stated.covariance is None:
        for pair in sorted(KDTree(points).query_pairs(0))[:1]:
            raise InputError(
                "with a length, two observations at one place would have the very same error: "
                f"{table.describe(*(rows.start + at for at in pair))}. Average them, or use a "
                "discrepancy in place of the length"
            )
    return points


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
