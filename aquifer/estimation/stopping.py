"""`Stopping` says when a run stops sampling."""

from dataclasses import dataclass
from typing import Literal

Obstacle = Literal["budget", "solver"]  # An obstacle is the reason why a target error was missed.


# With no limit of the user's, a run that goes on by itself stops at about this many solves. They
# last a few minutes on the reference problem.
USUAL_BUDGET = 200_000


@dataclass(frozen=True)
class Stopping:
    """Each chain takes these `draws` at first, and goes on to any `target_error` within the budget.

    If the draws are `open`, there are more of them until the chains have mixed well. No run makes
    more solves than any `max_solves`.
    """

    draws: int
    target_error: float | None
    max_solves: int | None
    open: bool = False

    @property
    def budget(self) -> int:
        """Return the solves that a run plans for. One on k times the usual nodes counts as k."""
        return self.max_solves or USUAL_BUDGET
