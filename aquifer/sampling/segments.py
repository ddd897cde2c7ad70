"""Chains advance in segments of a few seconds, each of which can be checkpointed.

A chain's state holds all that its next step depends on. So its draws are the same wherever the
segments end, and a longer run begins with the draws of a shorter one.
"""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Generic, TypeVar

from aquifer._support.solves.ledger import OutOfSolves, solves_left
from aquifer.sampling.chains import Memo, Steps

SEGMENT_SECONDS = 5  # An interruption should cost no more work than this.
LONGEST_SEGMENT = 250  # No segment has more steps than this, so that progress shows.

S = TypeVar("S")


class Segments(Generic[S]):
    """This holds the `state` of some chains and their generators, after the steps taken so far."""

    def __init__(self, state: S, memo: Memo) -> None:
        self.state = state
        self._memo = memo
        self._taken = 0
        self._length = 1  # The first segment is one step, which shows how long a step takes.
        self._dearest = 1  # No step has yet taken more solves than this.
        # These steps are from a checkpoint that went further than was asked.
        self._ahead: Steps = {}

    def take(self, walk: Callable[[S, int], tuple[S, Steps]], count: int) -> Iterator[Steps]:
        """Yield the next `count` steps, or as many as the solves last for.

        ``walk(state, n)`` takes n steps, and returns the new state too. A segment that runs out of
        solves is lost. So they grow shorter as the limit nears, and the last is a single step.
        """
        while count > 0:
            if not self._ahead:
                length = int(min(count, self._length, 1 + solves_left() / (4 * self._dearest)))
                timed = partial(self._walk_and_time, walk, length)
                try:
                    self.state, self._ahead = self._memo(f"step-{self._taken}", timed)
                except OutOfSolves:
                    return
                solves = self._ahead["evaluations"]
                self._dearest = max(self._dearest, len(solves) * int(solves.max()))
            steps = {name: values[:, :count] for name, values in self._ahead.items()}
            rest = {name: values[:, count:] for name, values in self._ahead.items()}
            self._ahead = rest if rest["position"].size else {}
            length = steps["position"].shape[1]
            self._taken += length
            count -= length
            yield steps

    def time_anew(self) -> None:
        """Start again with a short segment, since the next steps may cost far more than
        the last.
        """
        self._length = 1

    def _walk_and_time(
        self, walk: Callable[[S, int], tuple[S, Steps]], length: int
    ) -> tuple[S, Steps]:
        start = perf_counter()
        outcome = walk(self.state, length)
        self._length = int(
            min(1 + length * SEGMENT_SECONDS / (perf_counter() - start + 1e-6), LONGEST_SEGMENT)
        )
        return outcome
