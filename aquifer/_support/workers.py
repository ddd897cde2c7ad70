"""A parallel map shares work over the cores without changing its result.

This process does its own share, beside a helper process for each further core. A helper takes a
second to start, and until it has, the work goes on without it. So a short run never waits.
"""

import gc
import operator
import os
import pickle
import signal
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from multiprocessing import current_process
from threading import Thread, current_thread, main_thread
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

if TYPE_CHECKING:  # This import would load scipy, and a command starts its helpers before that.
    from aquifer.base import Array

# This is like the built-in `map`, but it returns a list.
ParallelMap = Callable[..., list[Any]]

IDLE_SECONDS = 120  # An idle helper is kept this long, in case another run needs it.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"


class Process:
    """This is another process, with one BLAS thread.

    It leaves Ctrl-C to this one, and ends with it.
    """

    def __init__(self) -> None:
        # The executor replaces a process that has idled or grown, and then goes on with no loss.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        watch = {"initializer": _follow, "initargs": (os.getpid(),)}
        self._executor = ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=ONE_THREAD, **watch)
        self._started = False

    def submit(self, function: Callable, argument: Any) -> Future:
        """Start ``function(argument)``. This raises `BrokenExecutor` if the process has died."""
        with ExitStack() as stack:
            if not self._started and current_thread() is main_thread():
                # The child ignores Ctrl-C from birth, and so prints no traceback even while it
                # starts.
                handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
                stack.callback(signal.signal, signal.SIGINT, handler or signal.SIG_DFL)
            self._started = True
            return self._executor.submit(function, argument)

    def kill(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)  # Frequent garbage collection would slow the imports.
    # On Windows an orphan cannot tell that its parent died, and waits out its idle time.
    if os.name == "posix":
        Thread(target=watch, daemon=True).start()


def worker_count(workers: int | None) -> int:
    """Return the number of processes to use, which by default is one for each core.

    A daemon, such as a cluster's worker, can start no others.
    """
    if workers is not None and workers < 1:
        from aquifer.base import InputError

        raise InputError(f"workers must be at least 1, not {workers}")
    return 1 if current_process().daemon else workers or cpu_count()


class _Helper:
    def __init__(self) -> None:
        self.process = Process()
        self._task: Future | None = None

    @property
    def is_busy(self) -> bool:
        """Tell whether it is still working on one of several jobs that run side by side."""
        return self._task is not None and not self._task.done()

    def wake(self, prepare: Callable[[], Any]) -> "_Helper":
        """Tell this helper to `prepare`, and return it. If it has died, return a new one."""
        try:
            self.ready = self.process.submit(_prepare, prepare)
        except BrokenExecutor:
            return _Helper().wake(prepare)
        return self

    def give(self, task: bytes) -> Future:
        """Give the helper a task. If it has died, the future holds that error until it is woken."""
        try:
            self._task = self.process.submit(_apply, task)
            return self._task
        except BrokenExecutor as error:
            self.ready = Future()
            self.ready.set_exception(error)
            return self.ready


_idle: list[_Helper] = []


@contextmanager
def parallel_map(workers: int | None, preload: str = __name__) -> Iterator[ParallelMap]:
    """Yield a parallel map on `workers` processes, each of which imports the module `preload`.

    BLAS is held to one thread, here and in the helpers. On matrices this small that is faster,
    and it makes rounding, and so every draw, the same whatever the number of workers.
    """
    count = worker_count(workers) - 1
    prepare = partial(import_module, preload)
    helpers = [(_idle.pop() if _idle else _Helper()).wake(prepare) for _ in range(count)]
    try:
        with threadpool_limits(1):
            yield partial(_share_out, helpers)
    except BaseException:
        for helper in helpers:
            helper.process.kill()
        raise
    _idle.extend(helpers)


@contextmanager
def early_helpers(workers: int | None, prepare: Callable[[], Any]) -> Iterator[None]:
    """Start a command's helpers early, so that they `prepare` while it imports.

    Kill them at its end.
    """
    _idle.extend(_Helper().wake(prepare) for _ in range(worker_count(workers) - 1 - len(_idle)))
    try:
        yield
    finally:
        while _idle:
            _idle.pop().process.kill()


def in_turn(function: Callable, *arguments: Iterable[Any]) -> list[Any]:
    """Map a function in this process alone."""
    return list(map(function, *arguments))


def side_by_side(map_tasks: ParallelMap, *jobs: Callable[[], Any]) -> list[Any]:
    """Do several jobs at once, and return their results.

    The first is done in this process, and may itself use the map.
    """
    return map_tasks(operator.call, jobs)


def first_done(futures: Collection[Future]) -> set[Future]:
    """Wait until any future is done, in short spells: on Windows a long wait does not
    hear Ctrl-C.
    """
    while not (done := wait(futures, 0.25, FIRST_COMPLETED).done):
        pass
    return done


def in_batches(
    map_tasks: ParallelMap, function: Callable[["Array"], Any], points: "Array", size: int
) -> "Array":
    """Evaluate the function at each point, with `size` points to a task."""
    batches = [points[start : start + size] for start in range(0, len(points), size)]
    results = map_tasks(lambda batch: [function(point) for point in batch], batches)
    return np.array([result for batch in results for result in batch])


def _share_out(helpers: list[_Helper], function: Callable, *arguments: Iterable[Any]) -> list[Any]:
    """Map a function over this process and the free helpers.

    If a helper dies, its share is done here.
    """
    rows = list(zip(*arguments, strict=True))
    results = list[Any]()
    while len(results) < len(rows) and not (free := _free(helpers)):
        results.append(function(*rows[len(results)]))
    if len(results) == len(rows):
        return results
    rows, helpers = rows[len(results) :], free
    hands = min(len(helpers) + 1, len(rows))
    # The tasks are pickled now, since this process's own share may fill caches in the function.
    futures = [
        helper.give(cloudpickle.dumps((function, rows[first::hands])))
        for first, helper in enumerate(helpers[: hands - 1], start=1)
    ]
    shares = [[function(*row) for row in rows[::hands]]]
    for first, future in enumerate(futures, start=1):
        first_done([future])
        share = None if isinstance(future.exception(), BrokenExecutor) else future.result()
        shares.append([function(*row) for row in rows[first::hands]] if share is None else share)
    return results + [shares[index % hands][index // hands] for index in range(len(rows))]


def _free(helpers: list[_Helper]) -> list[_Helper]:
    """Return the helpers that can take work.

    There are none until all have started, since any that were left out would idle for the whole
    map.
    """
    if not all(helper.ready.done() for helper in helpers):
        return []
    return [helper for helper in helpers if not (helper.is_busy or helper.ready.exception())]


def _prepare(prepare: Callable[[], Any]) -> None:
    prepare()


def _apply(task: bytes) -> list[Any] | None:
    """Do a task in a helper. Return None if it needs a module that only its sender can import."""
    try:
        function, rows = pickle.loads(task)
    except ImportError:
        return None
    return [function(*row) for row in rows]
