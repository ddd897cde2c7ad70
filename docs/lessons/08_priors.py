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
# # 8. Priors matter
#
# **Aims.** You will write a prior of your own, look at what it implies, and see how far the answer
# depends on it.
#
# Lesson 4 showed that heads identify only a few directions. The prior fills in the rest, so it is
# part of the answer. Here is a site, in metres and days: a river to the south, rain, and a pumped
# well. We want the head under a wetland, where there is no observation well.

# %%
import os

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

outline = [(0, 0), (2000, 0), (2000, 900), (1300, 1400), (0, 1200)]
river = aq.FixedHead(edges=[0], head=[51, 50], name="river")
site = aq.Site(outline, [river], wells=[aq.Well(1400, 700, rate=-900)], recharge=8e-4)

wetland = (250, 1100)
wells = {
    "x": [1820, 1870, 1330, 1610, 1710, 1760, 1070, 1880, 1860, 710, 1470, 1410, 1170, 1180, 960],
    "y": [510, 160, 400, 240, 540, 480, 730, 400, 840, 590, 850, 210, 490, 870, 280],
}
nodes = 100 if QUICK else 300

# %% [markdown]
# ## Write your own
#
# A prior has two parts: a *field*, from $\theta$ to $\log\kappa$, and a *distribution* of $\theta$.
# Suppose that a geologist expects lenses of gravel or clay at six places, but few of them to be
# there. Each is a plain function. The density is written with `autograd.numpy`, which supplies the
# score.

# %%
centres = np.array([[x, y] for y in (350, 900) for x in (400, 1000, 1600)])


def lenses(points):
    return np.exp(-np.sum((points[:, None] - centres) ** 2, axis=-1) / (2 * 250**2))


def mostly_absent(theta):
    """Like Laplace's density, but rounded at zero."""
    return -anp.sum(anp.sqrt(theta**2 + 0.1**2)) / 0.7


# With a mean of 5, kappa, a transmissivity, is about 150 m2/day.
lens_field = aq.Field(site, lenses, mean=5)
priors = {
    "lenses": (lens_field, aq.Density(mostly_absent)),
    "Gaussian field": (aq.KarhunenLoeve(site, 8, lengths=600, mean=5), aq.Gaussian(0, 1)),
    "too smooth": (aq.KarhunenLoeve(site, 3, lengths=3000, mean=5), aq.Gaussian(0, 1)),
}

# %% [markdown]
# We make data from one clay lens and one of gravel, and add noise. The star marks the wetland.

# %%
true = aq.Darcy(site, lens_field, wells, nodes=4 * nodes).solve([-2, 0, 0, 0, 0, 1.5])
observed = true.heads + np.random.default_rng(4).normal(0, 0.03, len(true.heads))
noise = aq.GaussianNoise(observed, sd=0.03)

posteriors = {
    name: aq.Posterior(aq.Darcy(site, field, wells, nodes=nodes), prior, noise)
    for name, (field, prior) in priors.items()
}

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
plot.field(true, ax=left).set_title("The true field")
plot.flow(true, ax=right).plot(*wetland, "w*", markersize=14, mec="black")
plt.show()

# %% [markdown]
# ## Look before you sample
#
# Draw from each prior, and solve: that is the *prior predictive*.
# Would a geologist believe those fields? Do their heads span the data?

# %%
_, axes = plt.subplots(2, 3, figsize=(14, 6))
for (top, bottom), (name, posterior) in zip(axes.T, posteriors.items(), strict=True):
    drawn = posterior.draw_prior(20 if QUICK else 200)
    plot.field(drawn, ax=top).set_title(f"One draw: {name}")
    plot.prior_heads(drawn, ax=bottom)
plt.show()

# %% [markdown]
# All three span the data, well by well. Now we sample each posterior. A *credible interval* is a
# range that holds a quantity with a stated posterior probability, here 90%.

# %%
wanted = aq.Predictions(
    {"wetland": wetland}, grid=12 if QUICK else None, solves=100 if QUICK else 400
)
options = {"sampler": aq.Mala(warmup=40), "chains": 2, "draws": 80} if QUICK else {"draws": 600}
results = {
    name: aq.sample(each, predictions=wanted, **options) for name, each in posteriors.items()
}

_, axes = plt.subplots(2, 3, figsize=(14, 6))
sds = [each.data["maps/log_kappa_sd"] for each in results.values()]
for (top, bottom), (name, result) in zip(axes.T, results.items(), strict=True):
    plot.field(result, like=[true.maps["log_kappa"]], ax=top).set_title(f"Mean: {name}")
    plot.field(result, "log_kappa_sd", like=sds, ax=bottom)
plt.show()

predicted = {name: result.predictions["head"]["wetland"] for name, result in results.items()}
_, ax = plt.subplots(figsize=(7, 2.4))
for name, row in predicted.items():
    ax.plot([row["lower"], row["mean"], row["upper"]], [name] * 3, "|-", color="C0", markersize=12)
ax.axvline(true.head(wetland), color="C1", linestyle="--", label="truth")
ax.set(xlabel="head under the wetland, with its 90% interval (m)", ylabel="prior", ylim=(-0.5, 2.5))
ax.legend()
plt.show()
for name, result in results.items():
    print(f"{name}:", *(result.warnings or ["no warnings"]), sep="\n  ")

# %% [markdown]
# The lenses happen to be the true form, and recover the field best. Both they and the Gaussian
# field admit that they know little of the north-west, where there are no wells. The smooth prior is
# the most certain, and wrong: **a narrow posterior is not a correct one**. Its only sign of trouble
# is that it cannot fit the data, and the run says so.
#
# ## Exercises
#
# 1. A prior can be wrong and still fit. On the reference problem with d = 1, give $\theta_1$ a
#    Gaussian prior about 0, and then a *Student's t*, which has heavy tails, with the same sd, 0.3.
#    Let the truth be 3, and the noise 0.04. Which gives way to the data?
# 2. At this site, give the field's `mean` the prior `Gaussian(5, 1)`, and the recharge a prior too.
#    Use `laplace()` to find how well the mean is known, with the pump on and off. Explain.
# 3. A field keeps only some modes, and so loses part of its variance. Plot `variance_kept` against
#    their number, for the lengths 200 m and 800 m. How does the number that keeps 80% grow as the
#    length falls, and why?
