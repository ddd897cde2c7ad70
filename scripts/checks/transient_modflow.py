"""Transient flow on a heterogeneous site with a river, against ever finer models in MODFLOW 6.

This needs `pip install ".[modflow]"`, and the program mf6 on the path. It also gives the time of
each of those runs, over that of our solve with its gradient.
"""

import tempfile
import timeit

import numpy as np
from oracles.modflow_site import misfits, our_model, run_modflow

# Each model has its finest cell in metres, the cells' growth, and its steps between two readings.
MODELS = ((16, 0.3, 8), (8, 0.2, 16), (6, 0.12, 32), (4, 0.1, 64), (3, 0.07, 128))

if __name__ == "__main__":
    model, theta = our_model()
    ours = model(theta)
    ones = np.ones(len(ours))
    gradient = min(timeit.repeat(lambda: model.evaluate(theta).pullback(ones), number=1, repeat=9))
    runs = []
    for finest, growth, steps in MODELS:
        with tempfile.TemporaryDirectory() as folder:
            runs.append(run_modflow(folder, finest, growth, steps))
    # MODFLOW's steps are of first order, so halving them tells the error that is left in time.
    with tempfile.TemporaryDirectory() as folder:
        right = 2 * runs[-1][0] - run_modflow(folder, finest, growth, steps // 2)[0]
    print("These are the errors of the drawdowns and of the depletion, as shares of the largest.")
    print("aquifer, default nodes           {:.1e} {:.1e}".format(*misfits(ours, right)))
    for (finest, _, steps), (found, seconds) in zip(MODELS, runs, strict=True):
        errors = "{:.1e} {:.1e}".format(*misfits(found, right))
        ratio = f"{seconds / gradient:.0f} times our gradient's time"
        print(f"MODFLOW 6, {finest:2} m and {steps:3} steps    {errors}  {ratio}")
