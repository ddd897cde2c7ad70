"""Time and solves from data to posterior means of a given accuracy: aquifer beside its peers.

Every run is a new process with one core, whose libraries are already imported. Seed by seed, the
methods take turns on the same cores. The records are saved, for `benchmark_summary.py` to tabulate
and draw. It needs the extra `benchmark`, and takes about 30 minutes on two cores.
"""

import argparse
import json
import multiprocessing
from pathlib import Path

from benchmark_summary import summarise
from helpers.charging import seconds_a_solve
from helpers.peers import CHAINS, run_esmda, run_peer, run_quadrature
from joblib import cpu_count
from oracles.problems import DIMENSIONS, Stopwatch, load
from threadpoolctl import threadpool_limits

# Each of these is a method's name, with the `sampler.target_for` and the targets that it runs to.
AIMS = {"aquifer": ("all", [0.01]), "aquifer, typical": ("typical", [0.03, 0.01])}
ORDERS = (8, 12, 16, 24, 32, 48, 64)
MEMBERS = (100, 400, 1600)
IMPORTED = [
    *("aquifer.experiments.experiment", "aquifer.inversion.coarse.posterior"),
    *("cuqi", "emcee", "iterative_ensemble_smoother", "nutpie", "skfem", "tinyDA"),
]


def run_aquifer(dimension, seed, target, aim):
    watch, sampler = Stopwatch(), {"sampler.target_error": target, "sampler.target_for": aim}
    experiment = load(dimension, seed=seed, **sampler)
    result = experiment.run(workers=1, progress=watch)
    summary, keys = result.summary, ("mean", "stderr", "mc_mean", "correction")
    return {
        "seconds": watch.reached["predictions"],
        "solves": summary["diagnostics"]["solves"],
        "checks": sum(check["solves"] for check in summary["solver"]["checks"]),
        "warnings": result.warnings,
        **{key: [row[key] for row in result.estimates.values()] for key in keys},
    }


def measured(task):
    method, dimension, seed, setting = task
    with threadpool_limits(1):
        if method in AIMS:
            found = run_aquifer(dimension, seed, setting, AIMS[method][0])
        elif method == "meshes":
            found = seconds_a_solve(dimension)
        elif method == "quadrature":
            found = run_quadrature(dimension, setting)
        elif method == "ES-MDA":
            found = run_esmda(dimension, seed, setting)
        else:
            found = run_peer(method, dimension, seed, setting)
    return {
        "method": method,
        "dimension": dimension,
        "seed": seed,
        "setting": setting,
        "found": found,
    }


def tasks(dimension, seeds):
    """With few coefficients an RMSE is noisy, so there are more runs, and shorter ones."""
    repeats, solves = (3, 4000) if dimension <= 2 else (1, 12_000)
    yield "meshes", dimension, 0, None
    for seed in range(1, seeds + 1):
        for own in range(seed, seed + repeats * seeds, seeds):
            for name, (_, targets) in AIMS.items():
                yield from ((name, dimension, own, target) for target in targets)
            yield from ((name, dimension, own, solves) for name in CHAINS)
        yield from (("ES-MDA", dimension, seed, members) for members in MEMBERS if seed <= 3)
    if dimension <= 2:
        yield from (("quadrature", dimension, 0, order) for order in ORDERS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", default=DIMENSIONS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark.jsonl"))
    arguments = parser.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(IMPORTED)
    every = [task for d in arguments.dimensions for task in tasks(d, arguments.seeds)]
    with context.Pool(cpu_count(), maxtasksperchild=1) as pool, arguments.out.open("w") as out:
        for record in pool.imap_unordered(measured, every):
            print(json.dumps(record), file=out, flush=True)
    summarise(arguments.out, arguments.out.with_suffix(".png"))
