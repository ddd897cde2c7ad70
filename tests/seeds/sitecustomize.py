"""Shift every seed by the environment variable AQUIFER_SEED_SHIFT.

A seed does not fix a chain across processors, so a statistical test must pass for almost any seed.
All randomness in the packages, the lessons and the tests comes from `numpy.random.default_rng`.
With a shift, `conftest.py` runs this file, and puts it where every child process runs it too.
"""

import os

import numpy as np

unshifted = np.random.default_rng


def default_rng(seed=None):
    shift = int(os.environ.get("AQUIFER_SEED_SHIFT") or 0)
    if not shift or not isinstance(seed, int | np.integer | list | tuple):
        return unshifted(seed)
    return unshifted([shift, *np.ravel(seed).tolist(), shift])


np.random.default_rng = default_rng
