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
# # 9. Which prior should I believe?
#
# **Aims.** You will let the data judge between priors in two ways, and learn when to trust each.
#
# In lesson 8, three priors gave three answers, and we knew the truth. At a real site we do not. But
# a prior is a claim about what data to expect, and so the data can judge it.
#
# Here a pump draws on an aquifer beside a river. Three geologists disagree. One expects a buried
# *channel* through the pump. One expects two *halves*, east and west. One will only say that the
# field is *smooth*. We want the head under a wetland.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
river = aq.FixedHead(edges=[0], head=50, name="river")
site = aq.Site(outline, [river], wells=[aq.Well(1200, 700, rate=-900)], recharge=8e-4)
wetland = (500, 1000)
wells = {
    "x": [200, 600, 1000, 1400, 1800, 300, 800, 1100, 1500, 1850, 1000, 1600],
    "y": [200, 300, 200, 300, 200, 650, 600, 550, 700, 600, 1000, 1050],
}
nodes = 100 if QUICK else 300


def channel(points):
    """The level of the whole field, and a band from north to south."""
    return np.c_[np.ones(len(points)), np.exp(-(((points[:, 0] - 1200) / 400) ** 2))]


def halves(points):
    east = (1 + np.tanh((points[:, 0] - 1000) / 300)) / 2
    return np.c_[1 - east, east]


fields = {
    "channel": aq.Field(site, channel, mean=5.5),
    "halves": aq.Field(site, halves, mean=5.5),
    "smooth": aq.KarhunenLoeve(site, 6, lengths=800, mean=5.5),
}
true = aq.Darcy(site, fields["channel"], wells, nodes=4 * nodes).solve([-0.3, 1.0])
noise = aq.GaussianNoise(true.heads + np.random.default_rng(2).normal(0, 0.04, 12), sd=0.04)

posteriors = {
    name: aq.Posterior(aq.Darcy(site, field, wells, nodes=nodes), aq.Gaussian(0, 1), noise)
    for name, field in fields.items()
}
wanted = aq.Predictions({"wetland": wetland}, grid=12 if QUICK else None, solves=200)
options = {"sampler": aq.Mala(warmup=60), "chains": 2, "draws": 250} if QUICK else {"draws": 700}
results = {name: aq.sample(p, predictions=wanted, **options) for name, p in posteriors.items()}

_, axes = plt.subplots(1, 3, figsize=(14, 3.4))
means = [each.data["maps/log_kappa_mean"] for each in results.values()]
for ax, (name, result) in zip(axes, results.items(), strict=True):
    plot.field(result, like=means, ax=ax).set_title(name)
plt.show()

# %% [markdown]
# ## How probable were the data?
#
# Bayes's rule divides by a number that sampling never needed:
#
# $$Z = \int p(y \mid \theta)\, p(\theta)\, d\theta .$$
#
# It is called the *evidence*. It is the likelihood on average over the prior, and so says how
# probable the prior made these data. The ratio of two is their *Bayes factor*. With two unknowns we
# can take the integral on a grid, and check what the run found. The run uses *bridge sampling*,
# which compares its draws with those of a density whose integral is known.

# %%
draws = results["channel"].draws.reshape(-1, 2)
factor = np.linalg.cholesky(np.cov(draws.T))  # The grid is laid along the posterior's own axes.
steps = np.arange(-5, 6)
grid = [draws.mean(axis=0) + factor @ [a, b] for a in steps for b in steps]
densities = np.exp([posteriors["channel"].log_density(theta) for theta in grid])
on_grid = np.log(densities.sum() * np.linalg.det(factor))

found = results["channel"].evidence
print(f"on a grid {on_grid:.3f}; the run {found['log_evidence']:.3f} ± {found['stderr']:.3f}")
print(f"the run also corrects for its solver, which had moved it by {found['solver_shift']:+.3f}")

# %% [markdown]
# ## Leave one out
#
# A second test is to hide each well in turn, and predict it from the others. That is
# *leave-one-out* cross-validation. The *elpd*, or expected log predictive density, is the sum of
# the log densities of those predictions. No run is repeated for it. We give each draw the weight of
# one over that well's likelihood, which undoes the well's effect. Making one density's draws stand
# for another's in this way is *importance sampling*.

# %%
_, axes = plt.subplots(1, 3, figsize=(14, 3.6), sharey=True)
for ax, (name, result) in zip(axes, results.items(), strict=True):
    plot.left_out(result, ax=ax).set_title(f"{name}: elpd {result.loo['elpd']:.1f}")
plt.show()

# %% [markdown]
# The halves miss many wells. The smooth field hits most, but with wider intervals. Now set all
# three side by side.

# %%
comparison = aq.compare(results)
print(comparison)
ax = plot.intervals(comparison, "head wetland")
ax.axvline(true.head(wetland), color="C1", linestyle="--")
ax.set_xlabel("head under the wetland (m); the truth is dashed")
plt.show()

# %% [markdown]
# The smooth field can imitate the channel, yet its evidence is far lower. It could have imitated
# much else, and a prior that spreads its bets wins less on each. That is Occam's razor, and it
# comes of the integral alone.
#
# ## The evidence is touchy
#
# The razor also cuts a prior that is merely vague. `reweight` swaps the prior in a moment, with no
# solve, so try many widths.

# %%
widths = np.array([0.6, 1, 3, 10, 100])
swapped = [aq.reweight(results["channel"], aq.Gaussian(0, sd)) for sd in widths]
evidences = [each.evidence["log_evidence"] for each in swapped]
heads = [each.predictions["head"]["wetland"] for each in swapped]

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4))
left.semilogx(widths, evidences, "o-", label="channel")
left.axhline(results["smooth"].evidence["log_evidence"], color="C1", label="smooth, with sd 1")
left.set(xlabel="the prior's sd", ylabel="log evidence")
left.legend()
right.vlines(widths, [row["lower"] for row in heads], [row["upper"] for row in heads])
right.semilogx(widths, [row["mean"] for row in heads], "o")
right.set(xlabel="the prior's sd", ylabel="head under the wetland (m)")
plt.show()

# %% [markdown]
# Each factor of ten in the width costs $\log 10$ for each of the two unknowns, while the answer
# does not move. So:
#
# - Trust the **evidence** when each prior is one that somebody believes, widths included.
# - Trust **leave-one-out** when the priors are vague, or all are wrong, and the aim is to predict
#   heads like those that you have.
# - When neither can tell, **average**. And neither can find a prior that you did not try.
#
# ## Exercises
#
# 1. One number is observed as $y = \theta + $ noise, with $y = 2$ and a noise of sd 1. Under the
#    prior $N(0, s^2)$, find the evidence by hand. Which $s$ makes it largest? Check by `reweight`.
# 2. For the same problem, sample with $s = 0.2$ and try to reweight to $s = 5$. Then sample with
#    `Uniform(-1, 1)`, and try again. Why is each refused?
# 3. The evidence is a mean over the prior, so plain Monte Carlo could estimate it. Try that for the
#    same problem, with $s = 1$ and 1000 draws, as the noise falls from 1 to 0.0001. Why does it
#    fail, and what would many unknowns do?
