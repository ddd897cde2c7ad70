"""The ledger counts every solve of a run, and refuses any beyond its limit.

A model calls `charge` before each solve, whichever stage of the run asked for it. So no stage can
overspend. A stage that wants to end well asks for `solves_left`, and plans its work to fit.

Tasks that run side by side get equal shares of what is left, each in a ledger of its own. So what a
task may spend does not depend on the number of processes, and nor does the result.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from aquifer._support.solves.journal import Journal

T = TypeVar("T")


class OutOfSolves(BaseException):
    """The limit has been reached. This is no `Exception`, so the user's code will not catch it."""


@dataclass
class Services:
    """This holds what all the ledgers of one run share.

    Attributes
    ----------
    journal
        It keeps each call's answer on disk, if the run has a folder.
    report
        It is told the count after each solve. Another process has no `report`.
    send
        ``send(function, theta)`` makes a call on a cluster, if the run has one.
    seen
        The solves that this process knows of, which include those of its unfinished tasks.
    left_out
        The stages for which the solves did not last, in words.
    """

    journal: Journal | None = None
    report: Callable[[int], None] | None = None
    send: Callable[..., Any] | None = None
    seen: int = 0
    left_out: list[str] = field(default_factory=list)

    def count(self, solves: int) -> None:
        self.seen += solves
        if self.report and solves:
            self.report(self.seen)

    def __reduce__(self) -> tuple[Any, ...]:
        return Services, (self.journal,)


@dataclass
class Ledger:
    """This counts the solves that are `spent`, up to the `limit`."""

    limit: float = math.inf
    spent: int = 0
    services: Services = field(default_factory=Services)


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def current_ledger() -> Ledger:
    """Return the ledger in force. Outside a run there is none, and a blank one stands for it."""
    return _current.get() or Ledger()


@contextmanager
def counted_in(ledger: Ledger) -> Iterator[Ledger]:
    token = _current.set(ledger)
    try:
        yield ledger
    finally:
        _current.reset(token)


def solves_left() -> float:
    ledger = current_ledger()
    return max(ledger.limit - ledger.spent, 0)


def require_solves(count: float) -> None:
    """Raise `OutOfSolves` now, rather than halfway through work that needs this many."""
    if count > solves_left():
        raise OutOfSolves


def charge(count: int = 1) -> None:
    """Count solves that are about to be made, or raise `OutOfSolves` if too few are left."""
    if _current.get():
        require_solves(count)
        count_earlier(count)


def count_earlier(count: int) -> None:
    """Count solves that have been made already, such as those behind a piece of a checkpoint."""
    ledger = current_ledger()
    ledger.spent += count
    ledger.services.count(count)


@contextmanager
def allowance(count: float) -> Iterator[None]:
    """Let the work in this block make at most this many of the solves that are left."""
    ledger = current_ledger()
    limit = ledger.limit
    if count < solves_left():
        ledger.limit = ledger.spent + int(max(count, 0))
    try:
        yield
    finally:
        ledger.limit = limit


@contextmanager
def if_solves_last(stage: str, share: float = 1.0) -> Iterator[None]:
    """Give a stage this share of what is left. If that runs out, record it, and go on without."""
    try:
        with allowance(share * solves_left()):
            yield
    except OutOfSolves:
        leave_out(stage)


def unless_out(work: Callable[..., T], *arguments: Any) -> T | None:
    """Do some work that the run can do without. Return None if the solves run out."""
    try:
        return work(*arguments)
    except OutOfSolves:
        return None


def leave_out(stage: str) -> None:
    if stage not in (left_out := current_ledger().services.left_out):
        left_out.append(stage)


def share_solves(
    map_tasks: Callable[..., list[Any]], function: Callable, *arguments: Iterable[Any]
) -> list[Any]:
    """Map a function by `map_tasks`, with an equal share of the solves for each task."""
    ledger, left = current_ledger(), solves_left()
    rows = list(zip(*arguments, strict=True))
    shares = [(left + n) // len(rows) if left < math.inf else left for n in range(len(rows))]
    try:
        outcomes = map_tasks(partial(_task, function, ledger.services), shares, rows)
    except Exception:  # We cannot know what the tasks spent, so we assume the worst.
        ledger.spent += int(left) if left < math.inf else 0
        raise
    for _, spent, process in outcomes:
        ledger.spent += spent
        ledger.services.count(spent * (process != os.getpid()))
    if any(isinstance(result, OutOfSolves) for result, _, _ in outcomes):
        raise OutOfSolves
    return [result for result, _, _ in outcomes]


def _task(function: Callable, services: Services, share: float, row: tuple) -> tuple[Any, int, int]:
    """Return a task's result, the solves that it took, and the process that it ran in."""
    with counted_in(Ledger(share, 0, services)) as ledger:
        try:
            result = function(*row)
        except OutOfSolves:
            result = OutOfSolves()
    return result, ledger.spent, os.getpid()
