"""A caller can say that it will make only a few solves, so that a solver need not prepare for many.

The number is one that the caller knows beforehand, and never a count of the solves so far. So every
process makes the same choice, and the rounding does not depend on which one did the work.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

USUAL_SOLVES = 1000  # Even a short run of a sampler makes about this many.

_expected = ContextVar("expected solves", default=USUAL_SOLVES)


@contextmanager
def expecting(solves: int) -> Iterator[None]:
    """Say that the solves in this block belong to a job of about this many."""
    token = _expected.set(solves)
    try:
        yield
    finally:
        _expected.reset(token)


def expected_solves() -> int:
    return _expected.get()
