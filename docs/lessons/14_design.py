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
# # 14. Where should the next well go?
#
# **Aims.** You will work out what a measurement is worth before it is made, and use that to choose
# where to drill.
#
# Choosing which data to collect is called *design*. Our five observation wells all lie in the east,
# and we care about the head $f$ under a wetland in the west. The wetland is protected, so we may
# not drill within 400 m of it.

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
town = aq.Well(1200, 700, rate=-900, radius=0.3, name="town")
site = aq.Site(outline, [river], wells=[town], recharge=8e-4, units={"length": "m", "time": "d"})
field = aq.KarhunenLoeve(site, 4 if QUICK else 8, lengths=800, variance=0.3, mean=5.5)
wells = [(1000, 200), (1500, 300), (1850, 600), (1600, 1000), (1550, 950)]
nodes, sigma, wetland = 100 if QUICK else 300, 0.05, (400, 900)
model = aq.Darcy(site, field, wells, nodes=nodes)
truth = np.array([0.5, -0.8, 0.6, 0.3, -0.4, 0.9, -0.2, 0.1])[: field.dimension]
posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(sd=sigma), truth=truth)
wanted = aq.Predictions(
    {"wetland": wetland}, grid=12 if QUICK else 30, solves=200 if QUICK else 1000
)
size = {"sampler": aq.Mala(warmup=60), "chains": 2, "draws": 200} if QUICK else {"draws": 500}
result = aq.sample(posterior, predictions=wanted, **size)
print(f"The wetland's head has the sd {result.predictions['head']['wetland']['sd']:.3f} m.")

# %% [markdown]
# ## Imagine the reading
#
# A new well would read $y = h + \text{noise}$, where $h$ is the head there. We do not know $y$, but
# each draw of the posterior says what it might be. The variance of $f$ then splits in two:
#
# $$\mathrm{Var} f = \mathbb E\,\mathrm{Var}[f \mid y] + \mathrm{Var}\,\mathbb E[f \mid y].$$
#
# The first term is the variance that we expect to be left with. The second is what the reading
# would explain, and is its *data worth*. If $f$ and $h$ are jointly Gaussian, then $\mathbb E[f
# \mid y]$ is a straight line, whose slope is the gain of lesson 10. So
#
# $$\mathbb E\,\mathrm{Var}[f \mid y] = \mathrm{Var} f - \frac{\mathrm{Cov}(f, h)^2}{\mathrm{Var}\,h
# + \sigma^2}.$$
#
# One solve at each draw gives $f$, and $h$ at every place. No posterior has to be sampled again.

# %%
places = {"south-west": (300, 400), "beside the pump": (1150, 650), "north-east": (1900, 1150)}
reader = aq.Darcy(site, field, [wetland, *places.values()], nodes=nodes)
f, *heads = np.transpose([reader(theta) for theta in result.draws.reshape(-1, field.dimension)])

_, axes = plt.subplots(1, 3, figsize=(12, 3.4), sharey=True)
by_hand = []
for ax, name, h in zip(axes, places, heads, strict=True):
    by_hand.append(np.sqrt(f.var() - np.cov(f, h, ddof=0)[0, 1] ** 2 / (h.var() + sigma**2)))
    ax.plot(h, f, ".", markersize=2)
    ax.set(title=f"leaves an sd of {by_hand[-1]:.3f} m", xlabel=f"head {name} (m)")
axes[0].set_ylabel("head under the wetland (m)")
plt.show()

# %% [markdown]
# A place is worth much if its head is uncertain beside the noise, and moves together with ours.
# Being uncertain is not enough, as the place beside the pump shows.
#
# ## A map of worth
#
# `aq.data_worth` does this for every place. It lets the line bend, so that it also holds for a
# posterior that is not Gaussian. And it chooses several places together. Those are seldom the top
# few of the ranking, because neighbours tell much the same.

# %%
everywhere = aq.data_worth(result, "wetland", sd=sigma)
is_allowed = np.hypot(*(everywhere.candidates - wetland).T) > 400
allowed = aq.data_worth(result, "wetland", everywhere.candidates[is_allowed], sd=sigma)
print(allowed, allowed.dropped, sep="\n")

ax = plot.worth(everywhere)
ax.add_patch(plt.Circle(wetland, 400, fill=False, linestyle="--"))
plt.show()

# %% [markdown]
# The last table says how far the sd would grow without each of today's wells. Two of them stand
# side by side, so either could go, but perhaps not both.
#
# ## Drill it
#
# These data are synthetic, so we can drill the best well that is allowed, and sample again.

# %%
best = allowed.candidates[np.argmin(allowed.sd_after)]
larger = aq.Darcy(site, field, [*wells, best], nodes=nodes)
reading = np.random.default_rng(0).normal(larger(truth)[-1], sigma)
noise = aq.GaussianNoise(np.r_[posterior.observed, reading], sigma)
drilled = aq.sample(aq.Posterior(larger, aq.Gaussian(0, 1), noise), predictions=wanted, **size)
real_sd = drilled.predictions["head"]["wetland"]["sd"]
print(f"We expected an sd of {allowed.sd_after.min():.3f} m, and got {real_sd:.3f} m.")

_, ax = plt.subplots(figsize=(6, 3.2))
for name, each in (("before", result), ("after", drilled)):
    ax.hist(each.data["predictions/head"].values.ravel(), 30, density=True, alpha=0.6, label=name)
ax.axvline(reader(truth)[0], color="black", label="truth")
ax.set(xlabel="head under the wetland (m)", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# The two need not agree exactly. The forecast was an average over all the readings that we might
# have got.
#
# ## Exercises
#
# 1. Suppose that we may measure $f$ itself, whose sd is 0.3, with noise of sd 0.1. What sd is left
#    after one reading, and after four?
# 2. Let $f = a + b$, where $a$ and $b$ are independent with the sds 1 and 0.8. Two places read $a$,
#    and a third reads $b$, all with noise of sd 0.1. Rank the three. Which pair is best?
# 3. Let $h$ be standard normal, and let $f = h^2$. What does the straight line say that a reading
#    of $h$ is worth? Find the true worth, for noise of sd 0.5, and check it by fitting a parabola
#    to simulated readings.
