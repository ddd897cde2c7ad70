"""The accuracy, honesty and cost of stein_cf. Run with --help for the parts."""

import argparse
import json
import time
import tracemalloc
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from oracles.stein_targets import TARGETS
from scipy.linalg import cholesky

from stein_cf import estimate


def assess(label, problems, exact, **options):
    """Print the gain over Monte Carlo, the coverage, and the stated error over the real one."""
    results = Parallel(-1)(delayed(estimate)(*problem, **options) for problem in problems)
    mean, stderr, plain = np.array([(r.mean, r.stderr, r.mc_mean) for r in results]).swapaxes(0, 1)
    error = np.abs(mean - exact)
    gains = np.linalg.norm(plain - exact, axis=0) / np.linalg.norm(error, axis=0)
    ratio = np.median(stderr, axis=0) / np.sqrt(np.mean(error**2, axis=0))
    typical = np.median(stderr, axis=0) / np.median(error, axis=0)
    print(
        f"{label:38} gain {np.linalg.norm(plain - exact) / np.linalg.norm(error):7.2f} "
        f"(least {gains.min():6.2f})  covered {np.mean(error <= 2 * stderr):4.0%}  "
        f"stderr/rmse {ratio.min():.1f}-{ratio.max():.1f}  "
        f"/median {typical.min():.1f}-{typical.max():.1f}  "
        f"warned {np.mean([bool(r.warnings) for r in results]):4.0%}",
        flush=True,
    )


def suite(arguments):
    for name, target in TARGETS.items():
        for kind in ("independent", "mala"):
            chains = getattr(target, kind)(arguments.rng, arguments.repeats, arguments.draws)
            problems = [(target.f(x), x, target.score(x)) for x in chains]
            options = {"bounds": target.bounds, "method": arguments.method}
            assess(f"{name}, {kind[:5]}", problems, target.exact, **options)


def chains(arguments):
    for path in sorted(arguments.folder.glob("chains_*.npz")):
        data = np.load(path)
        moves = [(1, 0), (1e6, 0), (1e-6, 0), (1, 1e6)] if "d2" in path.stem else [(1, 0)]
        for scale, shift in moves:
            both = zip(data["x"], data["score"], strict=True)
            problems = [(x, scale * x + shift, score / scale) for x, score in both]
            options = {
                "bounds": (shift - 10 * scale, shift + 10 * scale),
                "method": arguments.method,
            }
            assess(f"{path.stem}, {scale:g} x + {shift:g}", problems, data["mean"], **options)


def zvcv(arguments):
    values = json.loads(
        (Path(__file__).parents[2] / "tests/reference/zvcv_values.json").read_text()
    )
    keys = {"cf": "cf_all_draws", "split": "cf_split_first_20", "secf": "secf_order_1"}
    for method, key in {**keys, "zv": "zv_order_2"}.items():
        result = estimate(values["f"], values["x"], values["score"], method=method, bandwidth=1.5)
        print(f"{key}: off by {abs(result.mean - values[key]):.1e}")


def cost(arguments):
    def seconds(function, rounds):
        ticks = [time.perf_counter()]
        for _ in range(rounds):
            function()
            ticks.append(time.perf_counter())
        return np.diff(ticks).min()

    def job(count, dimension):
        x = arguments.rng.normal(size=(count, dimension))
        return lambda: estimate(np.sin(x), x, -x, bounds=(-10, 10), method=arguments.method)

    matrix = np.cov(arguments.rng.normal(size=(1000, 2000)))
    unit = seconds(lambda: cholesky(matrix, check_finite=False), 30)
    small = seconds(job(1000, 4), 5)
    print(f"1000 draws, d = 4: {small:.2f} s, or {small / unit:.0f} Cholesky factorisations")
    medium, large = seconds(job(10_000, 10), 2), seconds(job(100_000, 10), 1)
    tracemalloc.start()
    job(100_000, 10)()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"100,000 draws, d = 10: {large:.1f} s, {large / medium:.1f} times 10,000; {peak:.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (suite, chains, zvcv, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs"), help="of the chains")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.rng = np.random.default_rng(arguments.seed)
    parts[arguments.part](arguments)
