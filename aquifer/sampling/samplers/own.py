"""These two let in other people's methods: a kernel of their own, or the draws that it has made."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.arguments import as_number, as_positive
from aquifer._support.packing import why_not_portable
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import blended_factor, first_size
from aquifer.sampling.chains import Chains, Extend, Job, Record, stack_chains, steps_of
from aquifer.sampling.kernels.kernel import Info, Kernel
from aquifer.sampling.kernels.own import OwnKernel
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.starts import dispersed_start, first_factor, start_chains
from aquifer.sampling.target import State, Target

SOLVED_AT_A_TIME = 2000  # Progress is shown after this many of the draws from elsewhere.


@dataclass(frozen=True, kw_only=True)
class OwnSampler(Sampler):
    """This runs the user's `kernel`, in theta's own coordinates."""

    kernel: Kernel

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self.kernel).__name__
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "needs_gradient", self.kernel.needs_gradient)
        as_positive(f"{name}.size", self.kernel.size)
        if self.kernel.acceptance is not None:
            as_number(f"{name}.acceptance", self.kernel.acceptance, 0.01, 0.99)
        if fault := why_not_portable(self.kernel):
            raise InputError(
                f"{name} cannot be sent to worker processes: {fault}. Let it refer only to arrays "
                "and functions"
            )

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"kind": self.kernel}

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        factor, size = first_factor(target, job), first_size(self.kernel)
        start = partial(dispersed_start, target)
        runner = start_chains(start, target, factor, size, chains, self.warmup, job)
        kernel, _ = runner.warm_up(OwnKernel(self.kernel), blended_factor)
        return partial(runner.sample, kernel)


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenDraws(Sampler):
    """This takes (chains, draws, d) `draws` from elsewhere, and solves the model at each."""

    name = "given"
    needs_gradient = False

    draws: Array = field(repr=False)

    def describe(self) -> dict[str, Any]:
        return {}

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        return partial(self._solved, target, job)

    def _solved(self, target: Target, job: Job, length: int) -> Chains:
        """Solve once at each distinct draw, which gives its density, its score and its outputs."""
        flat = self.draws.reshape(-1, self.draws.shape[-1])
        distinct, first, copies = np.unique(flat, axis=0, return_index=True, return_inverse=True)
        states: list[State] = []
        for batch in np.split(distinct, range(SOLVED_AT_A_TIME, len(distinct), SOLVED_AT_A_TIME)):
            job.progress("scores", len(states), len(distinct))
            for state in job.map_tasks(target.state, batch):
                if state is None:
                    chain, draw = divmod(int(first[len(states)]), length)
                    raise InputError(
                        f"draws[{chain}, {draw}] is {flat[first[len(states)]].tolist()}, where the "
                        "posterior or its gradient cannot be evaluated. Are these draws of this "
                        "posterior, with theta in the order of its names?"
                    )
                states.append(state)
        job.progress("scores", len(distinct), len(distinct))
        record, by_chain = Record(None), []
        for numbers in copies.reshape(-1, length):
            infos = [
                Info(accepted=bool(step), evaluations=0) for step in np.diff(numbers, prepend=-1)
            ]
            by_chain.append(steps_of([states[number] for number in numbers], infos))
        record.add(stack_chains(by_chain))
        record.evaluations = len(distinct)
        return record.chains()
