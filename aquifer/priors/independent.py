"""The joint prior puts independent distributions side by side, for the coefficients and
the rest.
"""

from collections.abc import Sequence

import numpy as np

from aquifer.base import Array, Indices
from aquifer.priors.base import Distribution
from aquifer.priors.distributions import Gaussian, TruncatedGaussian, Uniform


class Independent(Distribution):
    """This is the product of the `factors`, each on the next entries of theta."""

    def __init__(self, factors: Sequence[Distribution]) -> None:
        self.factors = list(factors)
        self.dimension = sum(each.dimension for each in factors)
        self._parts = _merge(self.factors)

    def log_density(self, theta: Array) -> Array:
        return np.sum([part.log_density(theta[..., at]) for at, part in self._parts], axis=0)

    def score(self, theta: Array) -> Array:
        return self._scores(theta[None])[0]

    def _scores(self, points: Array) -> Array:
        scores = np.empty(points.shape)
        for entries, part in self._parts:
            scores[:, entries] = part._scores(points[:, entries])
        return scores

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        draws = np.empty((count, self.dimension))
        for entries, part in self._parts:
            draws[:, entries] = part.draw(rng, count)
        return draws

    @property
    def typical(self) -> Array:
        return np.concatenate([each.typical for each in self.factors])

    @property
    def support(self) -> tuple[Array, Array]:
        lower, upper = np.hstack([each.support for each in self.factors])
        return lower, upper

    @property
    def warnings(self) -> list[str]:
        return [text for each in self.factors for text in each.warnings]

    def __repr__(self) -> str:
        return repr(self.factors)


def _merge(factors: list[Distribution]) -> list[tuple[Indices, Distribution]]:
    """Group the factors into a few parts of theta, each with its distribution.

    A site may have hundreds of unknowns, so after the first factor the uniform ones become one
    part, and the Gaussian ones another. Stored experiments draw their truth from the parts in this
    order, so it is fixed.
    """
    ends = np.cumsum([each.dimension for each in factors])
    first, *rest = zip(np.split(np.arange(ends[-1]), ends[:-1]), factors, strict=True)
    uniform = []
    gaussian = []
    others = []
    for entries, each in rest:
        if isinstance(each, Uniform):
            uniform.append([entries, *each.support])
        elif isinstance(each, Gaussian | TruncatedGaussian) and len(entries) == 1:
            gaussian.append([entries, each.mean, each.sd, *each.support])
        else:
            others.append((entries, each))
    parts = [first]
    for kind, rows in ((Uniform, uniform), (TruncatedGaussian, gaussian)):
        if rows:
            entries, *parameters = map(np.concatenate, zip(*rows, strict=True))
            parts.append((entries, kind(*parameters)))
    return parts + others
