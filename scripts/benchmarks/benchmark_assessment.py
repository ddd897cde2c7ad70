"""What the evidence and leave-one-out add to a run, and reweighting against a fresh run.

The time of the assessment is a ratio to all the rest of the same run. It includes power scaling.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import aquifer as aq

DATA = Path(__file__).parents[2] / "data"
# Each problem's file, and a new prior: as keys, and as the arguments of `reweight`.
PROBLEMS = {
    "demo": (None, {"prior.kind": "gaussian", "prior.sd": 1.5}, aq.Gaussian(0, 1.5), None),
    "valley": (
        DATA / "valley.toml",
        {"prior.sd": 0.85, "sources.recharge": {"median": 4e-4, "factor": 1.2}},
        aq.Gaussian(0, 0.85),
        {"recharge": aq.LogNormal(4e-4, 1.2)},
    ),
    "geostatistical": (
        DATA / "geostatistical.toml",
        {"prior.sd": 0.95},
        aq.Gaussian(0, 0.95),
        None,
    ),
}


def timed_run(experiment):
    """The result, the whole time, and the assessment's part of it."""
    times = {}

    def progress(stage, done, total):
        times[stage, done] = time.perf_counter()

    start = time.perf_counter()
    result = experiment.run(progress=progress)
    return result, time.perf_counter() - start, times["evidence", 1] - times["evidence", 0]


def rows_of(found):
    """The unknowns, and the predictions that vary."""
    every = [found.estimates, *found.predictions.values()]
    return np.array([[r["mean"], r["stderr"], r["sd"]] for rows in every for r in rows.values()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    for name in parser.parse_args().problems:
        file, keys, prior, unknowns = PROBLEMS[name]
        experiment = aq.load(file)
        result, whole, part = timed_run(experiment)
        print(f"{name}: {whole:.1f} s, to which the assessment added {part / (whole - part):.1%}")

        start = time.perf_counter()
        swapped = aq.reweight(result, prior, unknowns=unknowns)
        seconds = time.perf_counter() - start
        other = aq.load(file, overrides=keys)  # Its synthetic data are others, and are not used.
        posterior = aq.Posterior(other.model, other.prior, experiment.likelihood)
        fresh = aq.sample(posterior, predictions=experiment.predictions, seed=99)
        old, new, wanted = map(rows_of, (result, swapped, fresh))
        varies = wanted[:, 2] > 1e-9 * np.abs(wanted[:, 0])
        errors = np.hypot(new[:, 1], wanted[:, 1])[varies]
        z, moved = ((each - wanted)[varies, 0] / errors for each in (new, old))
        gap = swapped.evidence["log_evidence"] - fresh.evidence["log_evidence"]
        print(
            f"  reweighted in {seconds:.2f} s, {seconds / whole:.1%} of the run. Of {len(z)} "
            f"means, {np.sum(np.abs(z) < 2)} are within two errors of a fresh run; the worst is "
            f"{np.abs(z).max():.1f} off; without reweighting, {np.abs(moved).max():.0f}. The log "
            f"evidence differs by {gap:+.3f} ± "
            f"{np.hypot(swapped.evidence['stderr'], fresh.evidence['stderr']):.3f}",
            flush=True,
        )
