"""When a run stops sampling, and where it starts from."""

from dataclasses import dataclass
from typing import Literal

Obstacle = Literal["budget", "solver"]  # Why a target error was missed.


@dataclass(frozen=True)
class Stopping:
    """The `draws` of each chain at first, any `target_error` to go on to, and the budget for that.

    A solve on k times the model's own nodes counts as k of the `max_solves`. If the draws are
    `open`, there are more of them until the chains have mixed well.
    """

    draws: int
    target_error: float | None
    max_solves: int
    open: bool = False
