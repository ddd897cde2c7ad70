"""These two samplers need only the values of the density, and not its gradient."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from aquifer._support.solves.ledger import allowance, solves_left
from aquifer.sampling.adaptation import first_size
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.kernels.ensemble import run_emcee
from aquifer.sampling.kernels.pcn import PcnKernel
from aquifer.sampling.laplace import approximate
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.simulators.calibration import calibrate, usual_calibration
from aquifer.sampling.starts import (
    start_chains,
)
from aquifer.sampling.target import State, Target
from stein_cf.arguments import check_choice

PCN_STARTS = ("laplace", "ensemble-smoother")


@dataclass(frozen=True, kw_only=True)
class Pcn(Sampler):
    """Preconditioned Crank-Nicolson, ``"pcn"``, makes proposals from a Gaussian approximation.

    It suits a posterior that is nearly Gaussian, and it needs no gradient.

    Parameters
    ----------
    warmup
        Steps that are discarded from each chain.
    start
        Where that Gaussian comes from: ``"laplace"``, or ``"ensemble-smoother"``, whose emulator
        then sharpens the means too. By default it is the second for a model with no gradient under
        `max_solves`, and otherwise the first.

    Examples
    --------
    >>> aq.Pcn()
    Pcn(warmup=300)
    """

    name = "pcn"
    needs_gradient = False

    start: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start is not None:
            check_choice("start", self.start, PCN_STARTS)

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"start": self.start} if self.start else {})

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        is_costly = not target.has_score and solves_left() < np.inf
        if self.start == "ensemble-smoother" or (self.start is None and is_costly):
            found = calibrate(target, min(usual_calibration(target), 0.8 * solves_left()), job)
            centre, covariance, cost = *found.gaussian(job), found.solves
            control = found.control(job)
        else:
            with allowance(0.7 * solves_left()):
                laplace = job.memo("laplace", partial(approximate, target, job.rng, job.map_tasks))
            centre, covariance, cost, control = (
                laplace.mode,
                laplace.covariance,
                laplace.solves,
                None,
            )
        kernel, factor = PcnKernel(centre), cholesky(covariance, lower=True)

        def start(own: np.random.Generator) -> tuple[State, int]:
            # Far out, the reference's tail is lighter than the target's, and a chain would stick.
            position = centre + factor @ own.standard_normal(len(centre))
            state = target.state(position) if target.contains(position) else None
            return state or target.state(centre) or target.start(own), 1

        size = first_size(kernel, largest=np.pi)
        runner = start_chains(start, target, factor, size, chains, self.warmup, job)
        runner.record.evaluations += cost
        runner.warm_up(kernel, None)
        return partial(runner.sample, kernel, control=control)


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
