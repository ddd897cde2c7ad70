"""A field takes theta to the log-permeability."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from aquifer._support.adjoint import Affine, Differentiable, Traced
from aquifer._support.arguments import as_array, as_count, as_number, check_kind
from aquifer._support.own import Own, as_own
from aquifer.base import Array, InputError
from aquifer.priors.base import MOST_DIMENSIONS, Distribution
from aquifer.priors.checks import check_basis, check_map, map_gradient_fault
from aquifer.priors.jumps import CellAverage, cell_samples, has_jumps
from aquifer.priors.mean import as_mean, mean_at, named_values, upscaling
from aquifer.priors.unknowns import Named
from aquifer.site.grid import lay_grid
from aquifer.site.properties.property import Property, as_property
from aquifer.site.site import Site
from aquifer.site.values import Value, is_prior
from stein_cf.display import Displayed, TextTable

MOST_MAPPED = 2000  # The moments of a field that is not linear come from this many draws.
TRIAL_GRID = 35  # The user's function is tried on a grid with this many points on a side.


class Basis:
    """A basis takes (n, 2) points to the values of its d functions there, as (n, d)."""

    @property
    def dimension(self) -> int:
        raise NotImplementedError

    def __call__(self, points: Array) -> Array:
        raise NotImplementedError


class Field(Displayed):
    """This is a log-permeability field from your own function.

    The built-in fields are of this class too.

    Parameters
    ----------
    site
        The site, on which the function is tried.
    function
        A basis, ``function(points)``, from (n, 2) points to (n, d) values: log kappa is then
        `mean` plus the sum of theta_i times column i. Or any map, ``function(points,
        theta)``, to n values that are added to `mean`. A smooth map that is written with
        ``autograd.numpy`` has a gradient. Any other suits only the samplers that need none.
    dimension
        For a map, the number of coefficients in theta.
    mean
        The mean of log kappa; or a prior on it, which adds the unknown ``"mean_log_kappa"``. Or a
        `Property`, whose zones have sharp edges.

    Attributes
    ----------
    dimension, mean
        The number of coefficients, and the mean as it was given.
    variance_kept
        For `KarhunenLoeve`, the share of the field's variance that its modes hold. Otherwise None.

    Examples
    --------
    >>> field = aq.Field(site, lambda points: points / 1000, mean=6)
    >>> field.log_kappa([(500, 300)], theta=[1, 2])
    array([7.1])
    """

    variance_kept: float | None = None
    has_jumps = False

    def __init__(
        self,
        site: Site,
        function: Callable[..., Any] | Own,
        dimension: int | None = None,
        *,
        mean: Value = 0.0,
    ) -> None:
        check_site(site)
        self.mean, self._of_mean = as_mean(mean, site)
        if isinstance(function, Basis):
            self.function: Basis | Own = function
            self.linear = True
            count = function.dimension
        else:
            self.function = as_own("the field's function", function)
            self.linear = self.function.arguments == 1
            self._trial_points = lay_grid(site, TRIAL_GRID).points
            count = self._own_dimension(self.function, dimension)
        self.dimension = as_count("the field's dimension", count, 1, MOST_DIMENSIONS)

    def log_kappa(self, points: ArrayLike, theta: ArrayLike) -> Array:
        """Return log kappa at (n, 2) points. `theta` holds the coefficients, then any further
        unknowns.
        """
        theta = np.atleast_1d(as_array("theta", theta))
        if theta.ndim > 1 or len(theta) < self.entries:
            raise InputError(f"theta must hold {self.entries} values, but has shape {theta.shape}")
        places = as_array("points", points)
        if places.shape[-1:] != (2,):
            raise InputError(f"points must be (x, y) or rows of them, not of shape {places.shape}")
        return self.at(places.reshape(-1, 2))(theta).reshape(places.shape[:-1])[()]

    def stated_values(self) -> list[Named]:
        """Return the values that may be priors, in the order that theta has them after the
        coefficients.
        """
        return named_values(self.mean)

    @property
    def entries(self) -> int:
        """Return how many of theta's first entries are its coefficients and its unknowns."""
        return self.dimension + sum(is_prior(value) for _, value in self.stated_values())

    def at(self, points: Array) -> Differentiable:
        """Return the function from theta to log kappa at these points.

        It also takes several thetas, as rows. Its gradient has the field's own `entries`.
        """
        if self.linear:
            return Affine(*self._linear_parts(points))
        return self._plus_mean(Traced(partial(self._own_map, points)), points)

    def _own_map(self, points: Array, theta: Array) -> Array:
        return self.function(points, theta[: self.dimension])  # type: ignore[call-arg]

    def on_nodes(self, points: Array, spacing: float) -> Differentiable:
        """Do as `at` does, but average out the detail that the nodes would miss.

        That is the detail of a gridded mean, and the exact place of an edge at which the field
        jumps.
        """
        field = self.at(points)
        if self.has_jumps:
            averaged = CellAverage(
                partial(self._own_map, cell_samples(points, spacing)), len(points)
            )
            field = self._plus_mean(Traced(averaged), points)
        if not isinstance(self.mean, Property):
            return field
        return _Shifted(field, upscaling(self.mean, points, spacing))

    @property
    def sharp_zones(self) -> list[shapely.Geometry]:
        """Return the polygons at whose edges it may jump."""
        return as_property(self.mean).zones

    def variance_kept_over(self, draws: Array) -> float | None:
        """Return `variance_kept`.

        If the lengths are unknown, it is for the median of the (n, d) draws.
        """
        return self.variance_kept

    def moments(self, points: Array, draws: Array) -> tuple[Array, Array]:
        """Return the mean and sd of log kappa at the points, over (n, d) draws."""
        if not self.linear:
            fields = np.array(list(map(self.at(points), draws[:: -(-len(draws) // MOST_MAPPED)])))
            return fields.mean(axis=0), fields.std(axis=0)
        level, columns = self._linear_parts(points)
        own = draws[:, : self.entries]
        centre = own.mean(axis=0)
        covariance = (own - centre).T @ (own - centre) / len(own)
        variance = np.sum((columns @ covariance) * columns, axis=1)
        return level + columns @ centre, np.sqrt(np.maximum(variance, 0))

    @property
    def warnings(self) -> list[str]:
        """Return reasons to doubt that this is the field that was meant."""
        return list(self._of_mean)

    def checked_with(self, prior: Distribution) -> tuple["Field", str]:
        """Try the user's map, and its gradient, at draws from the prior of the coefficients.

        Return the field, or a copy that knows that it jumps; and any reason why it has no gradient.
        """
        if not isinstance(self.function, Own) or self.linear:
            return self, ""
        draws = prior.draw(np.random.default_rng(0), 5)
        check_map(self.function, self._trial_points, draws)
        if not has_jumps(partial(self.function, self._trial_points), draws):
            return self, map_gradient_fault(self.function, self._trial_points, draws, prior.support)
        jumping = copy(self)
        jumping.has_jumps = True
        return jumping, (
            f"{self.function.key.capitalize()} jumps as theta changes, so it has no gradient. For "
            "one, replace the jump by a ramp, such as np.tanh(v / width)."
        )

    def check_resolved(self, site: Site, nodes: int) -> None:
        """Refuse so few nodes that they are known to miss the field's features."""

    def __str__(self) -> str:
        name = self.function.name if isinstance(self.function, Own) else type(self).__name__
        return f"{name}, d = {self.dimension}"

    def _plus_mean(self, departure: Differentiable, points: Array) -> Differentiable:
        """Add the mean to a function of the field's own entries."""
        level, columns = mean_at(self.mean, points)
        of_mean = slice(self.dimension, self.dimension + columns.shape[1])
        return _WithMean(departure, self.entries, level, columns, of_mean)

    def _linear_parts(self, points: Array) -> tuple[Array, Array]:
        """Return the known part of the mean, and the basis with a column for each unknown of the
        mean.
        """
        level, of_mean = mean_at(self.mean, points)
        basis = self.function(points)
        return level, np.c_[basis, of_mean] if of_mean.size else basis

    def _own_dimension(self, function: Own, stated: int | None) -> int:
        if not self.linear:
            if stated is None:
                raise InputError(f"{function.key} takes theta, so give the field's dimension")
            return stated
        count = check_basis(function, self._trial_points)
        if stated not in (None, count):
            raise InputError(
                f"{function.key} gives {count} functions, but the dimension is {stated}; leave "
                "the dimension out"
            )
        return count

    def _table(self) -> TextTable:
        rows = [["functions", str(self)], ["mean", str(self.mean)]]
        if self.variance_kept is not None:
            rows.append(["variance kept", f"{self.variance_kept:.1%}"])
        return TextTable("Field", [], rows)


@dataclass(frozen=True)
class _WithMean:
    """This gives log kappa = level + columns @ theta[of_mean] + departure(theta[:entries])."""

    departure: Differentiable
    entries: int
    level: Array
    columns: Array
    of_mean: slice

    def __call__(self, theta: Array) -> Array:
        if theta.ndim > 1:
            return np.array(list(map(self, theta)))
        mean = self.level + self.columns @ theta[self.of_mean]
        return mean + self.departure(theta[: self.entries])

    def back(self, theta: Array, cotangent: Array) -> Array:
        if theta.ndim > 1:
            return np.array(list(map(self.back, theta, cotangent)))
        d_theta = np.zeros(self.entries)
        d_theta[self.of_mean] = cotangent @ self.columns
        return d_theta + self.departure.back(theta[: self.entries], cotangent)


@dataclass(frozen=True)
class _Shifted:
    """This is a `field`, plus a `change` that does not depend on theta."""

    field: Differentiable
    change: Array

    def __call__(self, theta: Array) -> Array:
        return self.field(theta) + self.change

    def back(self, theta: Array, cotangent: Array) -> Array:
        return self.field.back(theta, cotangent)


class KnownField(Field):
    """This is a field with no unknowns: a number, a `Property`, or a function of (n, 2) points."""

    def __init__(self, site: Site, log_kappa: Any) -> None:
        check_site(site)
        self.dimension = 0
        self.mean, self._of_mean = 0.0, []
        if isinstance(log_kappa, Property):
            self.mean, self._of_mean = as_mean(log_kappa, site)
            log_kappa = 0.0
        self._given = (
            Own("log_kappa", log_kappa)
            if callable(log_kappa)
            else as_number("log_kappa", log_kappa)
        )

    def at(self, points: Array) -> Differentiable:
        given = self._given(points) if isinstance(self._given, Own) else self._given
        values = as_array("log_kappa", given)
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"log_kappa must take (n, 2) points to n values; for n = {len(points)} it gave the "
                f"shape {values.shape}"
            )
        level, columns = mean_at(self.mean, points)
        return Affine(level + values, columns)

    def __str__(self) -> str:
        return "known"


def check_site(site: Any) -> None:
    check_kind("the first argument", site, Site, "a Site")


def stated_dimension(dimension: int | None, listed: int | None, plural: str) -> int:
    """Return the `dimension`, or the number of modes or points that were `listed` in its place."""
    if listed is None:
        return as_count("dimension", dimension, 1, MOST_DIMENSIONS)
    if dimension not in (None, listed):
        raise InputError(
            f"there are {listed} {plural}, but the dimension is {dimension}; "
            "leave the dimension out"
        )
    return as_count(f"the number of {plural}", listed, 1, MOST_DIMENSIONS)
