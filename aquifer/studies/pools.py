"""A study's tasks run in this process, in one process for each core, or on a Dask cluster.

Only a few tasks are out at a time, so a large study takes no more memory than a small one.
"""

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import replace
from typing import Any

from aquifer._support.packing import pack_for_worker
from aquifer._support.solves.cluster import lost_connection
from aquifer._support.workers import Process, first_done
from aquifer.sampling.chains import Progress
from aquifer.studies.records import Records
from aquifer.studies.work import Task, TaskOutput, perform

Done = Generator[tuple[Task, TaskOutput], None, None]

DIED = "the worker process died each time it ran this; it may have run out of memory"


def serially(tasks: Iterator[Task], records: Records) -> Done:
    for task in tasks:
        yield task, perform(pack_for_worker(replace(task, pieces=records.pieces(task.chain))))


def on_cores(tasks: Iterator[Task], records: Records, workers: int) -> Done:
    """Run one task at a time in each process. If a process dies, its task is tried once more."""
    idle: list[Process] = []
    busy: dict[Future, tuple[Process, Task, bool]] = {}

    def start(task: Task, again: bool) -> None:
        process = idle.pop() if idle else Process()
        try:
            future = process.submit(
                perform, pack_for_worker(replace(task, pieces=records.pieces(task.chain)))
            )
        except BrokenExecutor:  # The process died while it was idle.
            return start(task, again)
        busy[future] = process, task, again

    try:
        while True:
            while len(busy) < workers and (task := next(tasks, None)):
                start(task, False)
            if not busy:
                return
            for future in first_done(busy):
                process, task, again = busy.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    idle.append(process)
                    yield task, future.result()
                elif again:
                    yield task, _failure(task, DIED)
                else:
                    start(task, True)
    finally:
        for process in [*idle, *(each[0] for each in busy.values())]:
            process.kill()


def on_cluster(tasks: Iterator[Task], records: Records, client: Any, progress: Progress) -> Done:
    """Run the tasks on a Dask cluster. Files and checkpoints travel with each task.

    Dask reruns the tasks of a dead worker, and in the end blames all that were queued on it. So a
    task is taken to kill workers only if it does so when it is out alone.
    """
    executor = client.get_executor(pure=False)

    def run(queue: Iterator[Task], a_worker: int) -> Done:
        """Run the queue, with this many tasks out for each worker, and at least one in all."""
        busy = dict[Future, Task]()
        while True:
            try:
                workers = len(client.nthreads())
            except Exception as error:  # Dask has several ways to say that it has no connection.
                raise lost_connection() from error
            while len(busy) < max(a_worker * workers, 1) and (task := next(queue, None)):
                payload = pack_for_worker(replace(task, pieces=records.pieces(task.chain).every()))
                busy[executor.submit(perform, payload)] = task
            if not busy:
                return
            progress("workers connected", workers, max(workers, 1))
            for future in wait(busy, 1, FIRST_COMPLETED).done:
                task = busy.pop(future)
                yield task, _receive(task, future)

    suspects = []
    try:
        for task, outcome in run(tasks, 2):
            if outcome == _failure(task, DIED):
                suspects.append(task)
            else:
                yield task, outcome
        yield from run(iter(suspects), 0)
    finally:
        executor.shutdown(wait=False)


def _receive(task: Task, future: Future) -> TaskOutput:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return _failure(task, DIED)
    except CancelledError:
        raise lost_connection() from None
    except Exception as error:
        return _failure(
            task,
            f"the cluster could not run this ({type(error).__name__}: {error}). The scheduler and "
            "the workers need this release of aquifer, and all that your own functions import",
        )


def _failure(task: Task, cause: str) -> TaskOutput:
    return TaskOutput({order.name: {"failure": cause} for order in task.orders}, {})
