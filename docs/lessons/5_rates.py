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
# # 5. Rates, and the curse of dimension
#
# A control functional is as good as its interpolant, and that depends on the gaps between the
# draws. In $d$ dimensions, $n$ draws leave gaps of about $n^{-1/d}$.

# %%
import os
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

import aquifer as aq
import stein_cf
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

rng = np.random.default_rng(0)
counts = [30, 100, 300, 1000, 3000]
_, ax = plt.subplots()
for d in (1, 2, 4, 8):
    gaps = [KDTree(rng.random((n, d))).query(rng.random((1000, d)))[0].mean() for n in counts]
    ax.loglog(counts, gaps, "o-", label=f"d = {d}")
ax.set(xlabel="draws in the unit cube", ylabel="typical distance to the nearest draw")
ax.legend()
plt.show()

# %% [markdown]
# With $b$ derivatives to use, interpolation leaves a residual of about the gap to the power $b$.
# Averaging that residual gives Monte Carlo's $1/n$ on top. So Oates, Cockayne, Briol and Girolami
# bound the mean square error by about
#
# $$n^{-1 - 2b/d}.$$
#
# Smoothness helps, and dimension hurts. We test both, on their $f = 1 + \sin 2\pi x_1$ over the
# unit cube, with Wendland's kernels of smoothness $b$.

# %%
sizes = np.array([25, 50, 100] if QUICK else [25, 50, 100, 200])


def mean_square_errors(d, **options):
    def error(n):
        x = rng.random((n, d))
        f = 1 + np.sin(2 * np.pi * x[:, 0])
        return stein_cf.estimate(f, x, 0 * x, bounds=(0, 1), **options).mean - 1

    return [np.mean([error(n) ** 2 for _ in range(4 if QUICK else 20)]) for n in sizes]


curves = {
    "Smoothness, for d = 1": {
        "Monte Carlo": mean_square_errors(1, method="mc"),
        **{
            f"b = {b}": mean_square_errors(1, method="loo", kernel=f"wendland{b}")
            for b in (0, 1, 2)
        },
    },
    "Dimension, for b = 2": {
        "Monte Carlo": mean_square_errors(1, method="mc"),
        **{f"d = {d}": mean_square_errors(d, method="loo", kernel="wendland2") for d in (2, 4, 8)},
    },
}
_, axes = plt.subplots(1, 2, figsize=(10, 4))
for ax, (title, lines) in zip(axes, curves.items(), strict=True):
    for name, errors in lines.items():
        slope = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        ax.loglog(sizes, errors, "o-", label=f"{name}: slope {slope:.1f}")
    ax.set(title=title, xlabel="draws", ylabel="mean square error")
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.legend()
plt.show()

# %% [markdown]
# The theory is a bound, and a smooth $f$ often beats it. But the trend is as it says. Here $f$
# depends on $x_1$ alone, and yet by $d = 8$ most of the gain is gone, since the kernel does not
# know that.
#
# ## On the aquifer
#
# A *study* samples each of some posteriors several times, at several sizes, and finds the real
# errors against quadrature. Its settings have the names that they would have in a file.

# %%
site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
cases = {}
for d in [1] if QUICK else [1, 2]:
    model = aq.Darcy(site, aq.Fourier(site, d), nodes=144 if QUICK else 400)
    posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=1)
    cases[f"d = {d}"] = {"posterior": posterior}

settings = {
    "study.cases": cases,
    "study.grid": {"sampler.draws": [50, 100] if QUICK else [50, 100, 200]},
    "study.replicates": 2 if QUICK else 6,
    "study.estimators": ["mc", "auto"],
    "study.tolerance": 3e-5,
    "sampler.chains": 2,
}
with TemporaryDirectory() as folder:
    found = aq.run_study(out=folder, overrides=settings)

_, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True)
for ax, cell in zip(axes, found.table["cell"].unique(), strict=False):
    plot.convergence(found, cell, ax=ax)
plt.show()
print(found.rates.query("quantity == 'theta'")[["cell", "estimator", "rate", "rate_error"]])

# %% [markdown]
# These rates are of the *root* mean square error, so Monte Carlo's should be $-1/2$. Six replicates
# fix them only roughly, as `rate_error` says. The gain is large, but less than on the cube: this
# posterior has long tails, and there the draws are few.
#
# ## Exercises
#
# 1. The bound needs $f$ to be smooth too. In one dimension, compare the rates for $\sin 2\pi x$,
#    for $|x - 1/2|$, and for a step, all with $b = 2$.
# 2. Is all lost in high dimensions? For a standard normal with $d = 30$, estimate the mean of
#    $\exp(\bar x)$, where $\bar x$ averages the coordinates. Why does it work?
