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
# # Solutions to lesson 3
#
# ## 1. A sum
#
# The variance is $1 + 4$. Knowing $\theta_1$ removes 1 of that, and knowing $\theta_2$ leaves 1. So
# both kinds of index are 1/5 and 4/5.

# %%
import numpy as np

import aquifer as aq

normal = aq.Gaussian([0, 0], 1)
summed = aq.sobol(normal, lambda theta: theta[0] + 2 * theta[1])
print(summed)

# %% [markdown]
# ## 2. A product
#
# Given $\theta_1$, the mean is still 0, so the first-order indices are 0. Given $\theta_2$, the
# variance is $\theta_2^2$, whose mean is the whole variance, so the totals are 1. Both slopes at 0
# vanish, and would tell us that nothing matters.

# %%
product = aq.sobol(normal, np.prod)
print(product)

# %% [markdown]
# ## 3. Ishigami's function
#
# The mean of $\sin\theta_1$ is 0, so $\mathbb E[f \mid \theta_3]$ is constant. Given the other two,
# the variance is $0.01 \sin^2\theta_1 \mathrm{Var}\,\theta_3^4$. We have $\mathrm{Var}\,\theta_3^4
# = \pi^8/9 - \pi^8/25$, and the mean of $\sin^2$ is a half. The other parts of the variance are $(1
# + 0.1\pi^4/5)^2/2$ and $49/8$.


# %%
def ishigami(theta):
    return np.sin(theta[0]) * (1 + 0.1 * theta[2] ** 4) + 7 * np.sin(theta[1]) ** 2


together = 0.01 / 2 * np.pi**8 * (1 / 9 - 1 / 25)
exact = together / (together + (1 + 0.1 * np.pi**4 / 5) ** 2 / 2 + 49 / 8)
found = aq.sobol(aq.Uniform([-np.pi] * 3, np.pi), ishigami, solves=20_000)
print(found, f"The exact total for theta_3 is {exact:.3f}.", sep="\n")
