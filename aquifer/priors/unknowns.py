"""A further unknown is a value that was given a prior. It follows the coefficients in theta."""

from collections.abc import Iterable, Sequence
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
    """Make a prior from one of ours or of scipy's, from a log density, or from a list of those."""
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
    """This is a named value that the inversion infers, with its prior and its transform.

    If it is `logarithmic`, theta holds the logarithm of its size, the `prior` is that of the
    logarithm, and the value has this `sign`. Otherwise theta holds the value itself.
    """

    name: str
    prior: Distribution
    logarithmic: bool
    sign: float = 1.0

    @property
    def label(self) -> str:
        """Return the name of its entry in theta."""
        return f"log_{self.name}" if self.logarithmic else self.name


@dataclass(frozen=True, kw_only=True)
class Block(Unknown):
    """This is an unknown with its place in theta.

    Its `entries` are as many as its prior's dimension.
    """

    entries: slice

    def value_in(self, theta: Array) -> Array:
        """Read the value from one theta, or from each row of several."""
        own = theta[..., self.entries]
        return self.sign * np.exp(own) if self.logarithmic else own


def lay_out(unknowns: Iterable[Unknown], first: int = 0) -> list[Block]:
    """Place the unknowns one after another in theta, starting at the entry `first`."""
    blocks = []
    for each in unknowns:
        blocks.append(Block(**vars(each), entries=slice(first, first + each.prior.dimension)))
        first += each.prior.dimension
    return blocks


def values_in(blocks: Iterable[Block], theta: Array) -> dict[str, float]:
    """Return the value of each of these scalar unknowns, by name."""
    return {block.name: block.value_in(theta).item() for block in blocks}


def find_unknowns(values: Iterable[Named]) -> list[Unknown]:
    """Return an unknown for each of the values that is a prior, in order."""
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
    """This takes theta to the `values`, with each of the `slots` filled from one of its `entries`.

    A `logarithmic` slot takes the entry's exponential, with the sign of the slot's own value.
    """

    values: Array
    slots: Indices
    entries: Indices
    logarithmic: Mask

    def __call__(self, theta: Array) -> Array:
        """Return the values for one theta or for each of (n, d).

        If all are known, one row serves all.
        """
        if not len(self.slots):
            return self.values
        values = np.empty((*theta.shape[:-1], len(self.values)))
        values[:] = self.values
        taken = theta[..., self.entries]
        values[..., self.slots] = np.where(self.logarithmic, self._slopes(taken), taken)
        return values

    def add_gradient(self, d_theta: Array, theta: Array, d_values: Array) -> None:
        """Add to a gradient in theta what comes through the values, by the chain rule."""
        if len(self.slots):
            slopes = self._slopes(theta[..., self.entries])
            d_theta[..., self.entries] += d_values[..., self.slots] * slopes

    def _slopes(self, taken: Array) -> Array:
        """Return the slope of each value in its entry of theta. An exponential is its own slope."""
        return self._signs * np.exp(self.logarithmic * taken)

    @cached_property
    def _signs(self) -> Array:
        return np.where(self.logarithmic, np.sign(self.values[self.slots]), 1)


def partly_known(values: Sequence[Named], blocks: Iterable[Block]) -> PartlyKnown:
    """Return the map from theta to these named values. The `blocks` hold those that are unknown."""
    entries = {block.name: block.entries.start for block in blocks}
    slots = [slot for slot, (_, value) in enumerate(values) if is_prior(value)]
    return PartlyKnown(
        values=np.array([typical(value) for _, value in values], float),
        slots=np.array(slots, np.intp),
        entries=np.array([entries[values[slot][0]] for slot in slots], np.intp),
        logarithmic=np.array([isinstance(values[slot][1], LogNormal) for slot in slots], bool),
    )
