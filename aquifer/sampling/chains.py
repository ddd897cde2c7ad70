"""What a sampler is asked for, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aquifer.base import Array

# Called with the name of a stage, the work done in it, and its total.
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Report no progress."""


@dataclass(frozen=True)
class Plan:
    """How many chains to run, and the steps that each discards and then keeps."""

    chains: int
    warmup: int
    draws: int


@dataclass(frozen=True)
class Chains:
    """The kept draws, repeats included. The arrays have leading axes (chains, draws).

    `evaluations` counts the calls of the log density in warm-up and after, and `failures` those
    that failed. `divergences` counts the kept draws at which NUTS lost its trajectory.
    """

    draws: Array
    scores: Array
    log_density: Array
    accepted: NDArray[np.bool_]
    evaluations: int
    failures: int
    divergences: int = 0
