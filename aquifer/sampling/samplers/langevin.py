"""These two samplers take Langevin steps: our default in a few dimensions, and the paper's."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import cholesky

from aquifer._support.arguments import as_array, as_covariance, as_positive
from aquifer._support.solves.ledger import solves_left
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import covariance_factor, first_size, matched_factor
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.kernels.interwoven import Interwoven
from aquifer.sampling.kernels.kernel import Info
from aquifer.sampling.kernels.mala import MalaKernel, PlainMalaKernel
from aquifer.sampling.runner import Runner
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.starts import (
    dispersed_start,
    first_factor,
    remove_bounds,
    square_root,
    start_chains,
    uphill_start,
)
from aquifer.sampling.surrogate.delayed_acceptance import ScreenedKernel
from aquifer.sampling.surrogate.training import (
    FIRST_SOLVED_POINTS,
    MOST_SURROGATE_UNKNOWNS,
    Surrogate,
    train_surrogate,
)
from aquifer.sampling.target import Target

# These shares of the steps are by delayed acceptance, while it is on trial and at most. The rest
# are Langevin steps, which keep a chain moving where the surrogate is poor.
TRIAL_SHARE, MOST_SHARE = 0.6, 0.9
# Warm-up stops early if the emulator's error in the log density is under `TRUSTED_ERROR`, and its
# proposals are accepted at the `TRUSTED_RATE`.
TRUSTED_ERROR, TRUSTED_RATE = 1.0, 0.6


class Mala(Sampler):
    """This sampler, ``"mala"``, mixes Langevin steps with delayed acceptance.

    With up to eight unknowns it first trains a surrogate of the model. Up to nine steps in ten are
    then independent proposals that the surrogate has screened, which the true posterior accepts or
    rejects. The other steps, and all of them for more unknowns, are those of the
    Metropolis-adjusted Langevin algorithm. Either way the draws are exact.

    Parameters
    ----------
    warmup
        Steps that are discarded from each chain. It takes fewer if the surrogate is good.

    Examples
    --------
    >>> aq.Mala(warmup=500)
    Mala(warmup=500)
    """

    name = "mala"
    early_stop: ClassVar[bool] = True

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        # A surrogate trained from the prior alone is usually so good that little else needs tuning.
        # To test it, each chain first goes up a hill of its own, and would stick on one that the
        # training missed. If it fails, the chains warm up in full, and it is trained again from
        # where they went.
        free, factor = remove_bounds(target, job)
        dimension = len(factor)
        with_surrogate = dimension <= MOST_SURROGATE_UNKNOWNS
        early_stop = with_surrogate and self.early_stop
        start = partial(uphill_start if early_stop else dispersed_start, free)
        size = first_size(MalaKernel(), largest=np.pi)
        runner = start_chains(start, free, factor, size, chains, self.warmup, job)

        if early_stop:
            surrogate = self._train("survey", target, [], runner, job)
            if surrogate.proposal and surrogate.error < TRUSTED_ERROR:
                points = surrogate.proposal.draw(target, job.rng, 50 * dimension)[0]
                runner.factor = square_root(np.atleast_2d(np.cov(free.coordinates(points).T)))
                kernel = ScreenedKernel(MalaKernel(), surrogate.proposal, TRIAL_SHARE)
                rates = self._acceptance_rates(kernel, runner)
                if rates.mean() > TRUSTED_RATE and rates.all():
                    job.progress("warm-up", self.warmup, self.warmup)
                    return self._sampling(runner, kernel, MOST_SHARE)
                runner.factor = factor

        langevin, paths = runner.warm_up(Interwoven(MalaKernel()), matched_factor)
        if with_surrogate:
            surrogate = self._train("second-survey", target, paths, runner, job)
            if surrogate.proposal:
                kernel = ScreenedKernel(MalaKernel(), surrogate.proposal, TRIAL_SHARE)
                share = np.clip(2 * self._acceptance_rates(kernel, runner).mean(), 0.1, MOST_SHARE)
                return self._sampling(runner, kernel, float(share))
        return partial(runner.sample, langevin)

    def _train(
        self, name: str, target: Target, paths: list[Array], runner: Runner, job: Job
    ) -> Surrogate:
        dimension = len(target.lower)
        if 0.7 * solves_left() < (1.5 * FIRST_SOLVED_POINTS + 4 * len(paths)) * dimension:
            return Surrogate(None, np.inf, Info())
        budget = int(min(self.warmup * dimension, 0.7 * solves_left()))
        surrogate = job.memo(name, partial(train_surrogate, target, paths, budget, job))
        runner.record.evaluations += surrogate.cost.evaluations
        runner.record.failures += surrogate.cost.failures
        return surrogate

    def _acceptance_rates(self, kernel: ScreenedKernel, runner: Runner) -> Array:
        """Take a few steps, which tune the Langevin ones.

        Return each chain's rate for the delayed ones.
        """
        steps = runner.tune(kernel, max(self.warmup // 25, 12))
        if not steps:
            return np.ones(1)
        tried = steps["delayed"].sum(axis=1)
        accepted = (steps["delayed"] & steps["accepted"]).sum(axis=1)
        return np.where(tried, accepted / np.maximum(tried, 1), 1)

    def _sampling(self, runner: Runner, kernel: ScreenedKernel, share: float) -> Extend:
        final = replace(kernel, share=share)
        return partial(runner.sample, final, delayed_share=share, proposal=kernel.proposal)


class FullyWarmedMala(Mala):
    """This MALA is for a density of unknown scale, where no surrogate can be trained first."""

    early_stop = False


@dataclass(frozen=True, kw_only=True)
class PlainMala(Sampler):
    """The paper's sampler, ``"plain-mala"``, takes Langevin steps of one size.

    From theta it proposes theta + (h^2 / 2) S score + h S^(1/2) z, where z is standard normal. It
    can stick in a heavy tail, where the drift overshoots.

    Parameters
    ----------
    warmup
        The number of steps that are discarded from each chain.
    step
        The step size h. By default, warm-up tunes it so that 57% of the proposals are accepted.
    covariance
        The matrix S, or one number for a multiple of the identity. By default, warm-up learns the
        posterior's own.

    Examples
    --------
    >>> aq.PlainMala()
    PlainMala(warmup=300)
    >>> fixed = aq.PlainMala(step=0.5, covariance=[[1.0, 0.2], [0.2, 2.0]])
    """

    name = "plain-mala"

    step: float | None = field(default=None, repr=False)
    covariance: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None:
            object.__setattr__(self, "step", as_positive("step", self.step))
        if self.covariance is not None:
            object.__setattr__(self, "covariance", _as_covariance(self.covariance))

    def describe(self) -> dict[str, Any]:
        given = {"step": self.step, "covariance": np.array(self.covariance).tolist()}
        return super().describe() | {key: v for key, v in given.items() if v is not None}

    def check(self, dimension: int) -> None:
        if np.shape(self.covariance) not in ((), (dimension, dimension)):
            size = len(self.covariance)
            raise InputError(
                f"the sampler's covariance is {size} by {size}, but there are {dimension} unknowns"
            )

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        kernel = PlainMalaKernel()
        size = first_size(kernel)
        if self.step:
            size = replace(size, value=self.step, is_fixed=True)
        if self.covariance is None:
            factor = first_factor(target, job)
        else:
            given = np.array(self.covariance)
            factor = cholesky(
                given if given.ndim else given * np.eye(len(target.lower)), lower=True
            )
        start = partial(dispersed_start, target)
        runner = start_chains(start, target, factor, size, chains, self.warmup, job)
        if self.covariance is None:
            runner.warm_up(kernel, covariance_factor)
        else:
            runner.tune(kernel, self.warmup, 0)
        return partial(runner.sample, kernel)


def _as_covariance(given: Any) -> Any:
    """Return a positive number, or a symmetric positive definite matrix as a tuple of rows."""
    matrix = as_array("covariance", given)
    if matrix.ndim == 0:
        return as_positive("covariance", float(matrix))
    return tuple(map(tuple, as_covariance("covariance", matrix).tolist()))
