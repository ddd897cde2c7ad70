"""This checkout beside an earlier one: the time to a target error, gradients, and the whole demo.

The two take turns, each run in a new process, so that a busy machine slows both. The first
part is `benchmark_time.py`'s own measure of aquifer, on one core. Make the earlier checkout with
`git worktree add FOLDER COMMIT`. It takes about ten minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[2]
# Run in a checkout's own folder of benchmarks, with the imports that its script does not time.
TO_A_TARGET = """
import importlib, json, sys
import benchmark_time
for module in benchmark_time.IMPORTED:
    importlib.import_module(module)
record = benchmark_time.measured(("aquifer", int(sys.argv[1]), int(sys.argv[2]), 0.01))
print(json.dumps(record["found"]))
"""
GRADIENTS = """
import time, aquifer
posterior = aquifer.load("data/valley.toml").posterior
model = posterior.model
theta = posterior.truth[: model.dimension]
times = []
for _ in range(300):
    start = time.perf_counter()
    values, pullback = model.predict(theta)
    pullback(values)
    times.append(time.perf_counter() - start)
print(1000 * sorted(times)[30])
"""


def python(checkout, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


def to_a_target(checkout, dimension, seed):
    folder = next(checkout.glob("scripts/**/benchmark_time.py")).parent
    found = json.loads(python(checkout, folder, "-c", TO_A_TARGET, dimension, seed).stdout)
    return found["seconds"], found["solves"]


def gradients(checkout, seed):
    """A thousand on the valley, at the pace of the quickest tenth: the rest are interrupted."""
    return float(python(checkout, checkout, "-c", GRADIENTS).stdout), 1000


def demo(checkout, seed):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        python(checkout, folder, "-m", "aquifer", "run", "--out", "demo")
        seconds = time.perf_counter() - start
        summary = json.loads(Path(folder, "demo/summary.json").read_text("utf-8"))
    return seconds, summary["diagnostics"]["solves"]


def compare(name, measure, checkouts, repeats):
    """Each goes first in every other pair."""
    found = np.zeros((repeats, 2, 2))
    for repeat in range(repeats):
        for side in (0, 1) if repeat % 2 else (1, 0):
            found[repeat, side] = measure(checkouts[side], seed=repeat + 1)
    (before, solves_before), (now, solves_now) = found.mean(axis=0)
    ratios = found[:, 1, 0] / found[:, 0, 0]
    error = ratios.std(ddof=1) / np.sqrt(repeats)
    print(
        f"{name:7} {before:6.2f} s before, {now:6.2f} s now; "
        f"ratio {ratios.mean():.2f} ± {error:.2f}; solves {solves_before:.0f} and {solves_now:.0f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path)
    parser.add_argument("--dimensions", type=int, nargs="*", default=[1, 2, 3, 4, 16])
    parser.add_argument("--repeats", type=int, default=4)
    arguments = parser.parse_args()
    pair = arguments.earlier.resolve(), HERE
    for d in arguments.dimensions:
        compare(f"d = {d}", partial(to_a_target, dimension=d), pair, arguments.repeats)
    if list(pair[0].glob("aquifer/**/darcy*")):  # The first release had no such object.
        compare("valley", gradients, pair, arguments.repeats)
    compare("demo", demo, pair, arguments.repeats)
