"""This gives the storativity as a function of theta: the site's own, times any field of its own."""

from collections.abc import Sequence

import numpy as np

from aquifer.base import Array
from aquifer.priors.distributions import Gaussian
from aquifer.priors.fields import Field
from aquifer.priors.unknowns import Block, Named, partly_known
from aquifer.site.site import Site
from aquifer.site.values import is_prior


def field_unknowns(field: Field | None) -> list[Named]:
    """Return the unknowns of a field of log storativity. Its coefficients are standard normal."""
    if field is None:
        return []
    named = [(f"theta_{number}", Gaussian(0, 1)) for number in range(1, field.dimension + 1)]
    named += [
        (name.removesuffix("_log_kappa"), v) for name, v in field.stated_values() if is_prior(v)
    ]
    return [(f"storativity_{name}", value) for name, value in named]


class Storativity:
    """This takes theta to the storativity at some `points`, which are about `spacing` apart."""

    def __init__(
        self,
        site: Site,
        field: Field | None,
        blocks: Sequence[Block],
        points: Array,
        spacing: float,
    ) -> None:
        assert site.storativity
        self._columns = site.storativity.columns(points, spacing)
        self._numbers = partly_known(site.storativity.named("storativity"), blocks)
        self._field = field.on_nodes(points, spacing) if field else None
        self._entries = partly_known(field_unknowns(field), blocks).entries

    def __call__(self, theta: Array) -> Array:
        return self._columns @ self._numbers(theta) * self._factor(theta)

    def add_gradient(self, d_theta: Array, theta: Array, cotangent: Array) -> None:
        self._numbers.add_gradient(d_theta, theta, cotangent * self._factor(theta) @ self._columns)
        if self._field:
            d_theta[self._entries] += self._field.back(
                theta[self._entries], cotangent * self(theta)
            )

    def _factor(self, theta: Array) -> Array | float:
        return np.exp(self._field(theta[self._entries])) if self._field else 1.0
