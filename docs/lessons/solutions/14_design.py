# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: -all
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Solutions to lesson 14
#
# ## 1. Repeated readings
#
# One over the variance is the *precision*, and precisions add. So $n$ readings leave the sd
# $(0.3^{-2} + n \cdot 0.1^{-2})^{-1/2}$. The first takes away two thirds of the sd, and the next
# three only half of the rest.

# %%
import numpy as np

sds = (0.3**-2 + np.array([1, 4]) * 0.1**-2) ** -0.5
print(sds.round(3))

# %% [markdown]
# ## 2. The best pair is not the top two
#
# Each place that reads $a$ is better than the one that reads $b$. But once one of them is drilled,
# the other has almost nothing to add.

# %%
covariance, reads = np.diag([1, 0.8**2]), np.array([[1, 0], [1, 0], [0, 1]])


def sd_left(chosen):
    precision = np.linalg.inv(covariance) + reads[chosen].T @ reads[chosen] / 0.1**2
    return np.sqrt(np.linalg.inv(precision).sum())


left = {places: sd_left(list(places)) for places in [(0,), (1,), (2,), (0, 1), (0, 2)]}
print({places: round(float(sd), 2) for places, sd in left.items()})

# %% [markdown]
# ## 3. Worth with no correlation
#
# $h$ and $h^2$ have no covariance, so the line says that the reading is worthless. But given $y$,
# the mean of $h$ is $y/(1 + \sigma^2)$, and its variance does not depend on $y$. So $\mathbb E[f
# \mid y]$ is a parabola, which explains the share $1/(1 + \sigma^2)^2$ of the variance. That is
# 64%.

# %%
h, z = np.random.default_rng(0).standard_normal((2, 100_000))
y = h + 0.5 * z
explained = [np.var(np.polyval(np.polyfit(y, h**2, m), y)) / np.var(h**2) for m in (1, 2)]
print(f"A line explains {explained[0]:.0%}, and a parabola {explained[1]:.0%}.")
