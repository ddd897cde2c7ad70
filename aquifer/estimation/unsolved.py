"""The draws at which nothing was predicted can still improve a prediction's mean.

A run predicts at only some of its draws. But at every draw it knows theta and the model's values
for the data, and a prediction f is usually almost a linear function g of those. So we write

    E[f] = E[g] + E[f - g],

and estimate the first term from all the draws. The second needs the solved draws, but it is small.
Survey statisticians call this double sampling (Cochran, 1977).
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array

MOST_REGRESSORS = 600  # If there are more outputs than this, evenly spaced ones are used.


@dataclass(frozen=True)
class AllDraws:
    """This holds the `draws`, their `scores` and the model's `outputs`, as (chains, draws, ...).

    The predictions were made at one in `every` so many of them.
    """

    draws: Array
    scores: Array
    outputs: Array
    every: int = 1

    def solved(self, values: Array) -> Array:
        return values[:, :: self.every]

    @property
    def are_worth_using(self) -> bool:
        """Tell whether the unsolved draws are likely to help.

        If a control functional can fit every product of two unknowns on the solved draws, it gains
        far more than the others could add.
        """
        count, dimension = self.solved(self.draws)[..., 0].size, self.draws.shape[-1]
        return self.every > 1 and (dimension**2 > count or not self.scores.size)

    def split(self, f: Array) -> tuple[Array, Array]:
        """Return g at all the draws, and f - g at the solved ones, where f is given.

        g is a ridge regression. With the design U diag(s) V', it shrinks the part of f along each
        column of U by s^2 / (s^2 + ridge). A residual over 1 minus its draw's leverage is what a
        fit without that draw would leave. We return those, and choose the ridges by them.
        """
        outputs = self.outputs[..., :: self.outputs.shape[-1] // MOST_REGRESSORS + 1]
        known = np.concatenate([self.draws, outputs], axis=-1)
        known = known - self.solved(known).mean(axis=(0, 1))
        known /= known.std(axis=(0, 1)) + 1e-300
        design = self.solved(known).reshape(-1, known.shape[-1])
        mean, count = f.mean(axis=(0, 1)), len(design)
        values = (f - mean).reshape(count, -1)
        u, s, vt = np.linalg.svd(design, full_matrices=False)
        along = u.T @ values

        slopes, rest = np.zeros(along.shape), values.copy()
        for ridge in count * np.logspace(1, -5, 4):
            shrink = s**2 / (s**2 + ridge)
            leverage = u**2 @ shrink + 1 / count
            left = (values - u @ (shrink[:, None] * along)) / (1 - leverage[:, None])
            is_better = np.sum(left**2, axis=0) < np.sum(rest**2, axis=0)
            slopes = np.where(is_better, (s / (s**2 + ridge))[:, None] * along, slopes)
            rest = np.where(is_better, left, rest)
        return mean + known @ (vt.T @ slopes), rest.reshape(f.shape)
