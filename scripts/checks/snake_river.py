"""Five-fold cross-validation of data/snake_river.toml.

FOLDER holds outline.csv and wells.csv, whose column `fold` is 1 to 5. Each fold is predicted from a
run on the other four. A well's 90% interval is for its measurement, so it includes the noise.
"""

import argparse
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import aquifer
from aquifer.config.settings import parse_override

EXPERIMENT = Path(__file__).parents[2] / "data/snake_river.toml"
GIVEN = tomllib.loads(EXPERIMENT.read_text())["observations"]


def held_out(folder, wells, fold, overrides):
    """For each well of the fold: the error of its mean, and whether its interval covers it."""
    left_out = wells["fold"] == fold
    table = np.column_stack([wells["x"], wells["y"], wells["head"]])
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "wells.csv")
        np.savetxt(path, table[~left_out], delimiter=",", header="x,y,head")
        files = {"domain.outline": folder / "outline.csv", "observations.file": path}
        settings = {**files, "predictions.points": table[left_out, :2], **overrides}
        result = aquifer.load(EXPERIMENT, overrides=settings).run()

    heads = result.data["predictions/head"]
    errors = np.random.default_rng(fold).standard_t(GIVEN["degrees"], (20, *heads.shape))
    measured = heads.values + GIVEN["noise"] * errors
    lower, upper = np.quantile(measured, [0.05, 0.95], axis=(0, 1, 2))
    observed = table[left_out, 2]
    means = [row["mean"] for row in result.predictions["head"].values()]
    rhat = max(row["rhat"] for row in result.estimates.values())
    return means - observed, (lower <= observed) & (observed <= upper), rhat


def describe(errors, covered):
    sizes = np.abs(errors)
    return (
        f"RMSE {np.sqrt(np.mean(sizes**2)):.1f} m, mean absolute error {sizes.mean():.2f} m, "
        f"median {np.median(sizes):.2f} m, covered {covered.mean():.1%} of {len(sizes)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    wells = np.genfromtxt(arguments.folder / "wells.csv", delimiter=",", names=True)
    overrides, found = dict(map(parse_override, arguments.set)), []
    for fold in range(1, 6):
        start = time.perf_counter()
        *scores, rhat = held_out(arguments.folder, wells, fold, overrides)
        found.append(scores)
        seconds = time.perf_counter() - start
        print(f"fold {fold}: {describe(*scores)}; R-hat {rhat:.2f}, {seconds:.0f} s", flush=True)
    print("all:", describe(*map(np.concatenate, zip(*found, strict=True))))


if __name__ == "__main__":
    main()
