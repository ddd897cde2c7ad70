"""The paper's test on the unit cube, which its first two figures share.

The target is uniform, so its score is zero, and f = 1 + sin(2 pi omega x_1) has the mean 1.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

import stein_cf

OMEGAS, DIMENSIONS, SMOOTHNESS = (1, 3), (1, 2, 3, 4), (0, 1, 2)
ESTIMATORS = [("mc", 0), *product(("split", "loo"), SMOOTHNESS)]
COLOURS = ("#E69F00", "#009E73", "#0072B2")


def arguments(description, name, replicates):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(f"runs/{name}.png"))
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--quick", action="store_true", help="a small part, in seconds")
    return parser.parse_args()


def squared_errors(x, omega):
    """For each of the `ESTIMATORS`, with the paper's boundary function and best split."""
    f = 1 + np.sin(2 * np.pi * omega * x[:, 0])
    options = {"bounds": (0, 1), "boundary": "product", "split": "optimal"}
    return [
        (stein_cf.estimate(f, x, 0 * x, method=method, kernel=f"wendland{b}", **options).mean - 1)
        ** 2
        for method, b in ESTIMATORS
    ]


def simulate(draw, settings, replicates, quick):
    """For each omega and d, (replicates, settings, estimators) squared errors.

    ``draw(rng, d, setting)`` gives the points.
    """

    def replicate(omega, d, seed):
        rng = np.random.default_rng([omega, d, seed])
        return [squared_errors(draw(rng, d, setting), omega) for setting in settings]

    panels = [(1, 1)] if quick else product(OMEGAS, DIMENSIONS)
    with Parallel(1 if quick else -1) as cores:
        return {
            panel: np.array(cores(delayed(replicate)(*panel, seed) for seed in range(replicates)))
            for panel in panels
        }


def plot(found, settings, label, file):
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, 4, sharex=True, subplot_kw={"xscale": "log", "yscale": "log"})
    for (omega, d), squares in found.items():
        ax = axes[OMEGAS.index(omega), d - 1]
        means, errors = (
            squares.mean(axis=0).T,
            squares.std(axis=0, ddof=1).T / np.sqrt(len(squares)),
        )
        for (method, b), mean, error in zip(ESTIMATORS, means, errors, strict=True):
            name, colour = (
                (f"{method}, b = {b}", COLOURS[b]) if method != "mc" else ("Monte Carlo", "k")
            )
            # One outlier can make the error as large as the mean, which a log axis cannot show.
            bars = np.minimum(error, 0.9 * mean), error
            style = "s--" if method == "split" else "o-"
            ax.errorbar(settings, mean, bars, fmt=style, color=colour, label=name, ms=3, lw=1.2)
        ax.set_title(rf"$\omega$ = {omega}, d = {d}", fontsize=10)
        ax.set_xticks(settings, map(str, settings))
        ax.set_xticks([], minor=True)
    figure.supxlabel(label, fontsize=10)
    figure.supylabel("mean square error", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=100)
