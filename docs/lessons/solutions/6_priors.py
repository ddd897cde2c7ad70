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
# # Solutions to lesson 6
#
# ## 1. When the prior and the data disagree

# %%
import matplotlib.pyplot as plt
import numpy as np

import aquifer

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

data = {"field.dimension": 1, "solver.nodes": 400, "observations": {"truth": 3, "noise": 0.04}}
priors = {
    "flat": {"kind": "uniform"},
    "Gaussian": {"kind": "gaussian", "sd": 0.3},
    "Student's t": {"kind": "student-t", "sd": 0.3, "degrees": 3},
}
theta, means = np.linspace(-1, 7, 161), {}
_, ax = plt.subplots()
for name, prior in priors.items():
    experiment = aquifer.load(overrides={**data, "prior": prior})
    density = np.exp([experiment.log_density([each]) for each in theta])
    density /= np.trapezoid(density, theta)
    means[name] = np.trapezoid(theta * density, theta)
    ax.plot(theta, density, label=name)
ax.axvline(3, color="black", linewidth=0.8, label="truth")
ax.set(xlabel=r"$\theta_1$", ylabel="posterior density")
ax.legend()
plt.show()

# %% [markdown]
# The Gaussian's pull grows with distance, so the posterior is a compromise that neither the prior
# nor the data believe. The t's pull fades, and the data prevail. If you are unsure of a prior's
# scale, give it heavy tails.
#
# ## 2. What a pumping test is for

# %%
site = {
    "domain.outline": [[0, 0], [2000, 0], [2000, 900], [1300, 1400], [0, 1200]],
    "boundary": [{"name": "river", "edges": [0], "head": [51, 50]}],
    "sources.recharge": {"median": 8e-4, "factor": 3},
    "field": {"basis": "karhunen-loeve", "dimension": 3, "mean": {"mean": 5, "sd": 1}},
    "observations": {"noise": 0.05, "truth": 0},
    "solver.nodes": 200,
}
sds = {}
for rate in (-900, 0):
    experiment = aquifer.load(
        overrides={**site, "sources.wells": [{"x": 1400, "y": 700, "rate": rate}]}
    )
    sds[rate] = experiment.laplace(workers=1).sd[experiment.names.index("mean_log_kappa")]
    print(f"Pumping {-rate} m3/day, the mean of log kappa is known to ± {sds[rate]:.2f}.")

# %% [markdown]
# With the pump off, doubling both $\kappa$ and the recharge leaves every head as it was. The data
# fix only their ratio, and the rest is prior. A known pumping rate sets the scale.
