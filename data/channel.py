"""A non-linear map: a permeable channel that winds from the bottom edge to the top."""

import autograd.numpy as np


def channel(points, theta):
    """theta sets where the channel starts, where it ends, and how far it bends."""
    x, y = points[:, 0], points[:, 1]
    centre = theta[0] * (1 - y) + theta[1] * y + theta[2] * np.sin(np.pi * y)
    level = 0.12**2 - (x - centre) ** 2  # Positive inside the channel.
    return 1.5 * (1 + np.tanh(level / 0.02))
