"""These are the spatial correlations: our own, and the covariance models of GSTools."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from aquifer._support.arguments import as_list, as_number
from aquifer.base import Array, InputError
from aquifer.priors.fields import Basis, check_site
from aquifer.site.site import Site
from aquifer.site.values import Value, as_value, typical
from stein_cf.arguments import brief_repr

POINTS_AT_A_TIME = 1000  # The correlations of this many points are held at a time.
# The default length is this share of the site's size, which puts a few features across it.
DEFAULT_LENGTH = 0.3
SMOOTHNESS = 1.5  # The default is the roughest Matérn field that has a slope.
COVARIANCES = ("matern", "gaussian")


class Stationary(Protocol):
    """This is a correlation that depends on the lag alone, with its `lengths` along and across."""

    @property
    def lengths(self) -> Array: ...

    def __call__(self, left: Array, right: Array) -> Array: ...

    def with_lengths(self, lengths: Array) -> "Stationary": ...


@dataclass(frozen=True)
class Correlation:
    """This is a stationary correlation, a function of the distance r in units of the `lengths`.

    It is Matérn's in t = sqrt(2 smoothness) r, whose limit at infinite smoothness is the Gaussian
    exp(-r^2 / 2). The first length lies `angle` degrees anticlockwise from the x axis.
    """

    smoothness: float
    lengths: Array
    angle: float = 0.0

    def __call__(self, left: Array, right: Array) -> Array:
        r = _distances(left, right, self.lengths, self.angle)
        nu = self.smoothness
        if nu == np.inf:
            return np.exp(-(r**2) / 2)
        t = np.maximum(np.sqrt(2 * nu) * r, 1e-12)
        if polynomial := {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(nu):
            return np.polyval(polynomial, t) * np.exp(-t)
        return 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)

    def with_lengths(self, lengths: Array) -> "Correlation":
        return replace(self, lengths=lengths)


@dataclass(frozen=True)
class ModelCorrelation:
    """This is the correlation of a GSTools `model`, with these `lengths` as its length scales."""

    model: Any
    lengths: Array
    angle: float

    def __call__(self, left: Array, right: Array) -> Array:
        r = _distances(left, right, self.lengths, self.angle)
        # Between grids the distances repeat, and some models take a microsecond for each.
        distinct, places = np.unique(r.round(12), return_inverse=True)
        values = np.asarray(self.model.correlation(distinct * self.model.len_scale), float)
        return values[places].reshape(r.shape)

    def with_lengths(self, lengths: Array) -> "ModelCorrelation":
        return replace(self, lengths=lengths)


def _distances(left: Array, right: Array, lengths: Array, angle: float) -> Array:
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    axes = np.array([[cos, -sin], [sin, cos]]) / lengths
    return cdist((left - right[0]) @ axes, (right - right[0]) @ axes)


@dataclass(frozen=True)
class Sections(Basis):
    """These are functions that are weighted sums of the correlation with fixed `centres`."""

    correlation: Stationary
    centres: Array
    weights: Array

    @property
    def dimension(self) -> int:
        return self.weights.shape[1]

    def __call__(self, points: Array) -> Array:
        blocks = np.array_split(points, -(-len(points) // POINTS_AT_A_TIME))
        return np.vstack([self.correlation(block, self.centres) @ self.weights for block in blocks])


def is_model(given: Any) -> bool:
    """Tell whether it behaves as a covariance model of GSTools does. GSTools is never imported."""
    needed = ("correlation", "len_scale", "var")
    return not isinstance(given, type) and all(hasattr(given, name) for name in needed)


def as_correlation(
    site: Site, covariance: Any, smoothness: float, lengths: Any, angle: float
) -> tuple[Stationary, list[Value]]:
    """Return the correlation at typical lengths, and the one or two lengths as numbers or
    priors.
    """
    check_site(site)
    if is_model(covariance):
        _check_model(covariance, smoothness, angle)
        along = float(covariance.len_scale)
        usual = [along, along * float(np.ravel(getattr(covariance, "anis", 1.0))[0])]
    elif isinstance(covariance, str) and covariance in COVARIANCES:
        usual = [DEFAULT_LENGTH * site.size]
    else:
        raise InputError(
            'covariance must be "matern", "gaussian" or a model of GSTools, such as '
            f"gstools.Exponential(dim=2, len_scale=500), not {brief_repr(covariance)}"
        )
    listed = usual if lengths is None else as_list("lengths", lengths, 2) or [None]
    stated = [as_value("lengths", each, positive=True) for each in listed]
    along_and_across = np.full(2, [typical(each) for each in stated])
    if is_model(covariance):
        if len(stated) == 1:  # One length stands for len_scale, and the model keeps its anisotropy.
            along_and_across[1] *= usual[1] / usual[0]
        angle = float(np.degrees(np.ravel(getattr(covariance, "angles", 0.0))[0]))
        return ModelCorrelation(covariance, along_and_across, angle), stated
    nu = np.inf if covariance == "gaussian" else as_number("smoothness", smoothness, 0.5, 10)
    return Correlation(nu, along_and_across, as_number("angle", angle)), stated


def nugget_warnings(correlation: Stationary) -> list[str]:
    nugget = getattr(getattr(correlation, "model", None), "nugget", 0)
    if not nugget:
        return []
    return [
        f"The covariance model's nugget, {nugget:.3g}, was left out: it is variation on a scale "
        "below any node spacing. Set it to 0, and add it to the squared error of any measured "
        "permeabilities."
    ]


def _check_model(model: Any, smoothness: float, angle: float) -> None:
    if getattr(model, "latlon", False) or getattr(model, "temporal", False):
        raise InputError(
            "the covariance model is for longitude and latitude, or for time; give one with dim=2, "
            "whose len_scale is in the site's unit of length"
        )
    if getattr(model, "dim", 2) != 2:
        raise InputError(f"the covariance model has dim={model.dim}; make it with dim=2")
    if smoothness != SMOOTHNESS or angle != 0:
        raise InputError(
            "a covariance model has its own shape and angles; leave out smoothness and angle"
        )
