"""A log density: a Laplace prior with its point rounded off, which favours few large modes."""

import autograd.numpy as np


def log_density(theta):
    return -np.sum(np.sqrt(theta**2 + 0.1**2)) / 0.5
