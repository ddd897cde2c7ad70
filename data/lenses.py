"""A basis: three round lenses of sand or clay."""

import autograd.numpy as np

CENTRES = [(0.3, 0.3), (0.7, 0.45), (0.4, 0.75)]


def lenses(points):
    return np.column_stack([np.exp(-np.sum((points - c) ** 2, axis=1) / 0.05) for c in CENTRES])
