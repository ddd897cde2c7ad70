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
# # Solutions to lesson 1
#
# ## 1. The average that the flow feels
#
# The flux $q = \kappa\,dw/dy$ is the same in every layer, and the head rises by 1 in all. So
# $q = 1/\int_0^1\kappa^{-1}$: the harmonic mean. For $\log\kappa = \theta\cos 2\pi y$, that
# integral is the Bessel function $I_0(\theta)$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import i0

import aquifer

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

boundary = [{"name": "bottom", "edges": [0], "head": 0}, {"edges": [2], "head": 1}]
layered = aquifer.load(overrides={"boundary": boundary})
theta = np.arange(5.0)
discharges = [layered.solve([0, each]).discharges["bottom"] for each in theta]

_, ax = plt.subplots()
fine = np.linspace(0, 4)
ax.semilogy(fine, 1 / i0(fine), label="harmonic mean")
ax.semilogy(fine, i0(fine), "--", label="arithmetic mean")
ax.semilogy(theta, discharges, "ko", label="solver")
ax.set(xlabel=r"$\theta_2$", ylabel="discharge")
ax.legend()
plt.show()

# %% [markdown]
# The tightest layer rules. Making the permeable ones still more permeable changes almost nothing,
# which is why heads say so little about them in lesson 2.
#
# ## 2. A steep field

# %%
steep = [-8, 6, 7, -9]
heads = aquifer.load(overrides={"field.dimension": 4, "solver.nodes": 4900}).heads(steep)
rough = aquifer.load(overrides={"field.dimension": 4, "solver.kind": "probabilistic"}).solve(steep)
covered = np.mean(np.abs(rough.heads - heads) < 2 * np.sqrt(np.diag(rough.covariance)))
print(f"Two sds cover {covered:.0%} of the errors.", *rough.warnings, sep="\n")

# %% [markdown]
# They cover far too few. The Gaussian process expects a head that is equally smooth everywhere, and
# this one has sharp fronts. An error model is only as good as its prior. The warning comes from a
# plainer check, which is to solve again on more nodes.
