"""This connects to a Dask cluster, and sends it the calls of a costly model.

Only the calls travel. The run stays in this process, and does its tasks in threads, each of which
waits for one call at a time. So the count, the progress and the checkpoint work as they do without.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from threading import Event
from typing import Any

from threadpoolctl import threadpool_limits

from aquifer._support.workers import ParallelMap, first_done
from aquifer.base import InputError, SolveError

CONNECT_SECONDS = 10
MOST_CALLS_OUT = 256  # This many calls may wait for the cluster at a time.


@contextmanager
def calls_on_cluster(given: Any) -> Iterator[tuple[ParallelMap, Callable[..., Any]]]:
    """Yield a map over threads, and the function that makes one call on the cluster."""
    has_failed = Event()

    def send(function: Callable, theta: Any) -> Any:
        from distributed import KilledWorker

        try:
            future = executor.submit(function, theta)
        except Exception as error:  # Dask has several ways to say that it has no connection.
            raise lost_connection() from error
        while not wait([future], 0.25).done:
            if has_failed.is_set() or future.cancelled() or client.status != "running":
                future.cancel()
                raise lost_connection()
        try:
            return future.result()
        except KilledWorker:
            raise SolveError("the call killed each worker that tried it") from None
        except CancelledError:
            raise lost_connection() from None

    def in_threads(function: Callable, *arguments: Iterable[Any]) -> list[Any]:
        with ThreadPoolExecutor(MOST_CALLS_OUT) as threads:
            futures = [threads.submit(function, *row) for row in zip(*arguments, strict=True)]
            try:
                waiting = set(futures)
                while waiting:
                    for future in first_done(waiting):
                        future.result()
                        waiting.remove(future)
            except BaseException:  # The other threads must not wait for their calls.
                has_failed.set()
                threads.shutdown(cancel_futures=True)
                has_failed.clear()
                raise
        return [future.result() for future in futures]

    with ExitStack() as stack, threadpool_limits(1):
        client = connect(given, stack)
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield in_threads, send


def connect(client: Any, stack: ExitStack) -> Any:
    """Return a client as it is, or for an address a new one that closes with the `stack`."""
    if not isinstance(client, str):
        if not hasattr(client, "get_executor"):
            raise InputError(
                f"client must be a Dask Client or a scheduler's address, not {client!r}"
            )
        return client
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install aquifer-uq with the extra `cluster`"
        ) from None
    # Dask would log a traceback for a lost connection, which is reported in words here.
    log = logging.getLogger("distributed.client")
    stack.callback(log.setLevel, log.level)
    log.setLevel(logging.CRITICAL)
    try:
        return stack.enter_context(Client(client, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {client} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None


def lost_connection() -> OSError:
    return ConnectionError("the connection to the Dask scheduler was lost")
