"""What the control functionals gain for predicted heads on the Snake River, between whole runs.

FOLDER holds outline.csv and wells.csv. Each run fits four folds of the wells with its own seed, and
predicts the heads at the fifth. A gain is the scatter of the plain averages from run to run, over
that of the run's own means.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

import aquifer
from aquifer.estimation import summaries

EXPERIMENT = Path(__file__).parents[2] / "data/snake_river.toml"


def run(folder, seed):
    """Return a table of the predicted heads, the run's seconds, and those of its fits."""
    wells = np.genfromtxt(folder / "wells.csv", delimiter=",", names=True)
    table, left_out = np.c_[wells["x"], wells["y"], wells["head"]], wells["fold"] == 2
    fit, fitting = summaries._means_and_errors, []

    def timed(*arguments):
        start = time.perf_counter()
        found = fit(*arguments)
        fitting.append(time.perf_counter() - start)
        return found

    with tempfile.TemporaryDirectory() as scratch, patch.object(summaries, fit.__name__, timed):
        path, start = Path(scratch, "wells.csv"), time.perf_counter()
        np.savetxt(path, table[~left_out], delimiter=",", header="x,y,head")
        keys = {"domain.outline": folder / "outline.csv", "observations.file": path}
        keys |= {"predictions.points": table[left_out, :2], "sampler.seed": seed}
        heads = aquifer.load(EXPERIMENT, overrides=keys).run(workers=1).predictions["head"].values()
    columns = [[row[key] for row in heads] for key in ("mean", "mc_mean", "stderr")]
    return columns, time.perf_counter() - start, sum(fitting)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=4)
    arguments = parser.parse_args()
    found = Parallel(-1)(delayed(run)(arguments.folder, seed) for seed in range(arguments.runs))
    tables, seconds, fitting = map(np.array, zip(*found, strict=True))
    scatter, plain = tables[:, :2].std(axis=0, ddof=1)
    gain, share = np.median(plain / scatter), fitting.sum() / seconds.sum()
    print(f"The median gain is {gain:.2f}. The fits took {share:.1%} of {seconds.mean():.0f} s.")
    print(f"With their time counted, it is {gain * np.sqrt(1 - share):.2f}.")
    ratio = np.sqrt(np.mean((scatter / tables[:, 2].mean(axis=0)) ** 2))
    print(f"The stated errors are {1 / ratio:.2f} times the real scatter.")
