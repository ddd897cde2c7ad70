"""numba compiles the innermost loops, each at its first call. Until then, it is not even imported.

`vectors.py` gives it machine code for the functions of `lanes.py`, and `cache.py` keeps what it
has compiled on disk.
"""

import warnings
from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any


class Loop:
    """This is a `function` that is compiled at its first call, unless the cache already holds it.

    Its sums may be taken in any order. NaN and infinity behave as they do in NumPy.
    """

    def __init__(self, function: Callable) -> None:
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.machine_code(*arguments)

    @cached_property
    def machine_code(self) -> Any:
        import numba

        from aquifer.flow.compiling.cache import keep_on_disk
        from aquifer.flow.compiling.vectors import MACHINE_CODE

        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            warnings.warn(
                "NUMBA_DISABLE_JIT is set, so aquifer's solvers run as plain Python. That suits a "
                "debugger, but each solve takes about a thousand times as long.",
                stacklevel=1,
            )
            return self.function
        # In this copy of the function, names such as `get` and `put` stand for machine code.
        copy = FunctionType(self.function.__code__, self.function.__globals__ | MACHINE_CODE)
        dispatcher = numba.njit(error_model="numpy", fastmath={"reassoc", "contract"})(copy)
        keep_on_disk(dispatcher, copy)
        return dispatcher


def compiled(function: Callable) -> Loop:
    """Mark a function as a loop for numba to compile."""
    return Loop(function)
