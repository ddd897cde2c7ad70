"""Posterior means by importance sampling on finite elements alone.

A run of aquifer only shapes the proposal, a kernel density estimate of its draws. A tenth of the
points are uniform over the box, and every weight comes from the finite-element baseline.
"""

import argparse
from pathlib import Path

import numpy as np
from fem_baseline import FemBaseline
from joblib import Parallel, delayed
from scipy.special import softmax
from scipy.stats import gaussian_kde

import aquifer


def log_likelihoods(points, cells, observed):
    fem = FemBaseline(cells, points.shape[1])

    def one(theta):
        try:
            return -0.5 * np.sum(((fem.heads(theta) - observed) / 0.1) ** 2)
        except np.linalg.LinAlgError:  # Contrasts beyond 1e16, in far corners of the box.
            return -np.inf

    return [one(theta) for theta in points]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimension", type=int, default=4)
    parser.add_argument("--cells", type=int, default=32)
    parser.add_argument("--points", type=int, default=50_000)
    arguments = parser.parse_args()
    d, count, rng = arguments.dimension, arguments.points // 10, np.random.default_rng(0)

    file = Path(__file__).parents[1] / f"tests/reference/observations_d{d}.csv"
    experiment = aquifer.load(overrides={"field.dimension": d, "observations.file": file})
    kde = gaussian_kde(experiment.run().draws.reshape(-1, d).T, 0.45)
    points = np.vstack([kde.resample(9 * count, rng).T, rng.uniform(-10, 10, (count, d))])
    points = rng.permutation(points[np.all(np.abs(points) < 10, axis=1)])
    values = Parallel(-1)(
        delayed(log_likelihoods)(part, arguments.cells, experiment.observed)
        for part in np.array_split(points, 8)
    )
    weights = softmax(np.concatenate(values) - np.log(0.9 * kde(points.T) + 0.1 / 20**d))
    mean = weights @ points
    print("mean", mean.round(3), "+-", np.sqrt(weights**2 @ (points - mean) ** 2).round(3))
    print("sd", np.sqrt(weights @ (points - mean) ** 2).round(3))
    print(f"{1 / np.sum(weights**2):.0f} effective points; largest weight {weights.max():.1e}")
