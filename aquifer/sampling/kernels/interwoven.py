"""This takes two moves in turn: the target's own free move, and then a kernel's step."""

from dataclasses import dataclass, replace

import numpy as np

from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning
from aquifer.sampling.target import State
from aquifer.sampling.unbounded import Unbounded


@dataclass(frozen=True)
class Interwoven(Kernel):
    """This makes a free move before each step of the `kernel`, if the target has one.

    Both keep the target.
    """

    kernel: Kernel

    def step(
        self, rng: np.random.Generator, state: State, target: Unbounded, tuning: Tuning
    ) -> tuple[State, Info]:
        return self.kernel.step(rng, after_free_move(target, rng, state), target, tuning)


def after_free_move(free: Unbounded, rng: np.random.Generator, state: State) -> State:
    move = free.target.free_move
    if not (move and state.original):
        return state
    with np.errstate(all="ignore"):
        moved = move(rng, state.original)
    if moved is state.original:
        return state
    return replace(free.transformed(moved), noise=state.noise)
