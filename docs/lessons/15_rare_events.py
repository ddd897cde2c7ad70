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
# # 15. Risks, however small
#
# **Aims.** You will turn a posterior into a decision on how much to pump. You will then estimate a
# probability that is far too small to count.
#
# The site is that of lesson 14. The town wants more water, and the wetland dies if the head under
# it falls below a *threshold*. The probability of that is the *risk*.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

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
today = result.predictions["head"]["wetland"]
threshold = today["mean"] - 2.6 * today["sd"]
print(
    f"The head is {today['mean']:.2f} m, with the sd {today['sd']:.2f} m. It must stay above "
    f"{threshold:.2f} m."
)

# %% [markdown]
# ## What if we pump more?
#
# More pumping does not change the ground, so the posterior still holds. We only solve again at its
# draws, with the new rate. That is a *scenario*. At each draw there is one rate at which the head
# just reaches the threshold. The *safe yield* for a risk of 10% is the rate that a tenth of those
# lie below.

# %%
safe = aq.safe_yield(result, "town", below={"wetland": threshold}, risk=0.1)
print(safe)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
plot.risk(safe, ax=left)
plot.field(safe, "drawdown", ax=right)
plt.show()

# %% [markdown]
# A model with no error bars would allow the rate at which the curve passes 50%. The gap between the
# two rates is the price of our ignorance, and new data can buy some of it back.
#
# ## Too rare to count
#
# What is today's risk? A count of $n$ draws has the relative error $1/\sqrt{np}$. So to get $p =
# 10^{-5}$ to a tenth, we should need ten million solves.
#
# Importance sampling draws from another density $q$, under which the event is common. It then gives
# each draw the weight $\pi/q$. Take a standard normal, and the event $x > 4.26$. If we shift every
# draw by $\delta$, then $q(x) = \pi(x - \delta)$, and
#
# $$p = \mathbb E\Big[\mathbf 1\{x + \delta > 4.26\}\,\frac{\pi(x + \delta)}{\pi(x)}\Big].$$
#
# Any constant in $\pi$ cancels, so this works for a posterior too.

# %%
rng, edge = np.random.default_rng(0), norm.isf(1e-5)
x = rng.standard_normal(2000)
shifts = np.linspace(2, 7, 21)
weights = np.array([(x + delta > edge) * norm.pdf(x + delta) / norm.pdf(x) for delta in shifts])
shifted, errors = weights.mean(axis=1), weights.std(axis=1) / np.sqrt(len(x))

_, ax = plt.subplots(figsize=(6, 3.4))
ax.errorbar(shifts, shifted, 2 * errors, fmt="o")
ax.axhline(1e-5, color="black", linewidth=0.8)
ax.set(xlabel="shift", ylabel="estimate, ± 2 standard errors", ylim=(0, 2e-5))
plt.show()

# %% [markdown]
# The best shift takes the draws to the edge of the event, and gives 5% from 2000 of them. Too long
# a shift leaves a few draws with all the weight.
#
# ## One step at a time
#
# A shift needs to know the way. *Subset simulation* (Au and Beck, 2001) finds it. We keep the tenth
# of the draws that come nearest to the event, and grow new draws from them by MCMC, with the rule
# that none may fall back. Each round multiplies the probability by a tenth.


# %%
def subset_simulation(excess, dimension, count=1000, h=0.5):
    """Return the chance that the excess is positive, for normal draws, and each round."""
    x = rng.standard_normal((count, dimension))
    rounds = [excess(x)]
    while (level := np.quantile(rounds[-1], 0.9)) < 0:
        chain = [x[np.argsort(rounds[-1])[-count // 10 :]]]
        for _ in range(9):  # This is pCN, which keeps the normal density as it is.
            proposal = np.sqrt(1 - h**2) * chain[-1] + h * rng.standard_normal(chain[-1].shape)
            chain.append(np.where(excess(proposal)[:, None] > level, proposal, chain[-1]))
        x = np.vstack(chain)
        rounds.append(excess(x))
    return 0.1 ** (len(rounds) - 1) * np.mean(rounds[-1] > 0), rounds


by_subsets, rounds = subset_simulation(lambda x: x.sum(axis=1) / np.sqrt(50) - edge, dimension=50)
_, ax = plt.subplots(figsize=(7, 3.2))
for each in rounds:
    ax.hist(each, np.linspace(-7, 1.5, 86), alpha=0.6)
ax.axvline(0, color="black")
ax.set(xlabel="excess over the threshold", ylabel="draws", title=f"p = {by_subsets:.1e}")
plt.show()

# %% [markdown]
# `aquifer` counts if it can. If not, it tries a shift, and turns to subset simulation if the
# weights are too uneven.

# %%
asked = aq.Predictions(
    {"wetland": wetland},
    below={"wetland": threshold},
    grid=8,
    rare_solves=3000 if QUICK else 20_000,
)
risk = aq.scenario(result, predictions=asked).predictions["probability"]["wetland"]
print(
    f"Today's risk is {risk['mean']:.1e} ± {risk['stderr']:.0e}, from {risk['rare_solves']:.0f} "
    "solves."
)
print(f"A Gaussian with the same mean and sd would give {norm.cdf(-2.6):.1e}.")

# %% [markdown]
# So far out, the Gaussian is no guide. And nor is the model beyond doubt: a risk of one in a
# million holds only if the prior's tails, and the model itself, are right to that degree.
#
# ## Exercises
#
# 1. None of 1000 independent draws is in an event. Which probabilities would make that less likely
#    than 5%? Why is "0 ± 0" a wrong answer?
# 2. For the shift $\delta = c$ to the event $x > c$, show that the weights have the mean square
#    $e^{c^2} P(x > 2c)$. How many draws give $10^{-5}$, and $10^{-10}$, to a tenth?
# 3. Let the event be $|x| > 4.42$, whose probability is $10^{-5}$. What does one shift give, and
#    what does its standard error say? Mend it.
