"""`Stopping` says when a run stops sampling."""

from dataclasses import dataclass
from typing import Literal

Obstacle = Literal["budget", "solver"]  # An obstacle is the reason why a target error was missed.


@dataclass(frozen=True)
class Stopping:
    """Each chain takes these `draws` at first, and goes on to any `target_error` within the budget.

    A solve on k times the model's own nodes counts as k of the `max_solves`. If the draws are
    `open`, there are more of them until the chains have mixed well.
    """

    draws: int
    target_error: float | None
    max_solves: int
    open: bool = False
