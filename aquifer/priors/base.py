"""`Distribution` says what every prior distribution can do."""

from copy import copy
from typing import Any, ClassVar, Self

import numpy as np

from aquifer._support.arguments import as_array
from aquifer.base import Array, InputError

MOST_DIMENSIONS = 1000


class Distribution:
    """Every prior is a density on a box, and is of this class. For one of your own, use `Density`.

    Each of its parameters is an attribute, with a value for every entry of theta. One that is made
    from single numbers has the dimension 1, and `Posterior` repeats it for each coefficient.

    Attributes
    ----------
    dimension, support
        The length of theta; and its lower and upper bounds, which may be infinite.

    Examples
    --------
    >>> prior = aq.Gaussian([0, 5], sd=2)
    >>> prior.draw(np.random.default_rng(1), 100).shape
    (100, 2)
    >>> prior.score(np.array([4.0, 5.0]))  # The gradient of prior.log_density.
    array([-1.,  0.])
    """

    parameters: ClassVar[tuple[str, ...]] = ()
    # This is true if the log density is known to include its normalising constant.
    normalised: ClassVar[bool] = False
    # This is true if `score` also takes several points at once.
    _takes_rows: ClassVar[bool] = False
    dimension: int

    def log_density(self, theta: Array) -> Array:
        """Return the log density at one point in the box, or at each of (n, d)."""
        raise NotImplementedError

    def score(self, theta: Array) -> Array:
        """Return the score, which is the gradient of the log density, at one point."""
        raise NotImplementedError

    def _scores(self, points: Array) -> Array:
        """Return the score at each of (n, d) points."""
        return self.score(points) if self._takes_rows else np.array(list(map(self.score, points)))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return an array of draws, of shape (count, d)."""
        raise NotImplementedError

    @property
    def typical(self) -> Array:
        """Return a point of high probability."""
        raise NotImplementedError

    @property
    def support(self) -> tuple[Array, Array]:
        """Return the lower and upper bounds, which may be infinite."""
        return np.full(self.dimension, -np.inf), np.full(self.dimension, np.inf)

    @property
    def warnings(self) -> list[str]:
        return []

    def with_dimension(self, dimension: int) -> Self:
        """Return the distribution itself, or if it is on one number, this many
        independent copies.
        """
        if self.dimension == dimension:
            return self
        if self.dimension != 1:
            raise InputError(
                f"the prior is on {self.dimension} numbers, but the model has {dimension} "
                "coefficients; give it single numbers, or one for each"
            )
        larger = copy(self)
        larger.__dict__.clear()  # This drops all that was cached for one number.
        larger._set_parameters([getattr(self, name) for name in self.parameters], dimension)
        return larger

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(getattr(self, name))}" for name in self.parameters)
        return f"{type(self).__name__}({', '.join(shown)})"

    def _set_parameters(self, values: list[Any], dimension: int = 1) -> None:
        arrays = {
            name: as_array(name, given, finite=name not in ("lower", "upper"))
            for name, given in zip(self.parameters, values, strict=True)
        }
        self.dimension = max(dimension, *(array.size for array in arrays.values()))
        if self.dimension > MOST_DIMENSIONS:
            raise InputError(f"there are {self.dimension} unknowns; the limit is {MOST_DIMENSIONS}")
        for name, array in arrays.items():
            if array.shape not in ((), (1,), (self.dimension,)):
                raise InputError(
                    f"{type(self).__name__}: {name} has the shape {array.shape}; give one number, "
                    f"or a list as long as the others, {self.dimension}"
                )
            setattr(self, name, np.full(self.dimension, array))

    def _require(self, name: str, valid: np.ndarray, rule: str) -> None:
        if not valid.all():
            at = int(np.argmin(valid))
            place = f"{name}[{at}]" if self.dimension > 1 else name
            value = getattr(self, name)[at]
            raise InputError(f"{type(self).__name__}: {place} is {value:g}, and must be {rule}")


def _brief(values: Array) -> str:
    listed = ", ".join(f"{value:g}" for value in values[:4])
    if len(values) == 1:
        return listed
    return f"[{listed}]" if len(values) <= 4 else f"[{listed}, ... {len(values)} in all]"
