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
# # Solutions to lesson 9
#
# ## 1. The best width
#
# Before it is seen, $y$ is the sum of two Gaussians, so $Z = N(y; 0, s^2 + 1)$. That is largest
# when $s^2 + 1 = y^2$, at $s = \sqrt 3$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])


def run(prior):
    return aq.sample(
        aq.Posterior(lambda theta: theta, prior, aq.GaussianNoise([2], sd=1)), draws=400
    )


wide = run(aq.Gaussian(0, 5))
widths = np.array([0.7, 1, np.sqrt(3), 3, 5])
found = [aq.reweight(wide, aq.Gaussian(0, s)).evidence for s in widths]
exact = -(4 / (widths**2 + 1) + np.log(2 * np.pi * (widths**2 + 1))) / 2

_, ax = plt.subplots()
ax.plot(widths, exact, "o-", label="by hand")
values, errors = np.transpose([[each["log_evidence"], each["stderr"]] for each in found])
ax.errorbar(widths, values, 2 * errors, fmt="x", label="reweighted, with two errors")
ax.set(xlabel="s", ylabel="log evidence")
ax.legend()
plt.show()

# %% [markdown]
# ## 2. Where the draws never went
#
# Weights can only move mass between the draws that you have. Under the narrow Gaussian they all lie
# near 0, and the few nearest to 2 would bear everything. Under the uniform prior, none can lie
# beyond 1. So sample with the widest prior, and reweight to the narrower ones.

# %%
reasons = []
for prior in (aq.Gaussian(0, 0.2), aq.Uniform(-1, 1)):
    try:
        aq.reweight(run(prior), aq.Gaussian(0, 5))
    except aq.InputError as error:
        reasons.append(str(error))
print(*reasons, sep="\n\n")

# %% [markdown]
# ## 3. Why not average over the prior?
#
# Only the draws that happen to fit the datum count. Their share is about the posterior's width over
# the prior's, and the relative error is one over the root of their number. With $d$ unknowns that
# share is raised to the power $d$, so soon no draw counts at all.

# %%
draws, counting = np.random.default_rng(0).standard_normal(1000), {}
for sd in (1, 0.1, 0.01, 0.0001):
    logs = -(((2 - draws) / sd) ** 2) / 2
    weights = np.exp(logs - logs.max())
    counting[sd] = weights.sum() ** 2 / np.sum(weights**2)
    print(f"With a noise of {sd}, about {counting[sd]:.0f} of the 1000 draws count.")
