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
# # 12. When will the spill arrive?
#
# **Aims.** You will forecast where polluted water goes and when, and see which doubts no water
# level can remove.
#
# A tanker has leaked on a valley's side. Below it lie a river and the town's well. Which will the
# water reach, and when? We *calibrate* a model, which is to fit it to water levels, and then ask it
# about something that nobody has measured.
#
# ## An aquifer with no lid
#
# So far a layer of clay has lain on our aquifers like a lid, and they are called *confined*. This
# one is *unconfined*. Its top is the surface of the water, or *water table*, so the higher the
# water stands, the more ground there is to carry it. Now $\kappa$ is the *conductivity*, which is
# the transmissivity of each metre of wet ground. With the base at $z$,
#
# $$\nabla \cdot \big(\kappa \, (w - z) \nabla w\big) + \text{recharge} = 0.$$
#
# That is not linear in $w$, so each solve is a few steps of Newton's method. The river runs through
# the middle. Each metre of it takes water in proportion to the drop from the head to its own level,
# and the factor is its *conductance*.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.
YEAR = 365.25  # We work in metres and days.

outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
course = [(0, 350), (1000, 250), (2000, 300)]
river = aq.River(line=course, head=[21, 19], conductance=3, name="river")
town = aq.Well(1100, 600, rate=-350, radius=0.3, name="town")
x, y = np.linspace(0, 2000, 21), np.linspace(0, 1200, 13)
bottom = aq.Property((x, y, 5 + 8 * ((y[:, None] - 300) / 900) ** 2 + 0 * x))
site = aq.Site(
    outline,
    [river],
    wells=[town],
    recharge=6e-4,
    bottom=bottom,
    porosity=aq.LogNormal(0.2, factor=1.25),
)
field = aq.KarhunenLoeve(site, 3 if QUICK else 8, lengths=800, variance=0.4, mean=np.log(12))
wells = [(300, 100), (200, 700), (500, 1050), (800, 500), (1100, 950), (1500, 650), (1800, 1050)]
model = aq.Darcy(site, field, wells, nodes=64 if QUICK else 400)
spill = (750, 1000)

truth = np.r_[[0.8, -0.9, 0.7, 0.4, -1.1, 0.3, 0.6, -0.5][: field.dimension], np.log(0.22)]
true = model.solve(truth)
true_years = true.travel_time(spill) / YEAR
ax = plot.flow(true)
ax.plot(*true.path(spill).T, color="red", linewidth=2)
plt.show()
print(f"In truth it reaches the {true.destination(spill)}, after {true_years:.1f} years.")

# %% [markdown]
# The red line is the *path line*. Water moves along it at the speed $\kappa |\nabla w| / n$, where
# the *porosity* $n$ is the share of the ground that is water. Adding up distance over speed gives
# the *travel time*.
#
# ## Before any data
#
# We do not know $\kappa$ or $n$. Each draw from the prior is another valley, with its own path.

# %%
posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(sd=0.1), truth=truth)
draws = posterior.draw_prior(6 if QUICK else 40).theta
before = np.array([model.solve(theta, grid=8).travel_time(spill) for theta in draws]) / YEAR
print(f"The prior allows {before.min():.1f} to {before.max():.1f} years.")

# %% [markdown]
# ## Calibrate, and forecast
#
# Seven water levels are read, each to 10 cm. We sample the posterior, and follow the water in each
# of its draws.

# %%
wanted = aq.Predictions(
    paths={"spill": spill},
    capture=["town"],
    solves=40 if QUICK else 400,
    grid=12 if QUICK else None,
)
size = {"sampler": aq.Mala(warmup=50), "chains": 2, "draws": 80} if QUICK else {"draws": 400}
result = aq.sample(posterior, predictions=wanted, **size)
forecast = result.predictions["travel_time"]["spill"]
chance = result.predictions["capture"]["spill to town"]
print(f"It takes {forecast['lower'] / YEAR:.1f} to {forecast['upper'] / YEAR:.1f} years.")
print(f"It reaches the town's well with probability {chance['mean']:.2f}.", *result.warnings)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
plot.paths(result, ax=left)
plot.field(result, "capture_town", ax=right)
plt.show()

# %% [markdown]
# A well's *capture zone* is the ground from which the water reaches it. A single calibrated model
# would draw that with one sharp line. The map shows how wide that line really is.
#
# ## What the heads cannot tell
#
# The porosity is in no flow equation. So however many heads we read, its posterior is its prior,
# and every travel time is in proportion to it.

# %%
after = result.data["predictions/travel_time"].values.ravel() / YEAR
porosity = result.data["predictions/unknown"].values.ravel()

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4))
bins = np.linspace(0, 1.1 * max(before.max(), after.max()), 25)
left.hist(before, bins, density=True, alpha=0.5, label="prior")
left.hist(after, bins, density=True, alpha=0.7, label="posterior")
left.axvline(true_years, color="black", label="truth")
left.set(xlabel="travel time (years)", ylabel="density")
left.legend()
right.plot(porosity, after, ".", alpha=0.5)
right.set(xlabel="porosity", ylabel="travel time (years)")
plt.show()

# %% [markdown]
# Much of the doubt that is left lies along that slope. To narrow the forecast we need another kind
# of measurement, such as a tracer test, and not more of the same. A model that fits its heads well
# can still forecast poorly, which is what Freyberg (1988) found when he set his class such a task.
#
# ## Exercises
#
# 1. A strip of length $L$ lies on a level base. It has a wall at $x = 0$, a lake of depth $h$ at
#    $x = L$, and the recharge $R$. Show that $w^2 = h^2 + R (L^2 - x^2) / \kappa$, and check it.
# 2. On that strip, all the rain that falls uphill of $x$ passes $x$. Write the travel time from
#    $L / 4$ as an integral, and check it. Why does doubling $\kappa$ change it so little?
# 3. A travel time is the porosity times a number that the heads inform. Let both be log-normal,
#    with the factors 1.25 and 1.5. How far could perfect heads narrow the sd of the log of the
#    time? How far could a perfect porosity?
