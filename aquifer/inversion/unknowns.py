"""Numbers of the problem that are partly given and partly taken from theta."""

from dataclasses import dataclass, field

import numpy as np

from aquifer.base import Array, Indices, Mask
from aquifer.flow.adjoint import Pullback, with_adjoint


@dataclass(frozen=True)
class PartlyKnown:
    """`values`, but that each of the `slots` takes its `source` in theta, or that one's exp."""

    values: Array
    slots: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    sources: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    logarithmic: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __call__(self, theta: Array) -> Array:
        """Differentiable through autograd."""
        return with_adjoint(self._filled, theta) if len(self.slots) else self.values

    def _filled(self, theta: Array) -> tuple[Array, Pullback]:
        slopes = np.exp(self.logarithmic * theta[self.sources])
        values = self.values.copy()
        values[self.slots] = np.where(self.logarithmic, slopes, theta[self.sources])
        return values, lambda d: np.bincount(self.sources, d[self.slots] * slopes, len(theta))
