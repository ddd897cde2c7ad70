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
# # Solutions to lesson 2
#
# ## 1. The price of a digit
#
# The error is $\mathrm{sd}/\sqrt n$, so we need $n = (\mathrm{sd} / 0.001)^2$.

# %%
import os

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm, qmc

import aquifer as aq

QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.
outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
river = aq.FixedHead(edges=[0], head=50, name="river")
site = aq.Site(outline, [river], wells=[aq.Well(1200, 700, rate=-900)], recharge=8e-4)
field = aq.KarhunenLoeve(site, dimension=8, lengths=800, variance=0.3, mean=5.5)
model = aq.Darcy(site, field, [(500, 1000)], nodes=100, corrections=0)
rng = np.random.default_rng(0)

points = [norm.ppf(qmc.Sobol(8, seed=rng).random(128)) for _ in range(12 if QUICK else 30)]
heads = np.array([[model(theta)[0] for theta in each] for each in points])
print(f"It takes about {(heads.std() / 0.001) ** 2:,.0f} draws.")

# %% [markdown]
# ## 2. A probability
#
# A probability is the mean of a function that is 1 if the event happens, and 0 if not. That
# function jumps. Even points help most with smooth functions, because only those are nearly
# constant between neighbours.

# %%
gains = {}
for name, values in (("mean", heads), ("probability", heads < 51)):
    gains[name] = values.std() / np.sqrt(128) / values.mean(axis=1).std(ddof=1)
    print(f"The {name} is {values.mean():.3f}, and its error is {gains[name]:.1f} times smaller.")

# %% [markdown]
# ## 3. The best numbers of draws
#
# With Lagrange's multiplier $\lambda$, we need $C_l = \lambda V_l / n_l^2$. So $n_l = \sqrt{\lambda
# V_l / C_l}$, and the constraint gives $\sqrt\lambda = \varepsilon^{-2}\sum_k\sqrt{V_k C_k}$.
#
# With different draws, a difference has twice the variance of the forecast itself. Every level then
# needs many draws, and the method costs more than the finest solver alone would.

# %%
variances, costs, target = np.array([0.5, 1e-2, 1e-3]), np.array([1, 5, 20]), 0.01
by_formula = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / target**2
reaches = {"type": "eq", "fun": lambda logs: np.log(variances @ np.exp(-logs) / target**2)}
found = minimize(
    lambda logs: np.log(costs @ np.exp(logs)), [8, 6, 4], constraints=reaches, tol=1e-12
)
by_search = np.exp(found.x)
print(by_formula.round(), by_search.round())
