"""These two samplers make the most of a few thousand solves, and need no gradient.

Both begin by calibrating an emulator. One then takes the emulator's posterior for the true one. The
other only takes its proposals from there, and so is exact.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import OutOfSolves, require_solves, solves_left
from aquifer.base import InputError
from aquifer.sampling.adaptation import StepSize
from aquifer.sampling.chains import Chains, Control, Extend, Job, Record, stack_chains, steps_of
from aquifer.sampling.hamiltonian.delayed import DelayedHmc
from aquifer.sampling.kernels.kernel import Info
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.samplers.gradient_free import Pcn
from aquifer.sampling.simulators.calibration import (
    Calibration,
    calibrate,
    can_emulate,
    usual_calibration,
)
from aquifer.sampling.simulators.emulated import Explorer
from aquifer.sampling.starts import start_chains
from aquifer.sampling.target import State, Target
from stein_cf.draws import FEWEST_DRAWS

MEMBERS_AT_A_TIME = 32  # The smoother's members are drawn for each chain this many at a time.
APPROXIMATE = "The ensemble smoother is approximate. Its members "
SETTLING_STEPS = 4  # Chains that start on the emulator's posterior discard this many steps.


class DelayedAcceptance(Sampler):
    """This sampler, ``"delayed-acceptance"``, is the default for a model with no gradient.

    An ensemble smoother finds the posterior, and an emulator is fitted to the solves. Trajectories
    then run on the emulator, and only their ends are solved for. Those are accepted or rejected
    under the true posterior, so the draws are exact. The emulator also sharpens the means.

    Examples
    --------
    >>> aq.DelayedAcceptance().name
    'delayed-acceptance'
    """

    name = "delayed-acceptance"
    needs_gradient = False

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        solves = min(usual_calibration(target), solves_left() - (SETTLING_STEPS + 2) * chains)
        if not can_emulate(target, solves):
            warning = (
                f"max_solves is too few to emulate {len(target.lower)} unknowns, so the draws are "
                f"by pCN. For an emulator, raise it to {200 + 20 * len(target.lower)} or more."
            )
            extend = Pcn(warmup=self.warmup, start="ensemble-smoother").warm_up(target, chains, job)
            return lambda draws: replace(extend(draws), warnings=(warning,))
        found = calibrate(target, solves, job)
        explorer = found.explorer
        assert explorer
        inner = replace(explorer.kernel, width=chains)
        free = inner.free

        def start(own: np.random.Generator) -> tuple[State, int]:
            state = free.state(own.choice(explorer.starts))
            return state or free.transformed(
                target.state(own.choice(found.members)) or target.start(own)
            ), 1

        size = StepSize(explorer.size, wanted=0, is_fixed=True)
        runner = start_chains(start, free, inner.factor, size, chains, SETTLING_STEPS, job)
        runner.record.evaluations += found.solves
        runner.record.failures += found.failures
        kernel = DelayedHmc(inner, trajectories=explorer.spacing, map_tasks=job.map_tasks)
        runner.tune(kernel, SETTLING_STEPS, 0)
        return partial(runner.sample, kernel, delayed_share=1.0, control=found.control(job))

    def default_chains(self, target: Target) -> int:
        """Return enough chains to keep several workers busy. They need almost no warm-up."""
        return 8

    def default_draws(self, dimension: int, chains: int, *, to_a_target: bool) -> int:
        return max((800 if to_a_target else 4000) // chains, 50)


class EnsembleSmoother(Sampler):
    """The ensemble smoother, ``"ensemble-smoother"``, is approximate, and needs the fewest solves.

    It is ES-MDA (Emerick and Reynolds, 2013). If the solves allow, an emulator is fitted to them,
    and the last members are drawn from its posterior. That undoes most of the smoother's own bias.

    Examples
    --------
    >>> aq.EnsembleSmoother().name
    'ensemble-smoother'
    """

    name = "ensemble-smoother"
    needs_gradient = False
    warm_up_share = 1.0

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        solves = min(usual_calibration(target), 0.6 * solves_left())
        if can_emulate(target, solves):
            found = calibrate(target, solves, job)
        else:
            found = calibrate(target, min(3000, solves_left()), job, emulate=False)
        record = Record(None)
        record.evaluations, record.failures = found.solves, found.failures
        if found.explorer:
            return partial(
                _emulated_members, target, found.explorer, chains, record, found.control(job), job
            )
        return partial(_smoothed_members, target, found, chains, record)

    def default_draws(self, dimension: int, chains: int, *, to_a_target: bool) -> int:
        return max(1000 // chains, 20)


def _emulated_members(
    target: Target,
    explorer: Explorer,
    chains: int,
    record: Record,
    control: Control | None,
    job: Job,
    draws: int,
) -> Chains:
    """Draw members from the emulator's posterior, and solve at them, until each chain has `draws`.

    The members are independent, so dealing them into chains is only a way to store them.
    """

    def solve(count: int) -> list[State | None]:
        points = explorer.independent(job.rng, count * chains)
        return job.map_tasks(partial(target.state, scored=False), points)

    def next_batch() -> list[State | None]:
        require_solves(chains)
        return solve(int(min(MEMBERS_AT_A_TIME, draws - record.length, solves_left() // chains)))

    with suppress(OutOfSolves):
        while record.length < draws:
            job.progress("members", record.length, draws)
            states = job.memo(f"members-{record.evaluations}", next_batch)
            record.evaluations += len(states)
            record.failures += states.count(None)
            if record.failures > 0.9 * record.evaluations:
                raise InputError("the model failed wherever the ensemble went; narrow the prior")
            _deal(list(filter(None, states)), chains, record)
    job.progress("members", record.length, draws)
    warning = APPROXIMATE + (
        "follow an emulator's posterior, and not the true one, so its sds and intervals may be "
        "off. "
        'For exact draws, use the sampler "delayed-acceptance".'
    )
    return replace(record.chains(), is_approximate=True, control=control, warnings=(warning,))


def _smoothed_members(
    target: Target, found: Calibration, chains: int, record: Record, draws: int
) -> Chains:
    """Return the smoother's own members, for a run whose solves were too few for an emulator."""
    if not record.length:
        values = target.given(found.members, found.outputs).tolist()
        rows = zip(found.members, values, found.outputs, strict=True)
        states = [State(member, value, np.empty(0), outputs) for member, value, outputs in rows]
        _deal(states[: chains * draws], min(chains, max(len(states) // FEWEST_DRAWS, 1)), record)
    warning = APPROXIMATE + (
        "are right only for a linear model and Gaussian priors, and with so few, its sds are too "
        "small. The errors leave that out. Raise max_solves."
    )
    return replace(record.chains(), is_approximate=True, warnings=(warning,))


def _deal(states: list[State], chains: int, record: Record) -> None:
    """Add members to the record, an equal number to each chain."""
    if length := len(states) // chains:
        infos = [Info(accepted=True, evaluations=0)] * length
        record.add(
            stack_chains([steps_of(states[n::chains][:length], infos) for n in range(chains)])
        )
