"""This checkout beside an earlier one: the time to a target error, gradients, and the whole demo.

The two take turns, each run in a new process, so that a busy machine slows both. The first
part is `benchmark_time.py`'s own measure of aquifer, on one core. Make the earlier checkout with
`git worktree add FOLDER COMMIT`. It takes about ten minutes.

With --snake-river, it compares that site's commands instead: `aquifer run` on its experiment file,
and its first map from the wells alone.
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


def snake_river(checkout, seed, data, is_first_map):
    """Return the seconds to the report and to the printed answer, and the least and median ESS."""
    wells, outline = data / "wells.csv", data / "outline.csv"
    words = [checkout / "data/snake_river.toml", f"--set=observations.file={wells}"]
    words.append(f"--set=domain.outline={outline}")
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        if is_first_map:
            python(checkout, folder, "-m", "aquifer", "init", "site.toml", "--wells", wells)
            words = ["site.toml"]
        with subprocess.Popen(
            [sys.executable, "-um", "aquifer", "run", *words, "--out=run", f"--set=seed={seed}"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as run:
            tables = [time.perf_counter() - start for line in run.stdout if b"theta_1" in line]
        seconds = time.perf_counter() - start
        summary = json.loads(Path(folder, "run/summary.json").read_text("utf-8"))
    sizes = [row["ess"] for row in summary["estimates"].values()]
    return seconds, tables[0], min(sizes), np.median(sizes)


def compare(name, measure, checkouts, repeats, figures=("seconds", "solves")):
    """Each goes first in every other pair."""
    found = np.zeros((len(figures), 2, repeats))
    for repeat in range(repeats):
        for side in (0, 1) if repeat % 2 else (1, 0):
            found[:, side, repeat] = measure(checkouts[side], seed=repeat + 1)
    for figure, (before, now) in zip(figures, found, strict=True):
        error = (now / before).std(ddof=1) / np.sqrt(repeats)
        print(
            f"{name}, {figure}: {before.mean():.4g} before and {now.mean():.4g} now, a ratio of "
            f"{now.mean() / before.mean():.2f} ± {error:.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path)
    parser.add_argument("--dimensions", type=int, nargs="*", default=[1, 2, 3, 4, 16])
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--snake-river", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    pair = given.earlier.resolve(), HERE
    if given.snake_river:
        for checkout in pair:  # This compiles the loops, which only the first run of all must do.
            with tempfile.TemporaryDirectory() as folder:
                python(checkout, folder, "-m", "aquifer", "run", checkout / "data/valley.toml")
        figures = "seconds in all", "seconds to the answer", "least ESS", "median ESS"
        for name, is_first_map in ("The Snake River", False), ("Its first map", True):
            run = partial(snake_river, data=given.snake_river.resolve(), is_first_map=is_first_map)
            compare(name, run, pair, given.repeats, figures)
        return
    for d in given.dimensions:
        compare(f"d = {d}", partial(to_a_target, dimension=d), pair, given.repeats)
    if list(pair[0].glob("aquifer/**/darcy*")):  # The first release had no such object.
        compare("The valley's gradients", gradients, pair, given.repeats)
    compare("The demo", demo, pair, given.repeats)


if __name__ == "__main__":
    main()
