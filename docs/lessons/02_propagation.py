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
# # 2. From uncertain ground to an uncertain forecast
#
# **Aims.** You will turn what is unknown about the ground into an error bar on a forecast. You will
# do it in three ways, each cheaper than the last.
#
# ## Random numbers, and random fields
#
# We never know $\theta$. So we treat it as random, with a *density* $p(\theta)$, whose integral
# over any set is the probability of that set. A *draw* is one random value of it. The *mean* of a
# function is $\mathbb E f = \int f p \, d\theta$. Its *variance* is $\mathbb E (f - \mathbb E
# f)^2$, and the root of that is its sd. The *covariance* of two functions is the mean product of
# their departures from their means. The *Gaussian* or *normal* density is proportional to
# $e^{-\theta^2/2}$, if its mean is 0 and its sd is 1.
#
# What we believe of $\theta$ before we have any data is the *prior*. Ours makes each coefficient an
# independent normal number. The waves that they multiply are the *Karhunen-Loève modes*. Those are
# the few shapes that best imitate ground which varies at random over a given length.
#
# Our site is in metres and days. A river holds the head at 50 m along the south. Rain seeps down to
# the aquifer, which is called *recharge*, and a well pumps 900 m³ a day. For a whole layer,
# $\kappa$ is called the *transmissivity*. We want the head under a wetland.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm, qmc

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
river = aq.FixedHead(edges=[0], head=50, name="river")
site = aq.Site(outline, [river], wells=[aq.Well(1200, 700, rate=-900)], recharge=8e-4)
field = aq.KarhunenLoeve(site, dimension=8, lengths=800, variance=0.3, mean=5.5)
wetland = (500, 1000)
rng = np.random.default_rng(0)


def forecast_on(nodes):
    """Return the function from rows of theta to the head under the wetland."""
    model = aq.Darcy(site, field, [wetland], nodes=nodes, corrections=0)
    return lambda thetas: np.array([model(theta)[0] for theta in thetas])


forecast = forecast_on(200)
heads = forecast(rng.standard_normal((1000, 8)))

_, (*maps, right) = plt.subplots(1, 3, figsize=(14, 3.6))
for ax in maps:
    drawn = aq.Darcy(site, field, nodes=200).solve(rng.standard_normal(8))
    plot.field(drawn, "transmissivity", ax=ax).set_title("One draw of the ground")
right.hist(heads, 40)
right.set(xlabel="head under the wetland (m)", ylabel="draws")
plt.show()
print(f"The mean is {heads.mean():.3f} ± {heads.std() / np.sqrt(1000):.3f} m.")
print(f"The typical ground, theta = 0, gives {forecast([np.zeros(8)])[0]:.3f} m.")

# %% [markdown]
# The average over draws is the *Monte Carlo* estimate of the mean. The variances of independent
# numbers add, so the average of $n$ has the sd $\mathrm{sd}(f)/\sqrt n$. That is its *standard
# error*, which we write after ±. Notice that the mean forecast is not the forecast for the mean
# ground.
#
# ## Draws that avoid each other
#
# Random draws clump, and leave holes. *Quasi-Monte Carlo* uses points that fill the unit cube
# evenly, such as Sobol's. The inverse of the normal distribution function then turns each
# coordinate into a normal one. We scramble the points at random, so that the scatter between
# repeats still shows the error.

# %%
sizes, repeats = 2 ** np.arange(3, 7 if QUICK else 9), 6 if QUICK else 12
errors = {"Monte Carlo": heads.std() / np.sqrt(sizes)}
values = [forecast(norm.ppf(qmc.Sobol(8, seed=rng).random(sizes[-1]))) for _ in range(repeats)]
errors["quasi-Monte Carlo"] = [np.std([v[:n].mean() for v in values], ddof=1) for n in sizes]

_, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6))
left.plot(*rng.random((2, 128)), ".")
middle.plot(*qmc.Sobol(2, seed=rng).random(128).T, ".")
for ax, title in ((left, "128 random points"), (middle, "128 of Sobol's points")):
    ax.set(title=title, xlabel="first coordinate", ylabel="second coordinate", aspect=1)
for name, each in errors.items():
    slope = np.polyfit(np.log(sizes), np.log(each), 1)[0]
    right.loglog(sizes, each, "o-", label=f"{name}: slope {slope:.2f}")
right.set(xlabel="solves", ylabel="standard error (m)")
right.legend()
plt.show()

# %% [markdown]
# ## Most of the work on a coarse solver
#
# So far we have used 200 nodes, and so have found the mean of a slightly wrong forecast. An error
# that more draws do not cure is a *bias*. More nodes would cure it, at a price. *Multilevel Monte
# Carlo* (Giles, 2008) pays little of that price. Let $f_0, \dots, f_L$ be the forecast on more and
# more nodes. Then
#
# $$\mathbb E f_L = \mathbb E f_0 + \sum_{l=1}^L \mathbb E\,[f_l - f_{l-1}].$$
#
# We estimate each term from its own draws, and solve both levels of a difference for the same
# $\theta$. A difference then varies very little, so a few draws are enough for it. If a term has
# the variance $V_l$ and the cost $C_l$, the cheapest way to the error $\varepsilon$ gives it
#
# $$n_l = \varepsilon^{-2} \sqrt{V_l / C_l} \; \sum_k \sqrt{V_k C_k}$$
#
# draws. We take the cost of a solve to be its number of nodes.

# %%
nodes = np.array([100, 400, 1600] if QUICK else [100, 400, 1600, 6400])
levels = [forecast_on(count) for count in nodes]


def term(level, count):
    thetas = rng.standard_normal((count, 8))
    return levels[level](thetas) - (levels[level - 1](thetas) if level else 0)


variances = np.array([term(level, 100 if level == 0 else 20).var() for level in range(len(nodes))])
costs = nodes + np.r_[0, nodes[:-1]]
target = 0.03 if QUICK else 0.01
counts = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / target**2
terms = [term(level, max(int(count), 4)) for level, count in enumerate(counts)]
mean = sum(each.mean() for each in terms)
stderr = np.sqrt(sum(each.var() / len(each) for each in terms))
saving = nodes[-1] * heads.var() / stderr**2 / (costs @ [len(each) for each in terms])
print(f"The mean is {mean:.3f} ± {stderr:.3f} m, for 1/{saving:.0f} of the finest solver's work.")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4))
left.loglog(nodes, variances, "o-")
left.set(xlabel="nodes", ylabel="variance of the term (m²)")
right.loglog(nodes, [len(each) for each in terms], "o-")
right.set(xlabel="nodes", ylabel="draws")
plt.show()

# %% [markdown]
# Nearly all the draws are on the coarsest level, and yet the answer has only the finest level's
# bias.
#
# ## Exercises
#
# 1. How many random draws would give the mean head to 1 mm? Work it out from their sd.
# 2. Estimate the probability that the head is below 51 m, in the first two ways. Why does
#    quasi-Monte Carlo gain less for that than for the mean?
# 3. Derive the formula for $n_l$, by minimising $\sum n_l C_l$ while $\sum V_l / n_l =
#    \varepsilon^2$. Check it with `scipy.optimize`. What becomes of the saving if the two levels of
#    a difference get different draws?
