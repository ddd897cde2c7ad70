"""This wraps the user's kernel. It counts the kernel's solves, and reports its mistakes clearly."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aquifer._support.own import describe_error
from aquifer._support.packing import pack_for_worker
from aquifer.base import Array, InputError
from aquifer.sampling.kernels.kernel import Info, Kernel, Tuning
from aquifer.sampling.target import State, Target
from stein_cf.arguments import brief_repr


@dataclass(frozen=True)
class OwnKernel(Kernel):
    """This makes the steps of the kernel that the user has `given`."""

    given: Kernel

    def step(
        self, rng: np.random.Generator, state: State, target: Target, tuning: Tuning
    ) -> tuple[State, Info]:
        counted = _CountedTarget(target)
        state = replace(state, position=_read_only(state.position))
        with self._reporting("step"):
            found: Any = self.given.step(
                rng, state, counted, tuning._replace(factor=_read_only(tuning.factor))
            )
        new, info = found if isinstance(found, tuple) and len(found) == 2 else (found, None)
        if not (isinstance(new, State) and isinstance(info, Info | None)):
            raise InputError(
                f"{self._name}.step must return what aq.metropolis gives, or else a state: the old "
                f"one, or one from target.state. It returned {brief_repr(found)}"
            )
        has_moved = not np.array_equal(new.position, state.position)
        info = info or Info(probability=float(has_moved))
        return new, replace(
            info, accepted=has_moved, evaluations=counted.solves, failures=counted.failures
        )

    def adapt(self, draws: Array, scores: Array) -> "OwnKernel":
        with self._reporting("adapt"):
            adapted = self.given.adapt(draws.copy(), scores.copy())
        if not isinstance(adapted, Kernel):
            raise InputError(f"{self._name}.adapt must return a kernel, not {brief_repr(adapted)}")
        return OwnKernel(adapted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the user's class whole, since another process may be unable to import it."""
        return _unpacked, (pack_for_worker(self.given),)

    @property
    def _name(self) -> str:
        return type(self.given).__name__

    @contextmanager
    def _reporting(self, method: str) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError):  # The model failed, and has said why.
            raise
        except Exception as error:
            cause = describe_error(error, getattr(self.given, method))
            raise InputError(f"{self._name}.{method} failed: {cause}") from error


class _CountedTarget:
    """This is the target as one step of the user's kernel sees it."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self.lower, self.upper = _read_only(target.lower), _read_only(target.upper)
        self.contains = target.contains
        self.solves = self.failures = 0

    def state(self, position: ArrayLike) -> State | None:
        position = np.array(position, float)
        if position.shape != self.lower.shape:
            raise ValueError(
                f"target.state takes a position of shape {self.lower.shape}, not {position.shape}"
            )
        if not self.contains(position):
            return None
        state = self._target.state(position)
        self.solves += 1
        self.failures += state is None
        return state


def _read_only(array: Array) -> Array:
    """Return a view that refuses any change in place, which would spoil the stored draws."""
    view = array.view()
    view.flags.writeable = False
    return view


def _unpacked(data: bytes) -> OwnKernel:
    return OwnKernel(pickle.loads(data))
