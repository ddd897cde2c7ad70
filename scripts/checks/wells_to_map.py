"""`aquifer init --wells`, then `aquifer run`, with nothing edited; beside universal kriging.

With --snake, FOLDER holds wells.csv, whose column `fold` is 1 to 5, and each fold is left out in
turn. Otherwise there are ten imaginary surveys of 20 to 200 wells, each with 100 more left out.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from oracles.kriging import universal_kriging
from oracles.surveys import survey

COUNTS = (20, 30, 45, 60, 80, 100, 100, 130, 160, 200)
LEFT_OUT = 100


def imaginary(first_seed):
    for seed, count in enumerate(COUNTS, first_seed):
        points, heads, _ = survey(seed, count + LEFT_OUT)
        yield f"seed {seed}", points, heads, np.arange(len(heads)) >= count


def snake_river(folder):
    wells = np.genfromtxt(folder / "wells.csv", delimiter=",", names=True)
    for fold in range(1, 6):
        yield f"fold {fold}", np.c_[wells["x"], wells["y"]], wells["head"], wells["fold"] == fold


def two_commands(points, heads, targets):
    """The run's summary, and the seconds that both commands took."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/wells.csv", np.c_[points, heads], delimiter=",", header="x,y,head")
        np.savetxt(f"{folder}/targets.csv", targets, delimiter=",", header="x,y")
        start = time.perf_counter()
        for line in (
            "init site.toml --wells wells.csv",
            "run site.toml --out run --set predictions.points=targets.csv",
        ):
            command = [sys.executable, "-m", "aquifer", *line.split()]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        return json.loads(Path(folder, "run/summary.json").read_text("utf-8")), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snake", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=1, help="of the first imaginary survey")
    arguments = parser.parse_args()
    sites = snake_river(arguments.snake) if arguments.snake else imaginary(arguments.seed)
    rows = []
    for name, points, heads, out in sites:
        summary, seconds = two_commands(points[~out], heads[~out], points[out])
        keys = ("mean", "noisy_lower", "noisy_upper")
        found = summary["predictions"]["head"].values()
        mean, lower, upper = np.transpose([[row[key] for key in keys] for row in found])
        kriged = universal_kriging(points[~out], heads[~out], points[out])
        ours, theirs = np.abs(mean - heads[out]), np.abs(kriged - heads[out])
        covered = (lower <= heads[out]) & (heads[out] <= upper)
        rows.append(np.c_[ours, theirs, covered, np.full(len(ours), np.ptp(heads))])
        rhat = max(row["rhat"] for row in summary["estimates"].values())
        print(
            f"{name}: {np.sum(~out)} wells, mean absolute error {ours.mean():.3g} against "
            f"{theirs.mean():.3g} ({ours.mean() / theirs.mean():.2f}), covered "
            f"{covered.mean():.0%}; R-hat {rhat:.2f}, {len(summary['warnings'])} warnings, "
            f"{seconds:.0f} s",
            flush=True,
        )
    ours, theirs, covered, ranges = np.vstack(rows).T
    ratios = [each[:, 0].mean() / each[:, 1].mean() for each in rows]
    print(
        f"all: covered {covered.mean():.1%}. Over kriging's error: "
        f"{np.sum(ours / ranges) / np.sum(theirs / ranges):.3f} pooled in ranges of the head, "
        f"{ours.sum() / theirs.sum():.3f} pooled as they stand ({ours.mean():.3g} against "
        f"{theirs.mean():.3g}), and {np.mean(ratios):.3f} as the mean of the ratios"
    )


if __name__ == "__main__":
    main()
