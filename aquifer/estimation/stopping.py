"""`Stopping` says when a run stops sampling, and an `Aim` says which errors its target is for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aquifer.base import Array

Obstacle = Literal["budget", "solver"]  # An obstacle is the reason why a target error was missed.


# With no limit of the user's, a run that goes on by itself stops at about this many solves. They
# last a few minutes on the reference problem.
USUAL_BUDGET = 200_000


EVERY, TYPICAL = "all", "typical"


@dataclass(frozen=True)
class Aim:
    """A target is `at` every unknown, the typical one, or one unknown or prediction by its name.

    It is in the quantity's own `unit`, or is a share of its posterior sd.
    """

    at: str = EVERY
    unit: Literal["own", "sd"] = "own"

    def is_at_a_prediction(self, unknowns: list[str]) -> bool:
        return self.at not in (EVERY, TYPICAL, *unknowns)

    def weights(self, unknowns: list[str], sd: Array) -> Array:
        """Return the matrix W for which W @ errors^2 gives the squares of the errors that count.

        The typical error is the root mean square over the unknowns.
        """
        each = np.diag(1 / (sd**2 + 1e-300)) if self.unit == "sd" else np.eye(len(sd))
        if self.at == TYPICAL:
            return each.mean(axis=0, keepdims=True)
        return each if self.at == EVERY else each[[unknowns.index(self.at)]]

    def describe(self) -> dict[str, str]:
        """Return those keys of an experiment file's table [sampler] that are not the default."""
        keys = {"target_for": self.at, "target_unit": self.unit}
        return {key: value for key, value in keys.items() if value not in (EVERY, "own")}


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
    aim: Aim = Aim()

    @property
    def budget(self) -> int:
        """Return the solves that a run plans for. One on k times the usual nodes counts as k."""
        return self.max_solves or USUAL_BUDGET
