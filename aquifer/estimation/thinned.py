"""A run predicts from only some of its draws, since each takes another solve."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from aquifer.base import Array, Indices
from aquifer.estimation.discretisation.budget import Budget, Reweighting
from aquifer.estimation.summaries import Sampled, summarise
from aquifer.estimation.unsolved import AllDraws
from aquifer.forward.maps import Summaries
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains


@dataclass(frozen=True)
class Thinned:
    """This keeps one in `every` so many of the draws that have outputs, with their weights.

    The intervals that it gives have the probability `level`.
    """

    posterior: Posterior
    chains: Chains
    weights: Reweighting
    every: int
    level: float

    @property
    def kept(self) -> Indices:
        return np.arange(0, self.chains.draws.shape[1], self.every * self.chains.stride)

    @property
    def draws(self) -> Array:
        return self.chains.draws[:, self.kept]

    @property
    def scores(self) -> Array:
        return self.chains.scores[:, self.kept]

    def budget(self, values: Array) -> Budget:
        return self.weights.budget(values, self.every)

    def summarise(self, parts: Iterable[Sampled]) -> Iterator[Summaries]:
        chains, stride = self.chains, self.chains.stride
        known = chains.draws[:, ::stride], chains.scores[:, ::stride], chains.outputs
        bounds = self.posterior.joint_prior.support
        return summarise(parts, AllDraws(*known, self.every), bounds, self.level)
