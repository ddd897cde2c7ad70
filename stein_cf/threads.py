"""This holds BLAS to one thread.

Its threads wait for each other by spinning. On a busy machine one of them is always descheduled,
and the others burn their time: a fit of many small factorisations can then take many times as
long. On an idle machine, matrices of this size gain little from more threads.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def one_thread() -> AbstractContextManager:
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> Any:
    """Find the BLAS libraries once, which takes milliseconds. numpy's and scipy's are loaded by
    now.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
