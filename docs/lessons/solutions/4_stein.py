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
# # Solutions to lesson 4
#
# ## 1. Zero variance
#
# With $g = -x$, we have $g' + gs = x^2 - 1$, so what is left is the constant 1. The fit is exact as
# soon as there are enough draws to find its three coefficients. `stein_cf` asks for a few more.

# %%
import numpy as np

import stein_cf

rng = np.random.default_rng(0)
x = rng.standard_normal((10, 1))
square = stein_cf.estimate(x[:, 0] ** 2, x, -x, method="zv")
print(square)

# %% [markdown]
# ## 2. A score of zero
#
# The identity becomes $\int g' = g(1) - g(0)$, which is zero if $g$ vanishes at both ends. So all
# the work is done by the boundary function. Any smooth one with simple zeros there will do.

# %%
x = rng.random((40, 1))
sine = stein_cf.estimate(
    np.exp(x[:, 0]),
    x,
    0 * x,
    bounds=(0, 1),
    method="cf",
    boundary=lambda x: np.sin(np.pi * x[:, 0]),
)
print(sine, f"The exact mean is {np.e - 1:.7f}.", sep="\n")

# %% [markdown]
# ## 3. A density that vanishes at its bound
#
# Here $\pi(0) = 0$, so $g\pi$ vanishes there for any $g$, and the identity holds as it is.

# %%
x = rng.gamma(4, size=(300, 1))
gamma = [stein_cf.estimate(x[:, 0], x, 3 / x - 1, bounds=bounds) for bounds in (None, (0, np.inf))]
print(*gamma, "The exact mean is 4.", sep="\n")

# %% [markdown]
# Both are right. But the score $3/x - 1$ is huge near the bound, and the boundary function $x$
# tames it. With $g = x$, the control variate is $4 - x$, which is exact. Declaring a bound is never
# wrong.
