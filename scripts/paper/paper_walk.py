"""The paper's second figure: the mean square error against the step of a walk on the torus."""

import numpy as np
from helpers.cube import ESTIMATORS, arguments, plot, simulate

DRAWS = 100


def walk(rng, d, step):
    return np.cumsum(rng.uniform(-step, step, (DRAWS, d)), axis=0) % 1


def main(out, replicates, quick):
    steps = (0.05, 0.5) if quick else (0.02, 0.05, 0.1, 0.2, 0.5, 1)
    found = simulate(walk, steps, 6 if quick else replicates, quick)
    plot(found, steps, r"largest step of the walk, $\epsilon$", out)
    errors = {panel: squares.mean(axis=0) for panel, squares in found.items()}
    print("MSE at the steps", *steps)
    for (omega, d), table in errors.items():
        for (method, b), row in zip(ESTIMATORS, table.T, strict=True):
            print(f"omega = {omega}, d = {d}, {method:5} b = {b}:", *(f"{e:8.1e}" for e in row))
    return errors


if __name__ == "__main__":
    main(**vars(arguments(__doc__, "paper_walk", 50)))
