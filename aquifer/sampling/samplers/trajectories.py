"""These two samplers follow Hamiltonian trajectories, which go furthest with many unknowns."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from aquifer._support.arguments import as_count
from aquifer.sampling.adaptation import first_size, matched_factor
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.hamiltonian.warm_up import (
    STALLED,
    STALLED_SIZE,
    STALLED_STEPS,
    affordable_steps,
    warm_up_hmc,
)
from aquifer.sampling.kernels.interwoven import Interwoven
from aquifer.sampling.kernels.nuts import DOUBLINGS, NutsKernel
from aquifer.sampling.samplers.base import CHAINS, STEPS_A_TRAJECTORY, Sampler
from aquifer.sampling.starts import (
    dispersed_start,
    remove_bounds,
    start_chains,
)
from aquifer.sampling.target import Target

MOST_DOUBLINGS = 12  # With this many doublings, a step of NUTS takes seconds.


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
        doublings = min(self.doublings, affordable_steps(chains).bit_length())
        free, factor = remove_bounds(target, job)
        start, size = partial(dispersed_start, free), first_size(NutsKernel())
        runner = start_chains(start, free, factor, size, chains, self.warmup, job)
        # Until the covariance is known, steps are tiny, and full trajectories would take hundreds.
        early = NutsKernel(min(doublings, 6 if target.guess else 4))
        runner.warm_up(Interwoven(early), matched_factor)
        if runner.chains[0].size.value < STALLED_SIZE:
            short = NutsKernel(min(doublings, STALLED_STEPS.bit_length()))
            return partial(runner.sample, Interwoven(short), warnings=(STALLED,))
        return partial(runner.sample, Interwoven(NutsKernel(doublings)))
