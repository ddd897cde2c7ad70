import autograd.numpy as np


def density(theta):
    return -np.sum(theta**2) / 2


def middle(solution):
    return solution.head([0.5, 0.5])
