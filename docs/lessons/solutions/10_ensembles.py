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
# # Solutions to lesson 10
#
# ## 1. One number
#
# The gain is $1 / (1 + 1)$. A member becomes $\theta/2 + (y + z)/2$, whose mean is 1 and whose
# variance is $1/4 + 1/4$. Those are the posterior's.

# %%
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq

rng = np.random.default_rng(0)
theta, z = rng.standard_normal((2, 20_000))
gain = theta.var() / (theta.var() + 1)
updated = theta + gain * (2 + z - theta)
print(f"The mean is {updated.mean():.2f}, and the variance is {updated.var():.2f}.")

# %% [markdown]
# ## 2. With no fresh noise
#
# The second quarter is lost. The ensemble claims to be as sure as it would be after three
# measurements.

# %%
too_narrow = theta + gain * (2 - theta)
print(f"The variance is {too_narrow.var():.2f}.")

# %% [markdown]
# ## 3. Two peaks
#
# The posterior has peaks near $-2$ and $2$. By symmetry, $\theta$ and $\theta^2$ have no
# covariance. So the gain is 0, and the smoother learns nothing. No straight line can split one peak
# into two.

# %%
gain = np.cov(theta, theta**2)[0, 1] / (np.var(theta**2) + 0.5**2)
smoothed = theta + gain * (4 + 0.5 * z - theta**2)
posterior = aq.Posterior(lambda t: t**2, aq.Gaussian(0, 1), aq.GaussianNoise([4], 0.5))
tempered = aq.sample(posterior, "smc", draws=200, workers=1).draws.ravel()

_, ax = plt.subplots(layout="constrained")
for name, draws in (("smoother", smoothed), ("smc", tempered)):
    ax.hist(draws, np.linspace(-3, 3, 61), density=True, alpha=0.6, label=name)
ax.set(xlabel=r"$\theta$", ylabel="density")
ax.legend()
plt.show()
