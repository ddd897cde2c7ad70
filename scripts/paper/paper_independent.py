"""The paper's first figure: the mean square error against n, for independent uniform draws."""

import numpy as np
from helpers.cube import ESTIMATORS, arguments, plot, simulate

from aquifer.studies.analysis import fitted_slope


def main(out, replicates, quick):
    sizes = (32, 64, 128) if quick else (32, 64, 128, 256, 512)
    found = simulate(lambda rng, d, n: rng.random((n, d)), sizes, 6 if quick else replicates, quick)
    plot(found, sizes, "draws, n", out)
    slopes = {}
    for (omega, d), squares in found.items():
        for (method, b), each in zip(ESTIMATORS, np.moveaxis(squares, -1, 0), strict=True):
            slopes[omega, d, method, b] = slope, error = fitted_slope(np.array(sizes), each)
            print(
                f"omega = {omega}, d = {d}, {method:5} b = {b}: slope {slope:5.1f} ± {error:.1f}, "
                f"theory {-1 - 2 * b / d:5.2f}; at n = {sizes[-1]}, Monte Carlo's MSE over its "
                f"own is {squares[:, -1, 0].mean() / each[:, -1].mean():.2g}"
            )
    return slopes


if __name__ == "__main__":
    main(**vars(arguments(__doc__, "paper_independent", 30)))
