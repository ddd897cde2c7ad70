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
# ## 1. Zero variance
#
# With $g = -x$, we have $g' + gs = x^2 - 1$, so what is left is the constant 1. The fit is exact as
# soon as there are enough draws to find its three coefficients. `stein_cf` asks for a few more.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
import stein_cf

QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.
rng = np.random.default_rng(0)
x = rng.standard_normal((10, 1))
square = stein_cf.estimate(x[:, 0] ** 2, x, -x, method="zv")
print(square)

# %% [markdown]
# ## 2. A score of zero
#
# The identity becomes $\int g' = g(1) - g(0)$, which is zero if $g$ vanishes at both ends. So all
# the work is done by the boundary function. Any smooth one with simple zeros there will do.

# %%
x = rng.random((40, 1))
sine = stein_cf.estimate(
    np.exp(x[:, 0]),
    x,
    0 * x,
    bounds=(0, 1),
    method="cf",
    boundary=lambda x: np.sin(np.pi * x[:, 0]),
)
print(sine, f"The exact mean is {np.e - 1:.7f}.", sep="\n")

# %% [markdown]
# ## 3. A density that vanishes at its bound
#
# Here $\pi(0) = 0$, so $g\pi$ vanishes there for any $g$, and the identity holds as it is.

# %%
x = rng.gamma(4, size=(300, 1))
gamma = [stein_cf.estimate(x[:, 0], x, 3 / x - 1, bounds=bounds) for bounds in (None, (0, np.inf))]
print(*gamma, "The exact mean is 4.", sep="\n")

# %% [markdown]
# Both are right. But the score $3/x - 1$ is huge near the bound, and the boundary function $x$
# tames it. With $g = x$, the control variate is $4 - x$, which is exact. Declaring a bound is never
# wrong.
#
# ## 4. Two boundary functions
#
# The product is far better. With two coefficients, the posterior has arms that reach the bounds.

# %%
site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
model = aq.Darcy(site, aq.Fourier(site, dimension=2), nodes=100 if QUICK else 625)
posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=1)
result = aq.sample(posterior, draws=250 if QUICK else 1000, predictions=aq.Predictions(solves=0))
exact = posterior.quadrature(tolerance=0.03 if QUICK else 1e-4).mean

found = {
    boundary: stein_cf.estimate(
        None, result.draws, result.scores, bounds=result.bounds, method="split", boundary=boundary
    )
    for boundary in ("product", "plateau")
}
for boundary, estimate in found.items():
    print(f"With {boundary}:", estimate, sep="\n")
print("Quadrature gives", exact.round(4))

theta = np.linspace(-10, 10, 2001)
inward = np.clip(10 - np.abs(theta), 0.01, 0.99)
deltas = {
    "product": 1 - (theta / 10) ** 2,
    "plateau": 1 / (1 + np.exp(1 / inward - 1 / (1 - inward))),
}
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(*result.draws.reshape(-1, 2).T, ".", markersize=2)
left.plot([-9, 9, 9, -9, -9], [-9, -9, 9, 9, -9], "k:")
left.set(xlim=(-10, 10), ylim=(-10, 10), xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
left.set_title("The draws, and the edge of the plateau")
for boundary, delta in deltas.items():
    right.plot(theta, np.gradient(delta, theta), label=boundary)
right.set(xlabel=r"$\theta$", ylabel=r"slope $\delta'$", title="What the fit must cancel")
right.legend()
plt.show()

# %% [markdown]
# The control variate is $(\delta g)' + \delta g\,s$, which holds the term $\delta' g$. The
# parabola's slope is gentle everywhere. The plateau's is zero, and then rises to a spike within a
# unit of the bound. A smooth $g$ cannot cancel that, so each draw out there adds a large residual
# to the average. The paper's own draws never left the plateau, so its choice did not matter.
