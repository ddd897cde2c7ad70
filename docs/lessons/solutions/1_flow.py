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

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

square = [(0, 0), (1, 0), (1, 1), (0, 1)]
ends = [aq.FixedHead(edges=[0], head=0, name="bottom"), aq.FixedHead(edges=[2], head=1)]
layers = aq.Site(square, ends)
layered = aq.Darcy(layers, aq.Fourier(layers, dimension=2))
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
site = aq.Site(square, [aq.FixedHead(edges=[0, 2], head=[0, 1])])
field = aq.Fourier(site, dimension=4)
heads = aq.Darcy(site, field, nodes=4900)(steep)
rough = aq.Darcy(site, field, solver="probabilistic").solve(steep)
covered = np.mean(np.abs(rough.heads - heads) < 2 * np.sqrt(np.diag(rough.covariance)))
print(f"Two sds cover {covered:.0%} of the errors.", *rough.warnings, sep="\n")

# %% [markdown]
# They cover far too few. The Gaussian process expects a head that is equally smooth everywhere, and
# this one has sharp fronts. An error model is only as good as its prior. The warning comes from a
# plainer check, which is to solve again on more nodes.
