"""Set our samplers for costly models beside `iterative_ensemble_smoother`, at equal calls.

An error is the root mean square over the unknowns, in posterior sds.

- `boxes`: three black boxes with 20 parameters, exact and printed to six digits. The reference is a
  long run of plain HMC on the same model with its gradient.
- `modflow`: the model of scripts/examples/modflow6.py. The reference is delayed acceptance with
  three times the calls, and another seed. Both tools make their calls on the same cores.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from iterative_ensemble_smoother import ESMDA
from oracles.black_boxes import DIMENSION, MODELS, hidden, long_run, problem

import aquifer as aq
from aquifer._support.workers import parallel_map

SAMPLERS = ("delayed-acceptance", "ensemble-smoother", "pcn")
ASSIMILATIONS = 5


class Counted:
    def __init__(self, model):
        self.model, self.calls = model, 0

    def __call__(self, theta):
        self.calls += 1
        return self.model(theta)


def peer(model, data, sd, calls, seed, workers=1):
    """Return the members of the peer's ES-MDA, as rows."""
    rng = np.random.default_rng([seed, 2])
    members = rng.standard_normal((DIMENSION, calls // ASSIMILATIONS))
    smoother = ESMDA(np.full(len(data), sd**2), data, alpha=ASSIMILATIONS, seed=rng)
    with parallel_map(workers) as map_tasks:
        for _ in range(ASSIMILATIONS):
            smoother.prepare_assimilation(Y=np.transpose(map_tasks(model, members.T)))
            members = smoother.assimilate_batch(X=members)
    return members.T


def column(result, key):
    return np.array([row[key] for row in result.estimates.values()])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def boxes(arguments):
    prior = aq.Gaussian(np.zeros(DIMENSION), 1)
    for name in MODELS:
        rows = {}
        for seed in range(1, arguments.seeds + 1):
            model, data, sd = problem(name, seed)
            mean, width, error = long_run(model, data, sd, 12_000)
            print(f"{name}, seed {seed}: the reference's error is {rms(error / width):.4f}")
            for digits in (None, 6):
                for method in ("laplace", *SAMPLERS, "peer"):
                    box = Counted(hidden(model, digits))
                    if method == "peer":
                        found, claimed = peer(box, data, sd, arguments.calls, seed).mean(0), np.nan
                    elif method == "laplace":
                        posterior = aq.Posterior(box, prior, aq.GaussianNoise(data, sd))
                        found, claimed = posterior.laplace(workers=1).mode, np.nan
                    else:
                        posterior = aq.Posterior(box, prior, aq.GaussianNoise(data, sd))
                        result = aq.sample(
                            posterior, method, max_solves=arguments.calls, seed=seed, workers=1
                        )
                        found, claimed = column(result, "mean"), column(result, "stderr")
                    row = rms((found - mean) / width), rms(claimed / width), box.calls
                    rows.setdefault((method, digits), []).append(row)
        for (method, digits), found in rows.items():
            errors, claimed, calls = np.transpose(found)
            print(
                f"{name}, {digits or 'all'} digits, {method}: error {rms(errors):.4f}, at worst "
                f"{errors.max():.4f}; claimed {rms(claimed):.4f}; at most {calls.max():.0f} calls",
                flush=True,
            )


def modflow(arguments):
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    from modflow6 import NOISE, make_posterior

    with tempfile.TemporaryDirectory() as root:
        posterior, calls, workers = make_posterior(root), arguments.calls, arguments.workers
        reference = aq.sample(posterior, max_solves=3 * calls, seed=99, workers=workers)
        mean, width = column(reference, "mean"), column(reference, "sd")
        print(f"The reference's own error is {rms(column(reference, 'stderr') / width):.3f}.")
        baseline = None
        for method in ("peer", *SAMPLERS[:2]):
            start = time.perf_counter()
            if method == "peer":
                draws = peer(posterior.model, posterior.observed, NOISE, calls, 1, workers)
                found = draws.mean(axis=0)
            else:
                result = aq.sample(posterior, method, max_solves=calls, workers=workers)
                draws, found = result.draws.reshape(-1, DIMENSION), column(result, "mean")
            seconds = time.perf_counter() - start
            baseline = baseline or seconds
            lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
            inside = np.sum((lower <= posterior.truth) & (posterior.truth <= upper))
            print(
                f"{method}: error {rms((found - mean) / width):.3f}; sds "
                f"{np.mean(draws.std(0) / width):.2f} of the reference's; the truth is in {inside} "
                f"of {DIMENSION} intervals; {seconds:.0f} s, "
                f"{seconds / baseline:.2f} of the peer's",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("models", choices=["boxes", "modflow"])
    parser.add_argument("--calls", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    {"boxes": boxes, "modflow": modflow}[arguments.models](arguments)


if __name__ == "__main__":
    main()
