"""Sample imaginary winding valleys with nothing tuned, and report the time and the mixing.

With --snake-river FOLDER, the Snake River is run first, in the same way, as the baseline for time.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from oracles.problems import ROOT
from oracles.winding import winding_valley

import aquifer


def timed(name, run):
    """Call ``run(progress=...)``, print what it found, and return its seconds."""
    start, reached = time.perf_counter(), {}
    result = run(progress=lambda stage, *_: reached.setdefault(stage, time.perf_counter() - start))
    seconds, rows = time.perf_counter() - start, result.estimates.values()
    sizes, chains = [row["ess"] for row in rows], result.data["sample_stats/accepted"]
    print(
        f"{name}: {seconds:.0f} s on {result.summary['solver']['nodes']} nodes, with "
        + ", ".join(f"{stage} from {at:.0f} s" for stage, at in reached.items())
        + f". R-hat is {max(row['rhat'] for row in rows):.3f}; the ESS is {min(sizes):.0f} at "
        f"worst and {np.median(sizes):.0f} typically; the slowest chain moved in "
        f"{float(chains.mean('draw').min()):.0%} of its {chains.shape[1]} steps.",
        *result.warnings,
        sep="\n  ",
        flush=True,
    )
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[3, 4, 5])
    parser.add_argument("--snake-river", type=Path, metavar="FOLDER")
    given, baseline = parser.parse_args(), None
    if folder := given.snake_river:
        files = {"domain.outline": "outline.csv", "observations.file": "wells.csv"}
        overrides = {key: folder / name for key, name in files.items()}
        experiment = aquifer.load(ROOT / "data/snake_river.toml", overrides=overrides)
        baseline = timed("The Snake River", experiment.run)
    for seed in given.seeds:
        posterior = winding_valley(seed)
        fall = np.ptp(posterior.model.rough(1500).flow_solver(posterior.truth).heads)
        seconds = timed(
            f"Valley {seed}, with a fall of {fall:.0f} m", partial(aquifer.sample, posterior)
        )
        if baseline:
            print(f"  That is {seconds / baseline:.2f} of the Snake River's time.")
