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
# # Solutions to lesson 7
#
# ## 1. A rough integrand

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import stein_cf

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

integrands = {
    "smooth": (lambda x: np.sin(2 * np.pi * x), 0),
    "kink": (lambda x: np.abs(x - 0.5), 0.25),
    "step": (lambda x: 1.0 * (x > 0.5), 0.5),
}
rng = np.random.default_rng(0)
sizes = [25, 50, 100, 200]
errors = {}
options = {"bounds": (0, 1), "method": "loo", "kernel": "wendland2"}

_, ax = plt.subplots()
for name, (f, exact) in integrands.items():
    errors[name] = []
    for n in sizes:
        samples = rng.random((5 if QUICK else 30, n, 1))
        means = [stein_cf.estimate(f(x[:, 0]), x, 0 * x, **options).mean for x in samples]
        errors[name].append(np.median(np.abs(np.subtract(means, exact))))
    ax.loglog(sizes, errors[name], "o-", label=name)
ax.loglog(sizes, 0.3 / np.sqrt(sizes), "k--", label="Monte Carlo, roughly")
ax.set(xlabel="draws", ylabel="median error")
ax.set_xticks(sizes, map(str, sizes))
ax.set_xticks([], minor=True)
ax.legend()
plt.show()

# %% [markdown]
# The rate is set by the rougher of the kernel and the integrand. A probability is the mean of a
# step, so expect far less gain for one than for a moment.
#
# ## 2. Thirty dimensions

# %%
x = rng.standard_normal((1000, 30))
wide = stein_cf.estimate(np.exp(x.mean(axis=1)), x, -x)
print(wide, f"The exact mean is {np.exp(1 / 60):.4f}.", sep="\n")

# %% [markdown]
# This integrand is nearly linear, and the 30 scores fit its linear part. That takes only a few
# draws for each dimension, and no filling of the space. It lowers the error by a constant factor,
# and leaves the *rate* as Monte Carlo's. `auto` blends such polynomials with kernels, by
# cross-validation.

# %% [markdown]
# ## 3. Where to split
#
# The logarithm's derivative in $m$ is $-\nu/m + 1/(n - m)$, which vanishes at $m/n = \nu/(1 +
# \nu)$. A very smooth fit should get nearly all the draws. In many dimensions it should get few,
# and the estimator is then nearly Monte Carlo.

# %%
shares = np.linspace(0.01, 0.99, 99)
best_shares = {nu: shares[np.argmin(shares**-nu / (1 - shares))] for nu in (0.25, 1, 4)}
print(*(f"With nu = {nu}, fit on {share:.0%}." for nu, share in best_shares.items()))
