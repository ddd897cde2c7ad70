"""The peak memory of a study of 1000 cells, over that of 100. Each has a new process, on Linux."""

import tempfile
import time
from multiprocessing import get_context

from helpers.memory import peak_megabytes

import aquifer

SMALL = {
    "solver.nodes": 100,
    "predictions.grid": 8,
    "sampler.chains": 1,
    "sampler.kind": "plain-mala",
}


def measured(cells):
    """On one core, so that the runs are in this process too. Every cell has its own data."""
    grid = {"seed": list(range(cells // 2)), "field.dimension": [1, 2]}
    settings = SMALL | {"sampler.warmup": 20, "sampler.draws": 40, "study.grid": grid}
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        study = aquifer.run_study(out=folder, overrides=settings, workers=1)
    peak = peak_megabytes()
    print(
        f"{cells} cells, {study.summary['failed_runs']} failed: "
        f"{time.perf_counter() - start:.0f} s, "
        f"peak {peak:.0f} MB; the table is {study.table.memory_usage(deep=True).sum() / 1e6:.1f} MB"
    )
    return peak


if __name__ == "__main__":
    with get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        small, large = pool.map(measured, (100, 1000), chunksize=1)
    print(f"ratio {large / small:.3f}")
