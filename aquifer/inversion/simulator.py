"""These are the things that a posterior can do with its model's outputs alone, and no gradient."""

from dataclasses import dataclass

import numpy as np

from aquifer._support.adjoint import Prediction
from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.forward.model import Model, linearise
from aquifer.inversion.coarse.density import StandInDensity
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.inversion.smoother import smooth
from aquifer.priors.base import Distribution
from aquifer.sampling.chains import Job
from aquifer.sampling.surrogate.emulator import Emulator
from aquifer.sampling.unbounded import Unbounded


@dataclass(frozen=True)
class Simulated:
    """This is the `Simulator` of the posterior that has these three parts."""

    model: Model
    prior: Distribution
    likelihood: Likelihood

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def tangent(
        self, position: Array, outputs: Array | None, map_tasks: ParallelMap
    ) -> StandInDensity:
        values, slopes = linearise(self.model, position, np.ones(len(position)), map_tasks, outputs)
        return StandInDensity(_Linear(position, values, slopes), self.prior, self.likelihood)

    def emulated(self, emulator: Emulator) -> StandInDensity:
        return StandInDensity(_Emulated(emulator, self.dimension), self.prior, self.likelihood)

    def smooth(
        self, free: Unbounded, solves: int, job: Job
    ) -> tuple[list[tuple[Array, Array]], int]:
        return smooth(self.model, self.prior, self.likelihood, free, solves, job)


@dataclass(frozen=True)
class _Linear:
    """This model predicts `values` + (theta - `position`) @ `slopes`."""

    position: Array
    values: Array
    slopes: Array

    def evaluate(self, thetas: Array) -> Prediction:
        predicted = self.values + (thetas - self.position) @ self.slopes
        return Prediction(predicted, None, lambda cotangent: cotangent @ self.slopes.T)


@dataclass(frozen=True)
class _Emulated:
    """This gives an `emulator` theta's first `dimension` entries. The rest are the noise's."""

    emulator: Emulator
    dimension: int

    def evaluate(self, thetas: Array) -> Prediction:
        values, _, back = self.emulator.evaluate(thetas[:, : self.dimension])
        of_noise = np.zeros((len(thetas), thetas.shape[1] - self.dimension))
        return Prediction(values, None, lambda cotangent: np.hstack([back(cotangent), of_noise]))
