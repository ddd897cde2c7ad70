"""Effective draws per solve for each sampler, and the cost of a gradient as d grows.

The effective size is the least bulk ESS over the coefficients. Solves include warm-up and set-up.
d = 2 and 4 are the reference problem; 16 and 64 have a Karhunen-Loève prior and noise of 0.02.
"""

import argparse
import timeit
from functools import partial
from pathlib import Path

import autograd
import numpy as np
from threadpoolctl import threadpool_limits

import aquifer

ROOT = Path(__file__).parents[2]
# Fewer draws for those whose steps take many solves.
DRAWS = {"mala": 1000, "hmc": None, "plain-mala": 2000, "nuts": 300, "pcn": 2000, "emcee": 300}


def load(dimension, **more):
    more["field.dimension"] = dimension
    if dimension > 4:
        return aquifer.load(ROOT / "data/geostatistical.toml", overrides=more)
    file = ROOT / f"tests/reference/observations_d{dimension}.csv"
    return aquifer.load(overrides={"observations.file": file, **more})


def gradient_ratio():
    """The same kind of prior at d = 64 and d = 4, timed turn about."""
    calls = []
    for dimension in (64, 4):
        settings = {"field.dimension": dimension}
        experiment = aquifer.load(ROOT / "data/geostatistical.toml", overrides=settings)
        calls.append(partial(autograd.grad(experiment.log_density), np.ones(dimension) / 2))
    with threadpool_limits(1):
        large, small = np.min([[timeit.timeit(f, number=20) for f in calls] for _ in range(10)], 0)
    return large / small


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[2, 4, 16, 64])
    parser.add_argument("--samplers", nargs="+", default=list(DRAWS))
    parser.add_argument("--nodes", type=int, default=625)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(f"A gradient at d = 64 costs {gradient_ratio():.2f} times one at d = 4.")
    for dimension in arguments.dimensions:
        for kind in arguments.samplers:
            settings = {
                "seed": arguments.seed,
                "solver.nodes": arguments.nodes,
                "sampler": {"kind": kind, "draws": DRAWS[kind]},
            }
            result = load(dimension, **settings).run()
            ess, rhat = np.array(
                [(r["ess"], r["rhat"]) for r in result.estimates.values()], float
            ).T
            solves, coarse = (result.summary["diagnostics"][k] for k in ("solves", "coarse_solves"))
            print(
                f"d = {dimension:4}, {kind:10} {1000 * ess.min() / solves:6.1f} per 1000 solves "
                f"(ESS {ess.min():.0f}, R-hat {rhat.max():.3f}, {solves} solves, {coarse} coarse)",
                flush=True,
            )
