"""Accuracy and cost of the solvers, beside the finite-element baseline in the same run."""

import time
from functools import partial
from pathlib import Path

import autograd
import numpy as np
from oracles.fem_baseline import FemBaseline
from threadpoolctl import threadpool_limits

import aquifer

TABLE = Path(__file__).parents[2] / "tests/reference/forward_heads.csv"
REGION = np.loadtxt(TABLE, dtype=str, delimiter=",", skiprows=1, usecols=0)
ROWS = np.loadtxt(TABLE, delimiter=",", skiprows=1, usecols=range(2, 42))
NEAR, BOX = ROWS[REGION == "near"], ROWS[REGION == "box"]


def errors(heads, rows):
    """The largest head error for each row of four coefficients and 36 heads."""
    return np.array([np.abs(heads(row[:4]) - row[4:]).max() for row in rows])


def milliseconds(*functions):
    """Each function's mean time over the near rows: the best of rounds that take turns."""
    best = np.full(len(functions), np.inf)
    for _ in range(9):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            for row in NEAR:
                function(row[:4])
            best[index] = min(best[index], time.perf_counter() - start)
    return 1000 * best / len(NEAR)


def main():
    baselines = {cells: FemBaseline(cells, 4) for cells in range(8, 50, 2)}
    baseline_errors = {cells: errors(fem.heads, NEAR).max() for cells, fem in baselines.items()}
    fine = FemBaseline(96, 4)
    thetas = np.random.default_rng(2).uniform(-10, 10, (100, 4))
    fresh = [np.r_[theta, fine.heads(theta)] for theta in thetas]

    for kind, nodes in (("collocation", 1225), ("probabilistic", 441)):
        settings = {"field.dimension": 4, "solver.kind": kind, "solver.nodes": nodes}
        experiment = aquifer.load(overrides=settings)
        near, box, other = (errors(experiment.heads, rows) for rows in (NEAR, BOX, fresh))
        cells = min(cells for cells, error in baseline_errors.items() if error <= near.max())
        solve, both, baseline = milliseconds(
            experiment.heads,
            autograd.value_and_grad(experiment.log_density),
            partial(baselines[cells].log_likelihood_and_gradient, observed=experiment.observed),
        )
        print(f"{kind}, {nodes} nodes")
        print(f"  error: {near[4]:.1e} at (1,1,1,1); at most {near.max():.1e} on the near rows")
        print(f"  box rows within 2e-2: {np.sum(box <= 2e-2)} of {len(box)}, worst {box.max():.1e}")
        print(f"  fresh box draws within 2e-2: {np.sum(other <= 2e-2)} of {len(other)}")
        print(f"  value and gradient: {both:.2f} ms, or {both / solve:.2f} solves")
        print(f"  coarsest baseline as accurate: {cells} cells, {baseline:.2f} ms")
        print(f"  ratio to that baseline: {both / baseline:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
