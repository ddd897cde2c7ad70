"""Each sampler here is a kernel, with a way to warm it up."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import cholesky

from aquifer._support.arguments import as_array, as_count, as_positive
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import StepSize, covariance_factor, matched_factor
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.hamiltonian.warm_up import warm_up_hmc
from aquifer.sampling.kernels.ensemble import run_emcee
from aquifer.sampling.kernels.interwoven import Interwoven
from aquifer.sampling.kernels.mala import MalaKernel, PlainMalaKernel
from aquifer.sampling.kernels.nuts import DOUBLINGS, NutsKernel
from aquifer.sampling.kernels.pcn import PcnKernel
from aquifer.sampling.laplace import approximate
from aquifer.sampling.runner import Runner
from aquifer.sampling.starts import (
    dispersed_start,
    remove_bounds,
    square_root,
    start_chains,
    uphill_start,
)
from aquifer.sampling.surrogate.delayed_acceptance import DelayedAcceptance
from aquifer.sampling.surrogate.training import MOST_SURROGATE_UNKNOWNS, Surrogate, train_surrogate
from aquifer.sampling.target import State, Target
from stein_cf.arguments import check_choice

# These limits hold for a chain's steps in warm-up, and again after it.
FEWEST_STEPS, MOST_STEPS = 20, 1_000_000
CHAINS = 4  # The default is the usual fewest chains for R-hat.
STEPS_A_TRAJECTORY = 30  # A typical trajectory takes this many steps.
MOST_DOUBLINGS = 12  # With this many doublings, a step of NUTS takes seconds.

# These shares of the steps are by delayed acceptance, while it is on trial and at most. The rest
# are Langevin steps, which keep a chain moving where the surrogate is poor.
TRIAL_SHARE, MOST_SHARE = 0.6, 0.9
# Warm-up stops early if the emulator's error in the log density is under `TRUSTED_ERROR`, and its
# proposals are accepted at the `TRUSTED_RATE`.
TRUSTED_ERROR, TRUSTED_RATE = 1.0, 0.6


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """This base class has what the samplers share.

    Each discards `warmup` steps of every chain, and tunes in those.

    Examples
    --------
    >>> isinstance(aq.Nuts(warmup=200), aq.Sampler)
    True
    """

    name: ClassVar[str]
    needs_gradient: ClassVar[bool] = True
    one_solve_a_step: ClassVar[bool] = True
    # This applies only if the number of draws is left open.
    goes_on_until_mixed: ClassVar[bool] = False

    warmup: int = 300

    def __post_init__(self) -> None:
        as_count("warmup", self.warmup, FEWEST_STEPS, MOST_STEPS)

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        """Start and tune the chains, and return the function that goes on to sample."""
        raise NotImplementedError

    def check(self, dimension: int) -> None:
        """Refuse a setting that does not suit a posterior with this many unknowns."""

    def describe(self) -> dict[str, Any]:
        """Return the sampler as keys of an experiment file's table [sampler]."""
        return {"kind": self.name, "warmup": int(self.warmup)}

    def default_draws(self, dimension: int, chains: int, *, to_a_target: bool) -> int:
        """Return the number of draws for each chain.

        A step of one solve goes less far as d grows, so such a sampler needs more of them.
        """
        if to_a_target:  # These need only be enough for a first estimate of the error.
            return max((320 if dimension <= MOST_SURROGATE_UNKNOWNS else 1600) // chains, 50)
        if dimension <= 4 or not self.one_solve_a_step:
            return 1000
        return min(400 * dimension, 4000, 1_000_000 // dimension)

    def default_chains(self, target: Target) -> int:
        """Return the number of chains, for a user who gives neither that nor their length."""
        return CHAINS

    def solves_a_step(self, target: Target) -> int:
        """Return roughly how many solves one step of one chain takes."""
        return 1 if self.one_solve_a_step else STEPS_A_TRAJECTORY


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
        size = StepSize(0.1, wanted=0.8, largest=np.pi)
        runner = start_chains(start, size, chains, self.warmup, job)

        if early_stop:
            surrogate = self._train("survey", target, [], runner, job)
            if surrogate.proposal and surrogate.error < TRUSTED_ERROR:
                points = surrogate.proposal.draw(target, job.rng, 50 * dimension)[0]
                covariance = np.atleast_2d(np.cov(free.coordinates(points).T))
                local = MalaKernel(free, square_root(covariance))
                kernel = DelayedAcceptance(local, free, surrogate.proposal, TRIAL_SHARE)
                rates = self._acceptance_rates(kernel, runner)
                if rates.mean() > TRUSTED_RATE and rates.all():
                    job.progress("warm-up", self.warmup, self.warmup)
                    return self._sampling(runner, kernel, MOST_SHARE)

        def langevin(factor: Array) -> Interwoven:
            return Interwoven(MalaKernel(free, factor), free)

        factor, paths = runner.warm_up(langevin, factor, matched_factor)
        if with_surrogate:
            surrogate = self._train("second-survey", target, list(paths), runner, job)
            if surrogate.proposal:
                local = MalaKernel(free, factor)
                kernel = DelayedAcceptance(local, free, surrogate.proposal, TRIAL_SHARE)
                share = np.clip(2 * self._acceptance_rates(kernel, runner).mean(), 0.1, MOST_SHARE)
                return self._sampling(runner, kernel, float(share))
        return partial(runner.sample, langevin(factor))

    def _train(
        self, name: str, target: Target, paths: list[Array], runner: Runner, job: Job
    ) -> Surrogate:
        budget = self.warmup * len(target.lower)
        surrogate = job.memo(name, partial(train_surrogate, target, paths, budget, job))
        runner.record.evaluations += surrogate.cost.evaluations
        runner.record.failures += surrogate.cost.failures
        return surrogate

    def _acceptance_rates(self, kernel: DelayedAcceptance, runner: Runner) -> Array:
        """Take a few steps, which tune the Langevin ones.

        Return each chain's rate for the delayed ones.
        """
        steps = runner.tune(kernel, max(self.warmup // 25, 12))
        tried = steps["delayed"].sum(axis=1)
        accepted = (steps["delayed"] & steps["accepted"]).sum(axis=1)
        return np.where(tried, accepted / np.maximum(tried, 1), 1)

    def _sampling(self, runner: Runner, kernel: DelayedAcceptance, share: float) -> Extend:
        final = replace(kernel, share=share)
        return partial(runner.sample, final, delayed_share=share, proposal=kernel.proposal)


class FullyWarmedMala(Mala):
    """This MALA is for a density of unknown scale, where no surrogate can be trained first."""

    early_stop = False


class Hmc(Sampler):
    """Hamiltonian Monte Carlo, ``"hmc"``, is the default for more than eight unknowns.

    It starts from Gauss-Newton fits, and takes its first covariance from their curvature. For a
    Darcy model its trajectories run on a coarse solver, eight chains at a time, and only their ends
    are solved for in full. Those are accepted or rejected under the true posterior, so the draws
    are exact.

    Parameters
    ----------
    warmup
        Steps that are discarded from each of four chains. More chains share that many out.

    Examples
    --------
    >>> aq.Hmc(warmup=500)
    Hmc(warmup=500)
    """

    name = "hmc"
    goes_on_until_mixed = True
    one_solve_a_step = False

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        return warm_up_hmc(target, chains, self.warmup, job)

    def default_draws(self, dimension: int, chains: int, *, to_a_target: bool) -> int:
        return max((800 if to_a_target else 3200) // chains, 50)

    def default_chains(self, target: Target) -> int:
        """Return enough chains to fill two batches of the coarse solver, if there is one."""
        return 16 if target.coarse else CHAINS

    def solves_a_step(self, target: Target) -> int:
        return 1 if target.coarse else STEPS_A_TRAJECTORY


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
        # On a Gaussian, 57.4% is the best rate of acceptance (Roberts and Rosenthal, 1998).
        size = StepSize(self.step or 0.1, wanted=0.574, is_fixed=self.step is not None)
        runner = start_chains(partial(dispersed_start, target), size, chains, self.warmup, job)
        kernel = partial(PlainMalaKernel, target)
        if self.covariance is not None:
            given = np.array(self.covariance)
            factor = cholesky(
                given if given.ndim else given * np.eye(len(target.lower)), lower=True
            )
            runner.tune(kernel(factor), self.warmup, 0)
            return partial(runner.sample, kernel(factor))
        first = np.diag(target.draw(job.rng, 1000).std(axis=0))
        if target.guess:
            first = square_root(job.memo("guess", partial(target.guess, job.rng))[1])
        factor, _ = runner.warm_up(kernel, first, covariance_factor)
        return partial(runner.sample, kernel(factor))


def _as_covariance(given: Any) -> Any:
    """Return a positive number, or a symmetric positive definite matrix as a tuple of rows."""
    matrix = as_array("covariance", given)
    if matrix.ndim == 0:
        return as_positive("covariance", float(matrix))
    is_square = matrix.ndim == 2 and matrix.size > 0 and matrix.shape[0] == matrix.shape[1]
    if not (is_square and np.allclose(matrix, matrix.T, atol=1e-12 * np.abs(matrix).max())):
        raise InputError("covariance must be one number, or a square and symmetric matrix")
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("covariance must be positive definite")
    return tuple(map(tuple, matrix.tolist()))


@dataclass(frozen=True, kw_only=True)
class Nuts(Sampler):
    """The No-U-Turn sampler, ``"nuts"``, suits many unknowns and a posterior far from Gaussian.

    Parameters
    ----------
    warmup
        Steps that are discarded from each chain.
    doublings
        The most times that a trajectory doubles, each time doubling its solves. Fewer save time,
        but a curved posterior is then explored more slowly.

    Examples
    --------
    >>> aq.Nuts(warmup=200)
    Nuts(warmup=200)
    """

    name = "nuts"
    one_solve_a_step = False

    doublings: int = field(default=DOUBLINGS, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("doublings", self.doublings, 1, MOST_DOUBLINGS)

    def describe(self) -> dict[str, Any]:
        stated = {} if self.doublings == DOUBLINGS else {"doublings": int(self.doublings)}
        return super().describe() | stated

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        free, first = remove_bounds(target, job)
        size = StepSize(0.1, wanted=0.85)
        runner = start_chains(partial(dispersed_start, free), size, chains, self.warmup, job)
        # Until the covariance is known, steps are tiny, and full trajectories would take hundreds.
        early = min(self.doublings, 6 if target.guess else 4)

        def kernel(factor: Array, doublings: int = early) -> Interwoven:
            return Interwoven(NutsKernel(free, factor, doublings), free)

        factor, _ = runner.warm_up(kernel, first, matched_factor)
        return partial(runner.sample, kernel(factor, self.doublings))


class Pcn(Sampler):
    """Preconditioned Crank-Nicolson, ``"pcn"``, makes proposals from the Laplace approximation.

    It suits a posterior that is nearly Gaussian, and it needs no gradient.

    Parameters
    ----------
    warmup
        Steps that are discarded from each chain.

    Examples
    --------
    >>> aq.Pcn()
    Pcn(warmup=300)
    """

    name = "pcn"
    needs_gradient = False

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        laplace = job.memo("laplace", partial(approximate, target, job.rng, job.map_tasks))
        kernel = PcnKernel(target, laplace.mode, cholesky(laplace.covariance, lower=True))

        def start(own: np.random.Generator) -> tuple[State, int]:
            # Far out, the reference's tail is lighter than the target's, and a chain would stick.
            position = kernel.centre + kernel.factor @ own.standard_normal(len(kernel.centre))
            state = target.state(position) if target.contains(position) else None
            return state or target.state(laplace.mode) or target.start(own), 1

        size = StepSize(0.5, wanted=0.35, largest=np.pi)
        runner = start_chains(start, size, chains, self.warmup, job)
        runner.record.evaluations += laplace.solves
        runner.warm_up(lambda factor: kernel, kernel.factor, lambda factor, draws, scores: factor)
        return partial(runner.sample, kernel)


class Emcee(Sampler):
    """emcee's ensemble, ``"emcee"``, gives an independent check for a few unknowns.

    It needs no gradient.

    Its walkers are the chains, raised to 8, or to 2 d + 4 if that is more.

    Parameters
    ----------
    warmup
        Steps that are discarded from each walker.

    Examples
    --------
    >>> aq.Emcee(warmup=1000)
    Emcee(warmup=1000)
    """

    name = "emcee"
    needs_gradient = False
    one_solve_a_step = False

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        return run_emcee(target, chains, self.warmup, job)


SAMPLERS: dict[str, type[Sampler]] = {
    each.name: each for each in (Mala, Hmc, PlainMala, Nuts, Pcn, Emcee)
}


def default_sampler(dimension: int) -> str:
    """Name the default sampler.

    A surrogate can be trained in a few dimensions. In more, trajectories go furthest.
    """
    return Mala.name if dimension <= MOST_SURROGATE_UNKNOWNS else Hmc.name


def as_sampler(given: str | Sampler) -> Sampler:
    if isinstance(given, Sampler):
        return given
    check_choice("sampler", given, SAMPLERS)
    return SAMPLERS[given]()
