"""Measure what each special path gains, by switching it off.

Each problem is run as a user would run it, but on one core: with every path, and with one path
replaced by the plain way of doing the same thing. The two runs go side by side, so that a machine
whose speed drifts slows both alike. The cost of a run is its processor time
multiplied by the square of its error, which is in proportion to the time that a given accuracy
takes. The error is the typical standard error of a mean, in posterior sds. For a run to a target it
is that target, or the largest standard error if the run missed it. The table gives the cost without
a path over the cost with it. A path that a problem never reaches gains nothing there.

The Snake River needs a folder with its two files (docs/field-data.md), and takes half an hour.
Without its shear, one winding valley can take over a quarter of an hour.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from oracles.winding import winding_valley
from scipy.stats import gmean

import aquifer
from aquifer.forward.model import evaluate_rows

DATA = Path(__file__).parents[2] / "data"
PROBLEMS = {
    "demo": (None, {}),
    "demo to 0.01": (None, {"sampler.target_error": 0.01}),
    "d = 3 to 0.01": (None, {"sampler.target_error": 0.01, "field.dimension": 3}),
    "d = 4 to 0.01": (None, {"sampler.target_error": 0.01, "field.dimension": 4}),
    "valley": ("valley.toml", {}),
    "d = 64": ("geostatistical.toml", {}),
    "hierarchical": ("hierarchical.toml", {}),
    "precise data": ("hierarchical.toml", {"observations.noise": 0.003, "solver.nodes": 1225}),
    "snake river": ("snake_river.toml", {}),
    "winding valley": (None, {}),  # It has no file, and each seed makes another valley.
}


class OneByOne:
    """This stand-in solves for one field after another, on the ordinary two-point solver."""

    def __init__(self, model):
        self.model = model

    def __getattr__(self, name):
        return getattr(self.model, name)

    def evaluate(self, theta, *, for_gradient=True):
        if theta.ndim > 1:
            return evaluate_rows(self.model, theta)
        return self.model.evaluate(theta, for_gradient=for_gradient)


def nothing(*arguments):
    return None


# For each path: the problems that reach it, and the names to replace in order to switch it off.
PATHS = {
    "surrogate as a control variate": (
        ["demo to 0.01", "d = 3 to 0.01", "d = 4 to 0.01"],
        {
            f"aquifer.estimation.{module}.use_surrogate": lambda sampling: sampling
            for module in ("sampling", "fixed_draws")
        },
    ),
    "delayed acceptance on the surrogate": (
        ["demo"],
        {"aquifer.sampling.samplers.choice.MOST_SURROGATE_UNKNOWNS": 0},  # HMC takes its place.
    ),
    "tiles.py": (["demo", "d = 64"], {"aquifer.flow.rectangle.pattern.LARGE_JOB": np.inf}),
    "batch/": (
        ["valley", "d = 64", "snake river"],
        {"aquifer.Darcy.stand_in": lambda model, nodes, fit: OneByOne(model.rough(nodes))},
    ),
    "sheet.py": (
        ["winding valley", "snake river"],
        {"aquifer.inversion.coarse.posterior.find_sheet": nothing},
    ),
    "interweaving": (
        ["hierarchical", "precise data"],
        {"aquifer.darcy.model.CentredMove": nothing},
    ),
}


def measure(problem, seed, snake_river, path):
    """Make one run in this process, and return its time, its error and how well it mixed."""
    for name, plain in PATHS[path][1].items() if path else ():
        patch(name, plain).start()
    file, overrides = PROBLEMS[problem]
    if problem == "snake river":
        overrides = {"domain.outline": f"{snake_river}/outline.csv"}
        overrides["observations.file"] = f"{snake_river}/wells.csv"
    start = time.process_time()
    if problem == "winding valley":
        result = aquifer.sample(winding_valley(seed), workers=1)
    else:
        overrides = overrides | {"sampler.seed": seed}
        result = aquifer.load(file and DATA / file, overrides=overrides).run(workers=1)
    rows = result.estimates.values()
    for warning in result.warnings:
        print(f"    without {path or 'nothing'}: {warning[:140]}", file=sys.stderr)
    error = float(np.median([row["stderr"] / row["sd"] for row in rows]))
    if target := overrides.get("sampler.target_error"):  # A run gains nothing by beating it.
        error = max(target, *(row["stderr"] for row in rows))
    return {
        "seconds": time.process_time() - start,
        "error": error,
        "ess": min(row["ess"] for row in rows),
        "rhat": max(row["rhat"] for row in rows),
        "warnings": len(result.warnings),
    }


def in_new_process(*arguments):
    command = [sys.executable, __file__, "--one", json.dumps(arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def compare(problem, path, seeds, snake_river):
    """Print the cost without the path, over the cost with it, as a geometric mean over seeds."""
    with ThreadPoolExecutor(2) as pool:
        pairs = [
            list(pool.map(partial(in_new_process, problem, seed, snake_river), ["", path]))
            for seed in seeds
        ]
    found = {key: np.array([[run[key] for run in pair] for pair in pairs]) for key in pairs[0][0]}
    times, errors, ess = (
        gmean(found[k][:, 1] / found[k][:, 0]) for k in ("seconds", "error", "ess")
    )
    print(
        f"{path:36}{problem:14}{found['seconds'][:, 0].mean():6.1f} s; time x {times:.2f}; "
        f"cost x {times * errors**2:.2f}; for the worst ESS x {times / ess:.2f}; "
        f"R-hat {found['rhat'].max(axis=0).round(3)}; warnings {found['warnings'].sum(axis=0)}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snake-river", metavar="FOLDER")
    parser.add_argument("--problems", nargs="*", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--paths", nargs="*", choices=PATHS, default=list(PATHS))
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3])
    parser.add_argument("--one", type=json.loads, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.one:
        print(json.dumps(measure(*given.one)))
        sys.exit()
    for path in given.paths:
        for problem in PATHS[path][0]:
            if problem in given.problems and (given.snake_river or problem != "snake river"):
                compare(problem, path, given.seeds, given.snake_river)
