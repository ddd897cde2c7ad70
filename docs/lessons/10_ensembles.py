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
# # 10. A crowd of models, with no gradient
#
# **Aims.** You will write the method that most of the industry uses for costly simulators. You will
# see when it is exact, and how it goes wrong.
#
# Many simulators give no score, and take minutes for a solve. A chain of thousands of steps, one
# after another, is then out of reach. An *ensemble* is a set of draws, or *members*, that can all
# be solved at once. We start with one from the prior, and move every member towards the data.
#
# ## Kalman's update
#
# Let member $j$ predict the data $g_j = w(\theta_j)$. If $\theta$ and $g$ were jointly Gaussian,
# the best guess of $\theta$ from the data would be linear in them. Its slope is the *gain* $K$, and
# the ensemble gives us the covariances that it needs:
#
# $$K = \mathrm{Cov}(\theta, g)\,\big(\mathrm{Cov}(g, g) + \sigma^2 I\big)^{-1}, \qquad
#   \theta_j \leftarrow \theta_j + K\,(y + \sigma z_j - g_j).$$
#
# Each member gets its own copy of the data, with fresh noise $\sigma z_j$. Without that, the
# members would end too close together. For a linear model and a Gaussian prior, a large ensemble
# then follows the posterior exactly.
#
# Our model is not linear, so one long step overshoots. The *ensemble smoother* of Emerick and
# Reynolds (2013) takes $N$ short ones. Each uses the likelihood to the power $1/N$, which is the
# same as multiplying $\sigma^2$ by $N$.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
river = aq.FixedHead(edges=[0], head=50, name="river")
site = aq.Site(outline, [river], wells=[aq.Well(1200, 700, rate=-900)], recharge=8e-4)
field = aq.KarhunenLoeve(site, dimension=6, lengths=800, variance=0.5, mean=5.5)
wells = [(x, y) for x in (300, 800, 1300, 1750) for y in (300, 650, 1000)]
model = aq.Darcy(site, field, wells, nodes=100 if QUICK else 200)
sigma, truth = 0.05, [0.8, -1.0, 0.5, 0.3, -0.8, 1.0]
posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(sd=sigma), truth=truth)
rng = np.random.default_rng(0)


def smooth(simulate, members, observed, sigma, steps):
    sd = sigma * np.sqrt(steps)
    for _ in range(steps):
        predicted = np.array([simulate(theta) for theta in members])
        covariance, d = np.cov(members.T, predicted.T), members.shape[1]
        gain = covariance[:d, d:] @ np.linalg.inv(
            covariance[d:, d:] + sd**2 * np.eye(len(observed))
        )
        copies = observed + sd * rng.standard_normal(predicted.shape)
        members = members + (copies - predicted) @ gain.T
    return members


size = {"sampler": aq.Mala(warmup=60), "chains": 2, "draws": 150} if QUICK else {"draws": 500}
exact = aq.sample(posterior, predictions=aq.Predictions(solves=0), **size).draws.reshape(-1, 6)
start = rng.standard_normal((100, 6))
ensembles = {n: smooth(model, start, posterior.observed, sigma, n) for n in (1, 2, 8)}

_, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharex=True, sharey=True)
for ax, (steps, members) in zip(axes, ensembles.items(), strict=True):
    ax.plot(*start[:, :2].T, ".", color="0.8", label="prior")
    ax.plot(*exact[:, :2].T, ".", color="C1", markersize=2, label="MCMC")
    ax.plot(*members[:, :2].T, ".", color="C0", label="ensemble")
    ax.set(title=f"N = {steps}: {100 * steps} solves", xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
axes[0].legend()
plt.show()

# %% [markdown]
# With eight steps the ensemble lies close to the posterior. But it is still an approximation, and
# more members would not make it exact.
#
# ## Too few members
#
# The covariances come from the members themselves. With few of them, unknowns seem to be tied to
# data that have nothing to do with them. Each such false tie takes away some spread, until the
# ensemble is sure of a wrong answer. That is called *collapse*.

# %%
counts, misses, spreads = [5, 10, 20, 50, 100], [], []
for count in counts:
    members = smooth(model, rng.standard_normal((count, 6)), posterior.observed, sigma, 8)
    misses.append(np.sqrt(np.mean(((members.mean(0) - exact.mean(0)) / exact.std(0)) ** 2)))
    spreads.append(np.median(members.std(0, ddof=1) / exact.std(0)))

_, ax = plt.subplots(figsize=(6, 3.6))
ax.loglog(counts, misses, "o-", label="error of the mean")
ax.loglog(counts, spreads, "o-", label="the ensemble's sd")
ax.axhline(1, color="black", linewidth=0.8)
ax.set(xlabel="members", ylabel="in units of the posterior's sd")
ax.legend()
plt.show()

# %% [markdown]
# A small ensemble is both far off and too narrow, and nothing in the ensemble itself says so.
#
# `aquifer` has this method, with a hard limit on the solves. Its result carries a warning that it
# is approximate.

# %%
result = aq.sample(
    posterior, "ensemble-smoother", max_solves=1000, predictions=aq.Predictions(solves=0)
)
print(result)

# %% [markdown]
# ## Exercises
#
# 1. Let $\theta$ be standard normal, and let the datum $y = 2$ be $\theta$ plus noise of sd 1. Find
#    the gain, and check that one update gives the posterior's mean and variance.
# 2. For the same problem, leave out the members' fresh noise. Which variance do you get? Work it
#    out, and check it.
# 3. Now let the datum $y = 4$ be $\theta^2$ plus noise of sd 0.5. Sketch the posterior. What is the
#    gain, and what does the smoother do? Try the sampler `"smc"`, which moves an ensemble by
#    weights and Metropolis's rule instead.
