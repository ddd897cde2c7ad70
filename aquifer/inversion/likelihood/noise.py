"""A model of noise holds the data, and says how they scatter about the model's predictions.

In our own two, an observation is its prediction plus a scale times z, and z has a standard law.
"""

from copy import copy
from typing import Any, Self

import numpy as np
from scipy.special import digamma, gammaln, ndtri, stdtr, stdtrit

from aquifer._support.arguments import as_array, as_number, as_positive
from aquifer._support.intake.columns import has_columns, is_table, table_columns
from aquifer._support.intake.conversion import ELEVATION, HEAD_DIFFERENCE, Converter
from aquifer._support.intake.missing import refuse_marks
from aquifer._support.intake.titles import length_unit
from aquifer.base import Array, InputError
from aquifer.inversion.likelihood.correlation import (
    NoiseTerms,
    as_noise_covariance,
    correlation_in_time,
    correlation_of,
)
from aquifer.site.values import Value, as_value, is_prior
from stein_cf.display import Displayed, TextTable


class Noise(Displayed):
    """Every likelihood is of this class. For your own, subclass it and write `log_likelihood`.

    That one method, in plain numpy, is enough. Its slopes are taken by differences, and synthetic
    data and intervals come from integrating it numerically.

    Parameters
    ----------
    observed, sd
        As for `GaussianNoise`. Your method is given this `sd`, whether it is known or inferred.

    Examples
    --------
    >>> class LaplaceNoise(aq.Noise):
    ...     def log_likelihood(self, observed, predicted, sd):
    ...         width = sd / np.sqrt(2)
    ...         return -np.abs(observed - predicted) / width - np.log(2 * width)
    >>> print(LaplaceNoise([19.4, 18.5], sd=0.05))
    LaplaceNoise, sd 0.05
    """

    # An observation's scale is sqrt(sd^2 + shared_sd^2). Its own `sd` is known, and `shared_sd` is
    # 0 or a prior.
    correlation: NoiseTerms | None = None
    degrees: Value = np.inf
    # If the data came as a table of heads, these are the unit of its title, and any doubts.
    _unit: str | None = None
    _doubts: tuple[str, ...] = ()

    def __init__(self, observed: Any = None, sd: Any = None) -> None:
        own_sd: Array | float = np.nan
        if is_table(observed):
            observed, own_sd = self._from_table(observed)
        self.observed = None if observed is None else as_array("observed", observed)
        if self.observed is not None:
            refuse_marks("observed", observed)
        self.shared_sd = as_value("sd", sd, positive=True) if is_prior(sd) else 0.0

        if sd is None and np.isnan(own_sd).any():
            raise InputError("give sd, the size of the noise: a number, an array or a prior")
        stated = 0.0 if sd is None or is_prior(sd) else _as_sds(sd, self.observed)
        if np.any(np.asarray(own_sd) <= 0):
            row = int(np.argmax(np.asarray(own_sd) <= 0))
            raise InputError(f"observed, row {row}: sd must be positive")
        self.sd: Array = np.where(np.isnan(own_sd), stated, own_sd)

    def _from_table(self, given: Any) -> tuple[Array, Array | float]:
        """Return a table's data, and their sds in the same unit."""
        is_own = has_columns(given, "value") and not has_columns(given, "head")
        key = "value" if is_own else "head"
        table = table_columns("observed", given, [key], ["sd"])
        self._unit = length_unit(table.titles[key])
        converter = Converter({"head": self._unit} if self._unit else {})
        observed, sd = table.columns[key], table.columns.get("sd", np.nan)
        # A model of the user's own may predict any quantity, so only lengths are converted.
        if not is_own:
            observed = table.converted(key, ELEVATION, converter)
            self._unit = converter.units.get("head")
        if "sd" in table.columns and (not is_own or length_unit(table.titles["sd"])):
            sd = table.converted("sd", HEAD_DIFFERENCE, converter)
        self._doubts = tuple(converter.warnings)
        return observed, sd

    def check_unit(self, of_heads: str | None) -> tuple[str, ...]:
        """Refuse a table that states another unit than the model's. Return any lesser doubts."""
        if self._unit and of_heads and self._unit != of_heads:
            raise InputError(
                f"observed is in {self._unit}, and the site's heads are in {of_heads}. Convert the "
                "table, or give the site that unit for its heads"
            )
        return self._doubts

    def with_data(self, observed: Array) -> Self:
        other = copy(self)
        other.observed = observed
        return other

    def log_likelihood(self, observed: Array, predicted: Array, sd: Array) -> Array:
        """Return log p(observed | predicted) for each entry of three arrays of the same shape.

        Include the normalising constant, since the evidence and an unknown `sd` depend on it.
        """
        raise NotImplementedError("write the method log_likelihood(observed, predicted, sd)")

    def __str__(self) -> str:
        name = type(self).__name__ + ", correlated" * bool(self.correlation)
        if is_prior(self.shared_sd):
            return f"{name}, sd unknown"
        least, most = self.sd.min(), self.sd.max()
        sizes = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        return f"{name}, sd {sizes}"

    def _table(self) -> TextTable:
        count = "to be made" if self.observed is None else str(self.observed.size)
        return TextTable(str(self), [], [["observations", count]])


class GaussianNoise(Noise):
    """Under this likelihood, the data are the predictions plus Gaussian errors.

    The errors are independent, unless you give a `covariance`, a `length` or a `discrepancy`. Those
    may be combined, and the covariances then add. For the readings of a `TransientState`, give a
    `drift` and an `offset` instead: taken as independent, they make the result far too sure.

    Parameters
    ----------
    observed
        The data, in the order of the predictions. Or a table with the column "head" or "value", and
        optionally "sd". Leave it out to have `Posterior` make synthetic data.
    sd
        The errors' standard deviation: one number, or one for each. It fills any blanks in a
        table's column. Or a prior, which adds the unknown ``"noise"``; that is the error which the
        column leaves out, and the two add in quadrature.
    covariance
        The errors' covariance matrix. With it, `sd` may be left out.
    length
        The errors of the size `sd` have the correlation exp(-distance / length). It is a number, or
        a prior, which adds the unknown ``"noise_length"``.
    discrepancy
        ``(sd, length)`` of the model's own error, a smooth random field that is added to its
        predictions (Kennedy and O'Hagan, 2001). Each is a number or a prior. The unknowns are
        ``"discrepancy_sd"`` and ``"discrepancy_length"``.
    points
        The places or times of the observations, with a row for each, from which the distances are
        taken. A `Darcy` model knows its own.
    drift
        ``(sd, memory)`` of an error that wanders along each well's series. Its correlation is
        exp(-|log t - log t'| / memory), with t counted from the last change in a schedule. Priors
        add the unknowns ``"drift_sd"`` and ``"drift_memory"``.
    offset
        The sd of an error that all the readings of one series share. A prior adds ``"offset_sd"``.

    Attributes
    ----------
    observed, sd
        These are arrays. With a prior, `sd` is the known part.

    Examples
    --------
    >>> print(aq.GaussianNoise([19.4, 18.5], sd=0.05))
    GaussianNoise, sd 0.05
    >>> unknown_size = aq.GaussianNoise([19.4, 18.5], sd=aq.LogNormal(0.05, factor=2))
    >>> in_space = aq.GaussianNoise([19.4, 18.5], sd=0.05, length=aq.LogNormal(200, factor=3))
    """

    def __init__(
        self,
        observed: Any = None,
        sd: Any = None,
        *,
        covariance: Any = None,
        length: Value = None,
        discrepancy: tuple[Value, Value] | None = None,
        points: Any = None,
        drift: tuple[Value, Value] | None = None,
        offset: Value = None,
    ) -> None:
        matrix = None if covariance is None else as_noise_covariance(covariance)
        has_only_matrix = matrix is not None and sd is None
        super().__init__(observed, 1.0 if has_only_matrix else sd)
        if has_only_matrix:
            self.sd = np.zeros(())
        if drift is not None or offset is not None:
            if any(each is not None for each in (matrix, length, discrepancy, points)):
                raise InputError(
                    "a drift and an offset go without a covariance, a length, a discrepancy or "
                    "points; give the readings in time a noise of their own"
                )
            self.correlation = correlation_in_time(self.sd, drift, offset)
            return
        if matrix is None and length is None and discrepancy is None:
            if points is not None:
                raise InputError("points are for a length or a discrepancy; give one of those too")
            return
        if has_only_matrix and length is not None:
            raise InputError("length is for the errors of the size sd, so give sd too")
        self.correlation = correlation_of(self.sd, matrix, length, discrepancy, points)
        if matrix is not None:
            count = self.sd.size if self.observed is None else self.observed.size
            if count != len(matrix) and (self.sd.ndim or self.observed is not None):
                raise InputError(
                    f"covariance is {len(matrix)} by {len(matrix)}, but there are {count} "
                    "observations"
                )
            self.sd = np.sqrt(self.sd.ravel() ** 2 + np.diag(matrix))

    def log_density(self, z: Array, degrees: Array) -> Array:
        """Return the log density of the standardised misfits z, summed along the last axis."""
        return -((z**2).sum(axis=-1) + z.shape[-1] * np.log(2 * np.pi)) / 2

    def weights(self, z: Array, degrees: Array) -> Array:
        """Return how much each misfit counts. The slope of the log density is -weight z."""
        return np.ones(z.shape)

    def slope_in_degrees(self, z: Array, degrees: Array) -> Array:
        return 0 * degrees

    def normal_scores(self, z: Array, degrees: float) -> Array:
        """Return the sizes of the Gaussian errors that would be as rare as these."""
        return np.abs(z)

    def draw(self, rng: np.random.Generator, count: int, degrees: float) -> Array:
        return rng.standard_normal(count)

    def quantile(self, probability: Array, degrees: Array) -> Array:
        return ndtri(probability)


class StudentTNoise(Noise):
    """This likelihood has independent Student t errors, so that outliers count for little.

    Parameters
    ----------
    observed, sd
        As for `GaussianNoise`, except that `sd` is the t's scale.
    degrees
        The degrees of freedom, from 0.5; or a prior, which adds the unknown ``"degrees"``.

    Examples
    --------
    >>> aq.StudentTNoise([19.4, 18.5, 25.0], sd=0.05, degrees=4).degrees
    4.0
    """

    def __init__(self, observed: Any = None, sd: Any = None, degrees: Value = 4.0) -> None:
        super().__init__(observed, sd)
        self.degrees = as_value("degrees", degrees, positive=True)
        if not is_prior(degrees):
            as_number("degrees", degrees, 0.5, 1e6)

    def log_density(self, z: Array, degrees: Array) -> Array:
        """Return log p(z), where p(z) = constant (1 + z^2 / nu)^(-(nu + 1) / 2)."""
        nu = np.asarray(degrees)
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu) / 2
        return z.shape[-1] * constant - (nu + 1) / 2 * np.log1p(z**2 / nu[..., None]).sum(axis=-1)

    def weights(self, z: Array, degrees: Array) -> Array:
        return (1 + 1 / degrees) / (1 + z**2 / degrees)

    def slope_in_degrees(self, z: Array, degrees: Array) -> Array:
        nu = degrees
        of_constant = digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / nu
        each = of_constant - np.log1p(z**2 / nu) + self.weights(z, nu) * z**2 / nu
        return each.sum(axis=-1, keepdims=True) / 2

    def normal_scores(self, z: Array, degrees: float) -> Array:
        return -ndtri(stdtr(degrees, -np.abs(z)) + 1e-300)

    def draw(self, rng: np.random.Generator, count: int, degrees: float) -> Array:
        return rng.standard_t(degrees, count)

    def quantile(self, probability: Array, degrees: Array) -> Array:
        return stdtrit(degrees, probability)


def _as_sds(given: Any, observed: Array | None) -> Array:
    sd = as_array("sd", given)
    as_positive("sd", sd.min(initial=1))
    if observed is None or sd.ndim == 0:
        return sd
    try:
        return np.broadcast_to(sd, observed.shape)
    except ValueError:
        raise InputError(
            f"sd has the shape {sd.shape}, but observed has {observed.shape}; give one number, or "
            "one for each"
        ) from None


def is_noise_class(given: Any) -> bool:
    return isinstance(given, type) and issubclass(given, Noise)
