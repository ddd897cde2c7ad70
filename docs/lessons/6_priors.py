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
# # 6. Priors matter
#
# Lesson 2 showed that heads identify only a few directions. The prior fills in the rest, so it is
# part of the answer. Here is a site, in metres and days: a river to the south, rain, and a pumped
# well. We want the head under a wetland, where there is no observation well.

# %%
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np

import aquifer
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

site = {
    "domain.outline": [[0, 0], [2000, 0], [2000, 900], [1300, 1400], [0, 1200]],
    "boundary": [{"name": "river", "edges": [0], "head": [51, 50]}],
    "sources": {"recharge": 8e-4, "wells": [{"name": "pump", "x": 1400, "y": 700, "rate": -900}]},
    "field.mean": 5.0,  # So kappa, a transmissivity, is about 150 m2/day.
    "observations.noise": 0.05,
    "predictions.points": [{"name": "wetland", "x": 250, "y": 1100}],
    "solver.nodes": 150 if QUICK else 500,
}
if QUICK:
    site |= {
        "sampler.chains": 2,
        "sampler.warmup": 60,
        "predictions.grid": 15,
        "predictions.solves": 100,
    }
site["sampler.draws"] = 150 if QUICK else 1000

# %% [markdown]
# ## Write your own
#
# A prior has two parts: a *basis*, from $\theta$ to the field, and a *density* for $\theta$.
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


priors = {
    "lenses": {"field.basis": lenses, "prior.kind": mostly_absent},
    "Gaussian field": {
        "field.basis": "karhunen-loeve",
        "field.dimension": 8,
        "field.lengths": 600,
    },
    "too smooth": {"field.basis": "karhunen-loeve", "field.dimension": 3, "field.lengths": 3000},
}

# %% [markdown]
# We make data from one clay lens and one of gravel, and save them as field data would come. The
# star marks the wetland.

# %%
wells = np.random.default_rng(4).uniform([450, 100], [1900, 900], (15, 2))
made = {
    "field.basis": lenses,
    "observations.points": wells,
    "observations.truth": [-2, 0, 0, 0, 0, 1.5],
}
world = aquifer.load(overrides=site | made)
true = aquifer.load(overrides=site | made | {"observations.points": [[250, 1100]]}).solve()

with TemporaryDirectory() as folder:
    file = Path(folder, "heads.csv")
    np.savetxt(file, np.c_[world.points, world.observed], delimiter=",", header="x,y,head")
    experiments = {
        name: aquifer.load(overrides=site | prior | {"observations.file": file})
        for name, prior in priors.items()
    }

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
plot.field(true, ax=left).set_title("The true field")
plot.flow(world.solve(), ax=right).plot(250, 1100, "w*", markersize=14, mec="black")
plt.show()

# %% [markdown]
# ## Look before you sample
#
# Draw from each prior. Would a geologist believe those fields? Do their heads span the data?

# %%
_, axes = plt.subplots(2, 3, figsize=(14, 6))
for (top, bottom), (name, experiment) in zip(axes.T, experiments.items(), strict=True):
    drawn = experiment.draw_prior(20 if QUICK else 200)
    plot.field(drawn, ax=top).set_title(f"One draw: {name}")
    plot.prior_heads(drawn, ax=bottom)
plt.show()

# %% [markdown]
# All three span the data, well by well. Now invert.

# %%
results = {name: experiment.run() for name, experiment in experiments.items()}

_, axes = plt.subplots(2, 3, figsize=(14, 6))
scales = [true.maps["log_kappa"]], [each.data["maps/log_kappa_sd"] for each in results.values()]
for (top, bottom), (name, result) in zip(axes.T, results.items(), strict=True):
    plot.field(result, like=scales[0], ax=top).set_title(f"Mean: {name}")
    plot.field(result, "log_kappa_sd", like=scales[1], ax=bottom)
plt.show()

wetland = {name: result.predictions["head"]["wetland"] for name, result in results.items()}
_, ax = plt.subplots(figsize=(7, 2.4))
for name, row in wetland.items():
    ax.plot([row["lower"], row["mean"], row["upper"]], [name] * 3, "|-", color="C0", markersize=12)
ax.axvline(true.heads[0], color="C1", linestyle="--", label="truth")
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
#    Gaussian prior about 0, and then a Student's t with the same sd, 0.3. Let the truth be 3, and
#    the noise 0.04. Which gives way to the data?
# 2. At this site, treat `field.mean` as unknown, `{"mean": 5, "sd": 1}`, and the recharge too. Use
#    `laplace()` to find how well the mean is known, with the pump on and with it off. Explain.
