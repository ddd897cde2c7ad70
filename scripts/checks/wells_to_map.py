"""Run `aquifer init --wells` and then `aquifer run`, with nothing edited, beside universal kriging.

Each site has further wells that are left out, and both predict those. The sites are one of these:

- `surveys`: ten imaginary surveys of 20 to 200 wells;
- `small`: twenty imaginary surveys of 30 wells;
- `valleys`: ten imaginary winding valleys of 40 to 80 wells, with their outlines;
- `snake-river`: the five folds of FOLDER/wells.csv, and with --outline, FOLDER/outline.csv.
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
from oracles.valleys import valley

import aquifer

COUNTS = {
    "surveys": (20, 30, 45, 60, 80, 100, 100, 130, 160, 200),
    "small": (30,) * 20,
    "valleys": (40, 50, 60, 70, 80) * 2,
}
LEFT_OUT = 100


def imaginary(kind, first_seed):
    for seed, count in enumerate(COUNTS[kind], first_seed):
        if kind == "valleys":
            outline, points, heads = valley(seed, count + LEFT_OUT)
        else:
            outline, (points, heads, _) = None, survey(seed, count + LEFT_OUT)
        yield f"seed {seed}", outline, points, heads, np.arange(len(heads)) >= count


def snake_river(folder, has_outline):
    wells = np.genfromtxt(folder / "wells.csv", delimiter=",", names=True)
    outline = np.loadtxt(folder / "outline.csv", delimiter=",", skiprows=1) if has_outline else None
    for fold in range(1, 6):
        points = np.c_[wells["x"], wells["y"]]
        yield f"fold {fold}", outline, points, wells["head"], wells["fold"] == fold


def two_commands(outline, points, heads, targets, workers):
    """Return the run's summary, which targets are in its domain, and the seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:

        def command(line):
            start = time.perf_counter()
            words = [sys.executable, "-m", "aquifer", *line.split()]
            subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            return time.perf_counter() - start

        np.savetxt(f"{folder}/wells.csv", np.c_[points, heads], delimiter=",", header="x,y,head")
        if outline is not None:
            np.savetxt(f"{folder}/edge.csv", outline, delimiter=",", header="x,y")
        seconds = command(
            "init site.toml --wells wells.csv" + " --outline edge.csv" * (outline is not None)
        )
        inside = aquifer.load(f"{folder}/site.toml").site.contains(targets)
        np.savetxt(f"{folder}/targets.csv", targets[inside], delimiter=",", header="x,y")
        options = "--set predictions.points=targets.csv" + f" --workers {workers}" * bool(workers)
        seconds += command(f"run site.toml --out run {options}")
        return json.loads(Path(folder, "run/summary.json").read_text("utf-8")), inside, seconds


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sites", nargs="?", default="surveys", choices=[*COUNTS, "snake-river"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--outline", action="store_true")
    parser.add_argument("--seed", type=int, default=1, help="of the first imaginary site")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if arguments.sites == "snake-river":
        sites = snake_river(arguments.folder, arguments.outline)
    else:
        sites = imaginary(arguments.sites, arguments.seed)
    rows = []
    for name, outline, points, heads, out in sites:
        known = points[~out], heads[~out]
        summary, inside, seconds = two_commands(outline, *known, points[out], arguments.workers)
        targets, true = points[out][inside], heads[out][inside]
        keys = ("mean", "noisy_lower", "noisy_upper")
        found = summary["predictions"]["head"].values()
        mean, lower, upper = np.transpose([[row[key] for key in keys] for row in found])
        ours, theirs = np.abs(mean - true), np.abs(universal_kriging(*known, targets) - true)
        covered = (lower <= true) & (true <= upper)
        rows.append(np.c_[ours, theirs, covered])
        rhat = max(row["rhat"] for row in summary["estimates"].values())
        own = summary["kriging"]["mean_error"] / summary["kriging"]["kriging_mean_error"]
        print(
            f"{name}: {np.sum(~out)} wells; over kriging's, the mean error is "
            f"{ours.mean() / theirs.mean():.2f} ({own:.2f} by its own leave-one-out) and the "
            f"median {np.median(ours) / np.median(theirs):.2f}; covered {covered.mean():.0%}; "
            f"R-hat {rhat:.2f}, {len(summary['warnings'])} warnings, {seconds:.0f} s",
            *(warning[:80] for warning in summary["warnings"] if "scale of kappa" not in warning),
            sep="\n  ",
            flush=True,
        )
    ours, theirs, covered = np.vstack(rows).T
    means = np.array([each[:, 0].mean() / each[:, 1].mean() for each in rows])
    medians = np.array([np.median(each[:, 0]) / np.median(each[:, 1]) for each in rows])
    print(
        f"All: covered {covered.mean():.1%}, and under 70% at "
        f"{sum(each[:, 2].mean() < 0.7 for each in rows)} sites. At the median site, the mean "
        f"error is {np.median(means):.2f} of kriging's, and the median error "
        f"{np.median(medians):.2f}; the latter is smaller at {np.sum(medians < 1)} of {len(rows)}. "
        f"Pooled, the mean error is {ours.mean():.3g} against {theirs.mean():.3g}, and the median "
        f"{np.median(ours):.3g} against {np.median(theirs):.3g}."
    )


if __name__ == "__main__":
    main()
