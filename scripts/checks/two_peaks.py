"""Check SMC's weights and evidence on two peaks of 80% and 20%, ten sds apart, over many seeds."""

import argparse

import numpy as np
from oracles.peaks import two_peaks

import aquifer as aq


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--dimension", type=int, default=10)
    parser.add_argument("--gradient", action="store_true", help="give the model a gradient")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    rows = []
    for seed in range(1, arguments.seeds + 1):
        posterior, direction, exact = two_peaks(
            arguments.dimension, has_gradient=arguments.gradient, seed=seed
        )
        result = aq.sample(posterior, "smc", seed=seed, workers=arguments.workers)
        share, evidence = np.mean(result.draws @ direction > 0), result.evidence
        solves = result.summary["diagnostics"]["all_solves"]
        rows.append([share - 0.8, evidence["log_evidence"] - exact, evidence["stderr"], solves])
    of_share, of_evidence, stderr, solves = np.abs(rows).T
    print(
        f"The weights are within 0.03 on {np.sum(of_share < 0.03)} of {len(rows)} seeds, and at "
        f"worst are off by {of_share.max():.3f}. The log evidence is within three errors on "
        f"{np.sum(of_evidence < 3 * stderr)}. Its RMSE is {np.sqrt(np.mean(of_evidence**2)):.3f}, "
        f"and its typical error bar {np.median(stderr):.3f}. A run takes {np.median(solves):.0f} "
        "solves."
    )


if __name__ == "__main__":
    main()
