"""Default runs against the reference posterior means, in units of their own standard errors."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

import aquifer

REFERENCE = Path(__file__).parents[1] / "tests/reference"


def main(seeds):
    table = np.genfromtxt(REFERENCE / "posterior_means.csv", delimiter=",", names=True)
    for seed, dimension, kind in product(seeds, (1, 2), ("mala", "emcee")):
        settings = {
            "seed": seed,
            "field.dimension": dimension,
            "observations.file": REFERENCE / f"observations_d{dimension}.csv",
            "sampler.kind": kind,
        }
        result = aquifer.load(overrides=settings).run()
        exact = table[table["dimension"] == dimension]
        for (name, row), truth in zip(result.estimates.items(), exact, strict=True):
            cells = [
                f"{row[mean]:.5f} +- {row[error]:.5f} "
                f"(z = {(row[mean] - truth['mean']) / row[error]:+.1f})"
                for mean, error in (("mc_mean", "mc_stderr"), ("mean", "stderr"))
            ]
            print(f"seed {seed}, d = {dimension}, {kind:5} {name}:", *cells, flush=True)
        for warning in result.warnings:
            print("  " + warning)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1])
