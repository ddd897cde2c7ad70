"""Default runs against independent posterior means, in units of their own standard errors.

The part `reference` uses the finite-element means in tests/reference; `priors` uses quadrature.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np

import aquifer

ROOT = Path(__file__).parents[2]
PRIORS = {
    "uniform": {"bounds": [0, 3]},
    "gaussian": {"kind": "gaussian", "mean": 0.5, "sd": 2},
    "full gaussian": {"kind": "gaussian", "covariance": [[2, 1], [1, 2]]},
    "truncated": {"kind": "truncated-gaussian", "bounds": [1, np.inf]},
    "student-t": {"kind": "student-t"},
    "own": {"kind": f"{ROOT}/data/sparse.py:log_density"},
}


def load(dimension, seed, **more):
    file = ROOT / f"tests/reference/observations_d{dimension}.csv"
    settings = {"seed": seed, "field.dimension": dimension, "observations.file": file}
    return aquifer.load(overrides={**settings, **more})


def compare(label, result, exact, uncertainty):
    """z is the miss, less the uncertainty of `exact`, in standard errors."""
    cells = []
    for prefix in ("", "mc_"):
        mean, stderr = np.array(
            [(row[prefix + "mean"], row[prefix + "stderr"]) for row in result.estimates.values()]
        ).T
        z = np.maximum(np.abs(mean - exact) - uncertainty, 0) / stderr
        cells.append(f"{prefix}mean {mean.round(4)} +- {stderr.round(4)}, z <= {z.max():.1f}")
    print(f"{label}:", "; ".join(cells), *(f"\n  {text}" for text in result.warnings), flush=True)


def reference(arguments):
    table = np.genfromtxt(ROOT / "tests/reference/fine_means.csv", delimiter=",", names=True)
    for dimension, kind, seed in product(arguments.dimensions, arguments.samplers, arguments.seeds):
        result = load(dimension, seed, **{"sampler.kind": kind}).run()
        exact = table[table["dimension"] == dimension]
        compare(
            f"d = {dimension}, {kind}, seed {seed}", result, exact["mean"], exact["uncertainty"]
        )


def priors(arguments):
    for dimension, name, seed in product(arguments.dimensions, PRIORS, arguments.seeds):
        if dimension == 2 or "covariance" not in PRIORS[name]:
            experiment = load(dimension, seed, prior=PRIORS[name], predictions={"solves": 0})
            exact = experiment.quadrature(tolerance=2e-4)
            result = experiment.run()
            for row in result.estimates.values():  # Quadrature shares the solver, and its error.
                row |= {"mean": row["mean"] - row["correction"], "stderr": row["sampling_error"]}
            compare(f"d = {dimension}, {name}", result, exact.mean, exact.error)
            print(*(f"  quadrature: {text}\n" for text in exact.warnings), end="")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reference, priors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--samplers", nargs="+", default=["mala"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
