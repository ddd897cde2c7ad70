"""Spreading work over the cores without changing its result."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import threadpool_limits

from aquifer.base import Array, InputError

# Like the built-in `map`, but eager.
Map = Callable[..., list[Any]]


@contextmanager
def worker_pool(workers: int | None) -> Iterator[Map]:
    """A parallel map on `workers` processes; by default, one for each core.

    BLAS is held to one thread, here and in the workers. On matrices this small that is faster,
    and it makes rounding, and so every draw, the same whatever the number of workers.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    with (
        threadpool_limits(1),
        parallel_config(backend="loky", inner_max_num_threads=1),
        Parallel(n_jobs=workers or cpu_count(), max_nbytes=None) as parallel,
    ):

        def spread(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
            return parallel(delayed(function)(*row) for row in zip(*arguments, strict=True))

        yield spread


def in_batches(spread: Map, function: Callable[[Array], Any], points: Array, size: int) -> Array:
    """The function at each point, with `size` points to a task."""
    batches = [points[start : start + size] for start in range(0, len(points), size)]
    results = spread(lambda batch: [function(point) for point in batch], batches)
    return np.array([result for batch in results for result in batch])
