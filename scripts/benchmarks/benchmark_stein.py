"""The accuracy, honesty and cost of stein_cf. Run with --help for the parts."""

import argparse
import json
import subprocess
import sys
import time
import tracemalloc
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, cpu_count, delayed
from oracles.stein_targets import TARGETS
from scipy.linalg import cholesky

from stein_cf import estimate, probability, quantile

NAMED = ("split", "loo", "cf", "secf", "zv")


def assess(label, problems, exact, uncertainty=0, **options):
    """Print the gain over Monte Carlo, the coverage, and the stated error over the real one.

    Each problem is a dict of arguments. The coverage is over all the integrands, and then for the
    worst. Returns the median of the integrands' gains.
    """
    results = Parallel(-1)(delayed(estimate)(**problem, **options) for problem in problems)
    mean, stderr, plain = np.array([(r.mean, r.stderr, r.mc_mean) for r in results]).swapaxes(0, 1)
    error = np.abs(mean - exact)
    gains = np.linalg.norm(plain - exact, axis=0) / np.linalg.norm(error, axis=0)
    covered = error <= 2 * np.hypot(stderr, uncertainty)
    doubts = [[{each.kind for each in r[name].warnings} for name in r.names] for r in results]
    warned = np.array([[bool(kinds - {"monte-carlo"}) for kinds in row] for row in doubts])
    # The reference's own uncertainty is in the measured error, so we add it to the stated one.
    ratio = np.hypot(np.median(stderr, axis=0), uncertainty) / np.sqrt(np.mean(error**2, axis=0))
    kinds = Counter(kind for r in results for kind in {each.kind for each in r.warnings})
    print(
        f"{label:38} gain {np.linalg.norm(plain - exact) / np.linalg.norm(error):8.2f} "
        f"(median {np.median(gains):8.2f})  covered {covered.mean():4.0%}, "
        f"or warned {(covered | warned).mean():4.0%} ({(covered | warned).mean(0).min():4.0%})  "
        f"stderr/rmse {np.median(ratio):4.2f}  warned {warned.any(axis=1).mean():4.0%}",
        *(f"{kind} {count}" for kind, count in kinds.items()),
        flush=True,
    )
    return np.median(gains)


def suite(arguments):
    """Targets with closed forms."""
    for name, target in TARGETS.items():
        for kind in ("independent", "mala"):
            chains = getattr(target, kind)(arguments.rng, arguments.repeats, arguments.draws)
            chains = [x for x in chains if len(np.unique(x[:, 0])) > 3]  # The rest are refused.
            problems = [{"f": target.f(x), "x": x, "score": target.score(x)} for x in chains]
            options = {"bounds": target.bounds, "method": arguments.method}
            assess(f"{name}, {kind[:5]}", problems, target.exact, **options)


def chains(arguments):
    """Single chains on the reference problem, from chains_*.npz in the folder."""
    for path in sorted(arguments.folder.glob("chains_*.npz")):
        data = np.load(path)
        moves = [(1, 0), (1e6, 0), (1e-6, 0), (1, 1e6)] if path.stem.endswith("d2") else [(1, 0)]
        for scale, shift in moves:
            both = zip(data["x"], data["score"], strict=True)
            problems = [{"f": x, "x": scale * x + shift, "score": s / scale} for x, s in both]
            options = {
                "bounds": (shift - 10 * scale, shift + 10 * scale),
                "method": arguments.method,
            }
            assess(f"{path.stem}, {scale:g} x + {shift:g}", problems, data["mean"], **options)


def stored_problems(arguments):
    """Yield each file's label, its arrays, and the arguments for each of its repeats."""
    for path in sorted(arguments.folder.glob(f"{arguments.files}.npz")):
        data = dict(np.load(path))
        keys = [key for key in ("f", "x", "score", "log_density") if key in data]
        # Sets of 1000 draws are joined, as further chains, to make up --draws.
        joined = max(arguments.draws // 1000, 1)
        problems = [
            {key: np.concatenate(data[key][at * joined : (at + 1) * joined]) for key in keys}
            | {"bounds": data.get("bounds")}
            for at in range(min(len(data["x"]) // joined, arguments.repeats))
        ]
        # A chain that hardly ever moved is refused by every method.
        problems = [each for each in problems if len(np.unique(each["x"][..., 0])) > 50]
        yield f"{path.stem}, d = {data['x'].shape[-1]}", data, problems


def posteriors(arguments):
    """The files of make_posteriors.py or make_inversions.py. --compare adds the named methods."""
    ratios = []
    for label, data, problems in stored_problems(arguments):
        first, *named = (
            assess(f"{label}, {name}", problems, data["mean"], data["uncertainty"], method=name)
            for name in [arguments.method, *(NAMED if arguments.compare else ())]
        )
        if named:
            ratios.append(first / max(named))
            print(f"  {ratios[-1]:.2f} times the median gain of {NAMED[np.argmax(named)]}")
    if ratios:
        print(f"least {min(ratios):.2f}; median {np.median(ratios):.2f}")


def tails(arguments):
    """The 5% and 95% quantiles and tail probabilities, on the files of make_posteriors.py."""
    for label, data, problems in stored_problems(arguments):
        # The chance below each cut is known, so the cut is the exact quantile at that level. The
        # quantile at 5% itself is a step away, at the slope that all the draws together show.
        cuts, chance, levels = data["cuts"], data["chance"], np.array([[0.05], [0.95]])
        every = data["f"].reshape(-1, cuts.shape[1])
        slope = np.diff(np.quantile(every, levels + np.array([-0.01, 0.01]), axis=0), axis=1) / 0.02
        slope, doubt = slope[:, 0], data["chance_uncertainty"]
        for function, options, exact, uncertainty in (
            (quantile, {}, cuts + slope * (levels - chance), slope * doubt),
            (probability, {"below": cuts}, chance, doubt),
        ):
            found = Parallel(-1)(delayed(function)(**each, **options) for each in problems)
            value, stderr, plain = np.swapaxes(
                [(r.value, r.stderr, r.mc_value) for r in found], 0, 1
            )
            rmse, plain_rmse = (np.sqrt(np.mean((each - exact) ** 2, 0)) for each in (value, plain))
            covered = np.abs(value - exact) <= 2 * np.hypot(stderr, uncertainty)
            print(
                f"{label:32} {function.__name__:11} median gain {np.median(plain_rmse / rmse):5.1f}"
                f", least {np.min(plain_rmse / rmse):4.1f}  covered {covered.mean():4.0%}  "
                f"stderr/rmse {np.median(np.hypot(np.median(stderr, 0), uncertainty) / rmse):4.2f}",
                flush=True,
            )


def zvcv(arguments):
    """Against the R package's values."""
    values = json.loads(
        (Path(__file__).parents[2] / "tests/reference/zvcv_values.json").read_text()
    )
    keys = {"cf": "cf_all_draws", "split": "cf_split_first_20", "secf": "secf_order_1"}
    for method, key in {**keys, "zv": "zv_order_2"}.items():
        result = estimate(values["f"], values["x"], values["score"], method=method, bandwidth=1.5)
        print(f"{key}: off by {abs(result.mean - values[key]):.1e}")


SIZES = [(1000, 4), (1000, 25), (1000, 50), (2000, 10), (4000, 10), (4000, 25), (4000, 50)]
SIZES += [(100_000, 10)]
TIMED = """
import sys, time, numpy as np
from stein_cf import estimate
x = np.random.default_rng(0).normal(size=(int(sys.argv[1]), int(sys.argv[2])))
ticks = [time.perf_counter()]
while len(ticks) < 4 and ticks[-1] < ticks[0] + 4:
    estimate(np.sin(x), x, -x, method=sys.argv[3])
    ticks.append(time.perf_counter())
print(np.diff(ticks).min())
"""


def seconds_in(checkout, count, dimension, method):
    command = [sys.executable, "-c", TIMED, str(count), str(dimension), method]
    return float(subprocess.check_output(command, cwd=checkout))


def load(arguments):
    """With a busy process on every core, over its time alone. --compare adds another checkout."""
    checkouts = {"this checkout": Path(__file__).parents[2]}
    checkouts |= {"the other": arguments.folder} if arguments.compare else {}
    spin = [sys.executable, "-c", "while True: pass"]
    for name, checkout in checkouts.items():
        alone = seconds_in(checkout, 1000, 4, arguments.method)
        busy = [subprocess.Popen(spin) for _ in range(cpu_count())]
        try:
            loaded = seconds_in(checkout, 1000, 4, arguments.method)
        finally:
            for process in busy:
                process.kill()
                process.wait()
        print(f"{name}: {alone:.2f} s alone, and {loaded / alone:.1f} times that under load")


def cost(arguments):
    """In Cholesky factorisations; and with --compare, over that of the checkout in the folder."""
    seconds = partial(seconds_in, method=arguments.method)
    matrix = np.cov(arguments.rng.normal(size=(1000, 2000)))
    ticks = [time.perf_counter()]
    for _ in range(30):
        cholesky(matrix, check_finite=False)
        ticks.append(time.perf_counter())
    for size in SIZES:
        now = seconds(Path(__file__).parents[2], *size)
        text = f"{size[0]} draws, d = {size[1]}: {now:.2f} s, {now / np.diff(ticks).min():.0f}"
        text += " factorisations of order 1000"
        if arguments.compare:
            text += f"; {now / seconds(arguments.folder, *size):.2f} times the other checkout"
        print(text, flush=True)
    x = arguments.rng.normal(size=SIZES[-1])
    tracemalloc.start()
    estimate(np.sin(x), x, -x, method=arguments.method)
    print(f"The last takes {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (suite, chains, posteriors, tails, zvcv, cost, load)}
    parser = argparse.ArgumentParser(
        description=" ".join(f"{name}: {part.__doc__}" for name, part in parts.items())
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs"))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--files", default="*", help="a pattern for the files in the folder")
    parser.add_argument("--compare", action="store_true")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.rng = np.random.default_rng(arguments.seed)
    parts[arguments.part](arguments)
