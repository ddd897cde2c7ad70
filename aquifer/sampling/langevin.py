"""Running MALA chains: warm-up, then sampling with the kernel fixed.

Chains advance in segments, each with its own generator. They share only the tuning, and only
between windows, so the draws do not depend on which worker ran what.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer.base import Array
from aquifer.sampling.chains import Chains, Plan, Progress
from aquifer.sampling.mala import Info, Mala
from aquifer.sampling.target import State, Target
from aquifer.sampling.warmup import StepSize, covariance_root, window_lengths
from aquifer.sampling.workers import Map

SEGMENT = 125  # Steps between reports of progress.


@dataclass(frozen=True)
class Chain:
    """All that is needed to continue a chain. `tuner` is None once warm-up is over."""

    rng: np.random.Generator
    state: State
    tuner: StepSize | None = None


def run_mala(
    target: Target, plan: Plan, rng: np.random.Generator, spread: Map, progress: Progress
) -> Chains:
    """Sample with MALA."""
    progress("warm-up", 0, plan.warmup)
    chains = spread(lambda own: Chain(own, target.start(own)), rng.spawn(plan.chains))
    kernel = Mala(target, 0.1, np.diag(target.draw(rng, 100).std(axis=0)))
    infos: list[list[Info]] = [[] for _ in chains]

    def advance(steps: int, stage: str, before: int, total: int) -> list[list[State]]:
        paths: list[list[State]] = [[] for _ in chains]
        for done in range(0, steps, SEGMENT):
            length = min(SEGMENT, steps - done)
            segments = spread(partial(_segment, kernel, length), chains)
            for index, (chain, states, outcomes) in enumerate(segments):
                chains[index] = chain
                paths[index] += states
                infos[index] += outcomes
            progress(stage, before + done + length, total)
        return paths

    windows = window_lengths(plan.warmup)
    for number, steps in enumerate(windows):
        chains = [replace(chain, tuner=StepSize(kernel.step_size)) for chain in chains]
        paths = advance(steps, "warm-up", sum(windows[:number]), plan.warmup)
        sizes = [chain.tuner.value for chain in chains]
        kernel = replace(kernel, step_size=float(np.median(sizes)))
        if number < len(windows) - 1:
            # The first window starts far out, so only its second half says much of the target.
            recent = _stack(paths, "position")[:, steps // 2 if number == 0 else 0 :]
            if (root := covariance_root(recent)) is not None:
                kernel = Mala(target, 1.0, root)

    chains = [replace(chain, tuner=None) for chain in chains]
    paths = advance(plan.draws, "sampling", 0, plan.draws)
    return Chains(
        draws=_stack(paths, "position"),
        scores=_stack(paths, "score"),
        log_density=_stack(paths, "log_density"),
        accepted=_stack(infos, "accepted")[:, plan.warmup :].astype(bool),
        evaluations=int(_stack(infos, "evaluated").sum()),
        failures=int(_stack(infos, "failed").sum()),
    )


def _segment(kernel: Mala, steps: int, chain: Chain) -> tuple[Chain, list[State], list[Info]]:
    state, tuner = chain.state, chain.tuner
    states, infos = [], []
    for _ in range(steps):
        if tuner is None:
            state, info = kernel.step(chain.rng, state)
        else:
            state, info = replace(kernel, step_size=tuner.value).step(chain.rng, state)
            tuner = tuner.update(info.probability)
        states.append(state)
        infos.append(info)
    return Chain(chain.rng, state, tuner), states, infos


def _stack(records: list[list[State]] | list[list[Info]], name: str) -> Array:
    return np.array([[getattr(record, name) for record in chain] for chain in records])
