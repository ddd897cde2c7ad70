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
# which is why heads say so little about them in lesson 4.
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

# %% [markdown]
# ## 3. The order of a stencil
#
# The weights are exact for the terms of Taylor's series up to the degree $m$. The next term has the
# size $h^{m+1}$ at the spacing $h$, and the weights have the size $h^{-2}$. So the error falls as
# $h^{m-1}$.


# %%
def stencil_error(points, degree):
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    polynomials = np.array([np.prod(points**power, axis=1) for power in powers])
    splines = np.linalg.norm(points[:, None] - points, axis=-1) ** 5
    system = np.block([[splines, polynomials.T], [polynomials, np.zeros((len(powers),) * 2)]])
    exact = [2 if power in [(2, 0), (0, 2)] else 0 for power in powers]
    weights = np.linalg.solve(system, np.r_[25 * np.linalg.norm(points, axis=1) ** 3, exact])
    return abs(weights[: len(points)] @ np.exp(points @ [1, 2]) - 5)


ticks = np.array([-1.5, -0.7, 0, 1, 2.4])  # A symmetric stencil would gain an order by luck.
points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
orders = [
    np.log2(stencil_error(0.02 * points, m) / stencil_error(0.01 * points, m)) for m in (2, 4)
]
print("The orders are", np.round(orders, 1))
