"""Numbers of the problem that are partly given and partly taken from theta."""

from dataclasses import dataclass, field

import numpy as np

from aquifer.base import Array, Indices, Mask


@dataclass(frozen=True)
class PartlyKnown:
    """`values`, but that each of the `slots` takes its `source` in theta, or that one's exp."""

    values: Array
    slots: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    sources: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    logarithmic: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __call__(self, theta: Array) -> Array:
        """For one theta, or for each of (n, d). If nothing is unknown, one row serves all."""
        if not len(self.slots):
            return self.values
        values, taken = np.tile(self.values, (*theta.shape[:-1], 1)), theta[..., self.sources]
        values[..., self.slots] = np.where(
            self.logarithmic, np.exp(self.logarithmic * taken), taken
        )
        return values

    def back(self, theta: Array, cotangent: Array) -> Array:
        """From a gradient with respect to the values to one with respect to theta."""
        slopes = np.exp(self.logarithmic * theta[self.sources])
        return np.bincount(self.sources, cotangent[self.slots] * slopes, len(theta)).astype(float)
