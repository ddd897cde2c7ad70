"""Two moves in turn: the target's own free move, and a kernel's step. Each leaves it unchanged."""

from dataclasses import dataclass, replace

import numpy as np

from aquifer.sampling.kernels.kernel import Info, Kernel
from aquifer.sampling.target import State
from aquifer.sampling.unbounded import Unbounded


@dataclass(frozen=True)
class Interwoven:
    """It is the `kernel` alone if the target has no free move."""

    kernel: Kernel
    free: Unbounded

    def step(self, rng: np.random.Generator, state: State, size: float) -> tuple[State, Info]:
        move = self.free.target.free_move
        if move and state.original:
            with np.errstate(all="ignore"):
                moved = move(rng, state.original)
            if moved is not state.original:
                state = replace(self.free.transformed(moved), noise=state.noise)
        return self.kernel.step(rng, state, size)
