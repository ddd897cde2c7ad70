"""Further unknowns: values that were given a prior. They follow the coefficients in theta."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aquifer.base import Array, Indices, InputError, Mask
from aquifer.priors.base import Distribution
from aquifer.priors.density import Density
from aquifer.priors.distributions import LogNormal
from aquifer.priors.from_scipy import from_scipy
from aquifer.priors.independent import Independent
from aquifer.site.values import Value, is_prior, typical
from stein_cf.arguments import brief_repr

Named = tuple[str, Value]


def as_distribution(given: Any) -> Distribution:
    """From one of ours or of scipy's, a function that is a log density, or a list of any."""
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "logpdf") or hasattr(given, "logpmf"):
        return from_scipy(given)
    if isinstance(given, list | tuple) and given:
        factors = [each.with_dimension(each.dimension) for each in map(as_distribution, given)]
        return Independent(factors) if len(factors) > 1 else factors[0]
    if callable(given) and not isinstance(given, type):
        return Density(given)
    raise InputError(
        f"the prior must be a distribution, such as Gaussian(0, 1), not {brief_repr(given)}"
    )


@dataclass(frozen=True)
class Unknown:
    """A value, and the `prior` of its entry in theta, which may be the logarithm of its size."""

    name: str
    prior: Distribution
    logarithmic: bool
    sign: float = 1.0

    def value(self, entry: Any) -> Any:
        return self.sign * np.exp(entry) if self.logarithmic else entry

    @property
    def label(self) -> str:
        """The name of that entry."""
        return f"log_{self.name}" if self.logarithmic else self.name


def find_unknowns(values: Iterable[Named]) -> list[Unknown]:
    """Those of the values that are priors, in order."""
    unknowns = []
    for name, value in values:
        if isinstance(value, LogNormal):
            sign = float(np.sign(value.median[0]))
            unknowns.append(Unknown(name, value.of_logarithm, logarithmic=True, sign=sign))
        elif is_prior(value):
            unknowns.append(
                Unknown(name, as_distribution(value).with_dimension(1), logarithmic=False)
            )
    return unknowns


@dataclass(frozen=True)
class PartlyKnown:
    """`values`, but that each of the `slots` takes one of the `entries` of theta, or its exp.

    The exp has the sign of the slot's own value.
    """

    values: Array
    slots: Indices
    entries: Indices
    logarithmic: Mask

    def __call__(self, theta: Array) -> Array:
        """For one theta, or for each of (n, d). If nothing is unknown, one row serves all."""
        if not len(self.slots):
            return self.values
        values = np.empty((*theta.shape[:-1], len(self.values)))
        values[:] = self.values
        taken = theta[..., self.entries]
        values[..., self.slots] = np.where(self.logarithmic, self._slopes(taken), taken)
        return values

    def add_gradient(self, d_theta: Array, theta: Array, d_values: Array) -> None:
        """The chain rule: add to a gradient in theta what comes through the values."""
        if len(self.slots):
            slopes = self._slopes(theta[..., self.entries])
            d_theta[..., self.entries] += d_values[..., self.slots] * slopes

    def _slopes(self, taken: Array) -> Array:
        """Of each value in its entry. An exponential is its own slope."""
        return self._signs * np.exp(self.logarithmic * taken)

    @cached_property
    def _signs(self) -> Array:
        return np.where(self.logarithmic, np.sign(self.values[self.slots]), 1)


def partly_known(values: Sequence[Named], entries: Mapping[str, int]) -> PartlyKnown:
    """`entries` has each unknown's place in theta, by its name."""
    slots = [slot for slot, (_, value) in enumerate(values) if is_prior(value)]
    return PartlyKnown(
        values=np.array([typical(value) for _, value in values], float),
        slots=np.array(slots, np.intp),
        entries=np.array([entries[values[slot][0]] for slot in slots], np.intp),
        logarithmic=np.array([isinstance(values[slot][1], LogNormal) for slot in slots], bool),
    )
