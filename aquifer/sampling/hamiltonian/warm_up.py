"""Hamiltonian Monte Carlo warms up in four stages.

1. Each chain starts from a Gauss-Newton fit. The fits' curvature is the prior's, plus a part in the
   few directions that the data inform. Its average gives the first covariance. The fits also show
   whether the posterior is bent, in which case any stand-in is given coordinates that flatten it.
2. In windows, the chains tune the step size, the covariance and the trajectories' duration.
   Any that have strayed to a lesser peak are moved, as `strays.py` explains.
3. Where the target has a coarse stand-in, all that is done on it. Halfway, it is given a correction
   that is fitted to the target. If it is then near enough, the draws are by delayed acceptance.
4. The correction moves the chains away from where it was fitted. So at the end it is fitted again.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.solves.ledger import OutOfSolves, allowance, solves_left
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import WINDOWS, StepSize, matched_factor
from aquifer.sampling.chains import Extend, Job, Steps
from aquifer.sampling.hamiltonian.delayed import DelayedHmc
from aquifer.sampling.hamiltonian.strays import MOVED, find_strays
from aquifer.sampling.kernels.hmc import LARGEST_SIZE, MOST_LEAPFROG_STEPS, HmcKernel, Tuned
from aquifer.sampling.runner import Runner
from aquifer.sampling.starts import (
    Begun,
    allowance_for_starts,
    dispersed_start,
    prior_spread,
    runner_from,
    square_root,
    unbounded_covariance,
)
from aquifer.sampling.target import Coarse, Correction, StandIn, Target
from aquifer.sampling.unbounded import Unbounded

# This rate of acceptance is above the best for a Gaussian, so that chains do not stick in a stiffer
# tail.
FIRST_SIZE = StepSize(0.3, wanted=0.9, largest=LARGEST_SIZE)
SHARED_BY = 4  # More chains than this share the same total of warm-up steps between them.
SHORTEST_WARM_UP = 30
MOST_AVERAGED = 8  # At most this many curvatures are averaged, since each is a d by d matrix.
CORRECTED_AFTER = 3  # The stand-in is corrected after this many windows.
# With this error in a stand-in's log density, five proposals in six would be rejected.
WORST_ERROR = 2.0
# With this error, nine in ten would be accepted, which leaves a second fit little to gain.
SMALL_STAND_IN_ERROR = 0.2
# On a Gaussian, a quarter turn gives an independent draw. A curved ridge needs longer.
SHORTEST = np.pi / 2
JUMP = 0.6  # We want the slowest unknowns' correlation across a trajectory to be 1 minus this.
# The one slowest unknown may lengthen a trajectory to this duration, and this many steps. If that
# is not enough, it is more likely to have two peaks, or a funnel, than a long ridge.
LONGEST_FOR_ONE, MOST_STEPS_FOR_ONE = 3 * SHORTEST, 30
SLOW_SHARE = 0.03  # A trajectory is longer than that only if this share of the unknowns is slow.
# After this many trajectories, a proposal is almost independent of its start.
MOST_TRAJECTORIES = 3
TRUST = 1.0  # A covariance that began from fits counts for this many draws in each dimension.
# Steps under this size could not cross the posterior in the longest trajectory. The run would take
# hours and still not mix, so it takes only a few such steps at a time, and says what to do.
STALLED_SIZE, STALLED_STEPS = 0.003, 8
STALLED = (
    "The sampler stalled: it could take only tiny steps, so the draws have not explored the "
    "posterior. The usual cause is a prior with a spike or a funnel, such as a horseshoe. Give "
    "theta a Gaussian prior, and make the spike inside the model or the field; docs/priors.md "
    "shows how."
)


def warm_up_hmc(target: Target, chains: int, warmup: int, job: Job) -> Extend:
    """Start and tune the chains, and return the function that goes on to sample."""
    warmup = min(warmup, max(warmup * SHARED_BY // chains, SHORTEST_WARM_UP))
    job.progress("warm-up", 0, warmup)
    coarse = target.coarse() if target.coarse else None
    has_fits = bool(coarse or target.guess)
    most_steps = min(affordable_steps(chains), MOST_LEAPFROG_STEPS)
    scale, factor, begun, flat = job.memo("fits", partial(_begin, target, coarse, chains, job))
    free = Unbounded(target, scale)
    runner = runner_from(begun, free, factor, FIRST_SIZE, warmup, job)

    kernel = HmcKernel(free, factor, SHORTEST, most_steps=most_steps)
    if coarse:
        kernel = HmcKernel(free, factor, SHORTEST, width=coarse.width, is_bent=bool(flat))
        kernel = _following(kernel, coarse.density(None, flat))
    notes: list[str] = []
    for number in range(len(WINDOWS)):
        steps = runner.window(kernel, number)
        if steps and coarse and coarse.allows_outliers and number >= CORRECTED_AFTER:
            steps, moved = _without_strays(steps, runner)
            notes += moved
        if coarse and number + 1 == CORRECTED_AFTER:
            correction = _fit(coarse, steps, None, runner, job)
            if correction["error"] < WORST_ERROR:
                kernel = _following(kernel, coarse.density(correction, flat))
            else:
                kernel = replace(kernel, coarse=None, width=1, coordinates=None)
                _take_up_target(runner, kernel, job)
        if steps and number > 0:
            trust = TRUST * len(scale) / steps["accepted"].size if has_fits else 0
            is_last = number + 1 == len(WINDOWS)
            kernel = adapted(kernel, steps, runner.chains[0].size.value, trust, is_last)
        # A tiny step may only mean that the covariance is not yet known, so the cut is let go again
        # by degrees.
        most = min(4 * kernel.most_steps, MOST_LEAPFROG_STEPS if kernel.coarse else most_steps)
        is_tiny = runner.chains[0].size.value < STALLED_SIZE
        kernel = replace(kernel, most_steps=min(most, STALLED_STEPS) if is_tiny else most)

    if coarse and SMALL_STAND_IN_ERROR < correction["error"] < WORST_ERROR:
        second = _fit(coarse, steps, correction, runner, job)
        if second["error"] < WORST_ERROR:
            correction, kernel = second, _following(kernel, coarse.density(second, flat))

    size = runner.chains[0].size.value
    followed = kernel.coarse or target.batch
    tuned = Tuned(followed, kernel.width, size, kernel.coarse is None, kernel.coordinates)
    is_stalled = is_tiny or (size * kernel.most_steps < SHORTEST and kernel.most_steps < most_steps)
    if is_stalled:  # These draws will not be used, so they should not be waited for.
        kernel = replace(kernel, most_steps=min(kernel.most_steps, STALLED_STEPS))
    sample = partial(
        runner.sample, tuned=tuned, warnings=(STALLED,) * is_stalled, notes=tuple(notes)
    )
    if tuned.is_exact:
        return partial(sample, kernel)
    _take_up_target(runner, kernel, job)
    # If a true solve costs as much as n trajectories, it pays to make about sqrt(n) before each.
    assert coarse
    affordable = coarse.cheaper(correction, flat) * size / kernel.duration
    trajectories = int(np.clip(round(np.sqrt(affordable)), 1, MOST_TRAJECTORIES))
    return partial(sample, DelayedHmc(kernel, trajectories), delayed_share=1.0)


def affordable_steps(chains: int) -> int:
    """Return the most steps for a trajectory, if the solves are to last for 40 in each chain."""
    return int(np.clip(solves_left() / (40 * chains), 2, 10**6))


def adapted(kernel: HmcKernel, steps: Steps, size: float, trust: float, is_last: bool) -> HmcKernel:
    """Fit the duration to a window's steps, and the covariance too unless it `is_last`."""
    duration = min(_duration(kernel.duration, size, steps), max(kernel.most_steps * size, SHORTEST))
    if is_last:
        return replace(kernel, duration=duration)
    factor = matched_factor(kernel.factor, steps["position"], steps["score"], trust)
    return replace(kernel, duration=duration, factor=factor)


def _begin(
    target: Target, coarse: Coarse | None, chains: int, job: Job
) -> tuple[Array, Array, list[Begun], Any]:
    """Return the prior's spread, the first factor, the chains' starts, and any flat coordinates."""
    free, widest = prior_spread(target, job.rng)
    guess = coarse.guess if coarse else target.guess

    def start(number: int, own: np.random.Generator) -> tuple[Begun, Array | None, Array | None]:
        if guess:
            with allowance(solves_left() - 3):
                position, covariance = guess(own)
            if state := target.state(position):
                kept = covariance if number < MOST_AVERAGED else None
                return (own, free.transformed(state), 1), position, kept
        return (own, *dispersed_start(free, own)), None, None

    with allowance_for_starts(chains):
        begun, *fitted = zip(
            *job.map_tasks(start, range(chains), job.rng.spawn(chains)), strict=True
        )
    positions, covariances = (np.array([x for x in each if x is not None]) for each in fitted)
    flat = None
    if coarse and len(covariances):
        flat, covariances = coarse.flatten(positions, covariances)
    curvatures = [
        np.linalg.inv(unbounded_covariance(free, widest, *fit) / np.outer(widest, widest))
        for fit in zip(positions, covariances, strict=False)
    ]
    average = np.mean(curvatures or [np.eye(len(widest))], axis=0)
    factor = widest[:, None] * square_root(np.asarray(np.linalg.inv(average), float))
    return free.scale, factor, list(begun), flat


def _fit(
    coarse: Coarse, steps: Steps, earlier: Correction | None, runner: Runner, job: Job
) -> Correction:
    """Fit the stand-in's correction round these steps, which were taken with any `earlier` one."""
    draws = steps["original"]
    points = draws.swapaxes(0, 1).reshape(-1, draws.shape[-1])
    name = "second-correction" if earlier else "correction"
    try:
        with allowance(solves_left() - len(runner.chains)):
            correction = job.memo(name, partial(coarse.fit, points, job.map_tasks, earlier))
    except OutOfSolves:
        return Correction(solves=0, error=np.inf)
    runner.record.evaluations += correction["solves"]
    return correction


def _without_strays(steps: Steps, runner: Runner) -> tuple[Steps, list[str]]:
    """Give each stray chain another's state. Return the others' steps, and any note of that."""
    is_stray, gap = find_strays(steps["predictions"], steps["log_density"])
    if not is_stray.any():
        return steps, []
    sources = np.arange(len(is_stray))
    sources[is_stray] = np.resize(sources[~is_stray], is_stray.sum())
    runner.go_on_from([runner.chains[at].state for at in sources])
    note = MOVED.format(count=is_stray.sum(), gap=gap)
    return {name: values[~is_stray] for name, values in steps.items()}, [note]


def _following(kernel: HmcKernel, stand_in: StandIn) -> HmcKernel:
    return replace(kernel, coarse=stand_in, coordinates=stand_in.coordinates)


def _duration(duration: float, size: float, steps: Steps) -> float:
    """Lengthen the duration if the slowest unknowns move too little in a trajectory, or shorten it.

    Over a short time a jump grows with the duration, and so its square as the duration's square.
    """
    draws = steps["original"]
    jumps = np.diff(draws, axis=1)[steps["accepted"][:, 1:]]
    if len(jumps) < 2:
        return duration
    relative = np.mean(jumps**2, axis=0) / (2 * draws.var(axis=(0, 1)) + 1e-300)
    factors = np.clip(np.sqrt(JUMP / (np.quantile(relative, [0, SLOW_SHARE]) + 1e-9)), 0.6, 2)
    for_one, for_many = duration * factors
    return float(max(min(for_one, LONGEST_FOR_ONE, MOST_STEPS_FOR_ONE * size), for_many, SHORTEST))


def _take_up_target(runner: Runner, kernel: HmcKernel, job: Job) -> None:
    """Move the chains from the stand-in to the target.

    One at which that fails takes another's state.
    """
    positions = [kernel.position(chain.state) for chain in runner.chains]
    states = job.memo("states", partial(job.map_tasks, kernel.free.state, positions))
    runner.record.evaluations += len(states)
    runner.record.failures += states.count(None)
    if not any(states):
        raise InputError(
            "the posterior could not be evaluated where the chains went; narrow the prior"
        )
    runner.go_on_from([state or next(filter(None, states)) for state in states])
