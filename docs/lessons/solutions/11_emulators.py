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
# # Solutions to lesson 11
#
# ## 1. More data, and a worse answer
#
# The average errs by 0.3, plus noise of sd $1/\sqrt n$. The interval reaches only $1.645/\sqrt n$
# to each side. So it shrinks round the wrong value.

# %%
import numpy as np
from scipy.stats import norm

import aquifer as aq

shifts = 0.3 * np.sqrt([1, 10, 100])
covered = norm.cdf(1.645 - shifts) - norm.cdf(-1.645 - shifts)
print("The interval holds the truth with the probabilities", covered.round(2))

# %% [markdown]
# ## 2. A floor under the sd
#
# The bias is the same in every measurement, so the average has the variance $0.3^2 + 1/n$. No
# number of repeats can beat 0.3.

# %%
noise = aq.GaussianNoise(np.zeros(100), covariance=np.eye(100) + 0.3**2)
posterior = aq.Posterior(lambda theta: theta[0] * np.ones(100), aq.Gaussian(0, 100), noise)
sd = posterior.laplace(workers=1).sd[0]
print(f"The sd is {sd:.3f}, and the formula gives {np.sqrt(0.3**2 + 1 / 100):.3f}.")

# %% [markdown]
# ## 3. Accurate where it matters
#
# An emulator need be accurate only where the posterior is. Over so small a region, even a straight
# line will do. Fitting again and again finds that region. We count the line's own error as noise,
# so that no round is too sure.

# %%
rng, mean, spread = np.random.default_rng(0), 0.0, 1.0
for _ in range(8):
    thetas = rng.normal(mean, spread, 200)
    slope, height = np.polyfit(thetas, np.exp(thetas), 1)
    variance = 0.1**2 + np.var(np.exp(thetas) - height - slope * thetas)
    spread = (1 + slope**2 / variance) ** -0.5
    mean = spread**2 * slope * (np.exp(2) - height) / variance
    print(f"theta is {mean:.3f}, with the sd {spread:.3f}")
