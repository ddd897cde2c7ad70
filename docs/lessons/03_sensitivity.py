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
# # 3. Which unknown matters most?
#
# **Aims.** You will divide a forecast's variance among its causes. You will also see why slopes are
# not enough for that.
#
# The site is that of lesson 2. But now we are also unsure of the recharge, of the river's level,
# and of the typical transmissivity. Each of them becomes a further entry of $\theta$. A number is
# *log-normal* if its logarithm is normal, which suits one that must be positive.
#
# ## Slopes
#
# The simplest measure is the slope of the forecast $f$ in each unknown, times that unknown's sd.
# The matrix of a model's slopes is its *Jacobian*. If $f$ were linear, the squares of these
# products would add up to its variance.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
river = aq.FixedHead(edges=[0], head=aq.Gaussian(50, 0.3), name="river")
well = aq.Well(1200, 700, rate=-900)
site = aq.Site(outline, [river], wells=[well], recharge=aq.LogNormal(6e-4, factor=1.4))
field = aq.KarhunenLoeve(site, 6, lengths=800, variance=0.15, mean=aq.Gaussian(5.5, 0.5))
model = aq.Darcy(site, field, [(1200, 1000)], nodes=100 if QUICK else 200, corrections=0)
print(model.names)

centre = np.r_[np.zeros(6), 5.5, np.log(6e-4), 50]
sds = np.r_[np.ones(6), 0.5, np.log(1.4), 0.3]
groups = {"pattern": [0, 1, 2, 3, 4, 5], "typical kappa": [6], "recharge": [7], "river": [8]}

squares = (model.jacobian(centre)[0] * sds) ** 2
by_slopes = [squares[entries].sum() / squares.sum() for entries in groups.values()]

rng, count = np.random.default_rng(0), 300 if QUICK else 2000
a, b = centre + sds * rng.standard_normal((2, count, 9))


def f(thetas):
    return np.array([model(theta)[0] for theta in thetas])


at_a, at_b = f(a), f(b)
_, axes = plt.subplots(1, 3, figsize=(12, 3.3), sharey=True)
for ax, entry in zip(axes, (6, 7, 8), strict=True):
    ax.plot(a[:, entry], at_a, ".", markersize=2)
    ax.set(xlabel=model.names[entry], ylabel="head (m)", ylim=np.quantile(at_a, [0.002, 0.998]))
plt.show()

# %% [markdown]
# The first cloud is a funnel. In tight ground the head may be very high or very low, as the rain or
# the pump wins. In open ground it stays near the river's. So the transmissivity matters much, but
# mostly together with the recharge. That is an *interaction*, and no slope at one point can show
# it.
#
# ## Shares of the variance
#
# Suppose that we were told the values of a group $g$ of the unknowns. Our forecast would become
# $\mathbb E[f \mid \theta_g]$, the mean over all the rest. The variance of that, as a share of the
# whole, is the group's *first-order index*. It is the share that we should expect to be rid of. The
# *total index* is the share that would remain if we were told all the others. Both are called
# *Sobol's indices*:
#
# $$S_g = \frac{\mathrm{Var}\,\mathbb E[f \mid \theta_g]}{\mathrm{Var} f}, \qquad
#   T_g = \frac{\mathbb E\,\mathrm{Var}[f \mid \text{the rest}]}{\mathrm{Var} f}.$$
#
# They seem to need a loop within a loop. But take two independent draws $A$ and $B$, and let $C$ be
# $A$ with the group's values taken from $B$. Then $C$ and $B$ share only the group, so the
# covariance of $f(C)$ and $f(B)$ is the numerator of $S_g$. And $C$ and $A$ differ only in the
# group, so half the mean of $(f(C) - f(A))^2$ is the numerator of $T_g$.

# %%
first, total = [], []
for entries in groups.values():
    c = a.copy()
    c[:, entries] = b[:, entries]
    change = f(c) - at_a
    first.append(np.mean((at_b - at_b.mean()) * change) / at_a.var())
    total.append(np.mean(change**2) / 2 / at_a.var())

_, ax = plt.subplots(figsize=(7, 3.4))
bars = {"by slopes": by_slopes, "first order": first, "total": total}
for number, (name, shares) in enumerate(bars.items()):
    ax.bar(np.arange(4) + 0.27 * (number - 1), shares, 0.27, label=name)
ax.set_xticks(range(4), groups)
ax.set(xlabel="group of unknowns", ylabel="share of the variance")
ax.legend()
plt.show()

# %% [markdown]
# The totals add up to more than 1, because an interaction counts for each group that takes part in
# it. A group whose total is near 0 may safely be fixed at any plausible value.
#
# `aq.sobol` does the same for any prior and any function, and gives standard errors.

# %%
names = {name: [f"theta_{entry + 1}" for entry in entries] for name, entries in groups.items()}
prior = aq.Gaussian(centre, sds)
found = aq.sobol(prior, lambda theta: model(theta)[0], groups=names, solves=6 * count)
print(found)
plot.indices(found)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Let $f = \theta_1 + 2\theta_2$, where both are standard normal. Find both kinds of index by
#    hand, and check them.
# 2. Do the same for $f = \theta_1\theta_2$. What do the slopes at 0 say?
# 3. Ishigami's function is $\sin\theta_1 + 7\sin^2\theta_2 + 0.1\,\theta_3^4\sin\theta_1$, where
#    each unknown is uniform from $-\pi$ to $\pi$. Show that $\theta_3$ has the first-order index 0.
#    Find its total index in closed form, and check it.
