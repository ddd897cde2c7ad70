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
# # Solutions to lesson 4
#
# ## 1. Less noise

# %%
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
model = aq.Darcy(site, aq.Fourier(site, dimension=1), nodes=400)

noises = 0.2 / 2 ** np.arange(5)
exact, gaussian = [], []
for sd in noises:
    posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=sd), truth=1)
    exact.append(posterior.quadrature(workers=1).sd[0])
    gaussian.append(posterior.laplace(workers=1).sd[0])

_, ax = plt.subplots()
ax.loglog(noises, exact, "o-", label="quadrature")
ax.loglog(noises, gaussian, "s--", label="Laplace")
ax.set(xlabel="noise", ylabel="posterior sd")
ax.set_xticks(noises, map(str, noises))
ax.set_xticks([], minor=True)
ax.legend()
plt.show()

# %% [markdown]
# With little noise the posterior is narrow, the model is nearly linear across it, and so it is
# nearly Gaussian, with an sd in proportion to the noise. With much noise it reaches the level part
# of the likelihood, and Laplace's sd is far too small.
#
# ## 2. A constant factor

# %%
plain, scaled = (aq.Darcy(site, aq.Fourier(site, 2, mean=mean)).solve([1, 1]) for mean in (0, 3))
change = np.abs(scaled.heads - plain.heads).max()
ratio = scaled.balance[-1]["inflow"] / plain.balance[-1]["inflow"]
print(f"The heads change by {change:.0e}, and the flow by a factor of {ratio:.2f}, which is e^3.")

# %% [markdown]
# A constant factor cancels from $\nabla\cdot(\kappa\nabla w) = 0$, so no number of heads can tell
# it. The flow is in proportion to it. One measured discharge would identify it, and so would the
# drawdown at a well that is pumped at a known rate, as in lesson 8.

# %% [markdown]
# ## 3. A linear model
#
# Minus twice the log posterior is $\theta^\top\theta + \|y - G\theta\|^2/\sigma^2$. Up to a
# constant, that is $(\theta - m)^\top C^{-1}(\theta - m)$. The covariance does not depend on $y$,
# so we can know how much a measurement will teach before we make it. Lesson 14 builds on that.

# %%
matrix, data = np.array([[1.0, 0.5], [0.2, -1.0], [1.0, 1.0]]), np.array([0.7, -0.1, 1.0])
covariance = np.linalg.inv(np.eye(2) + matrix.T @ matrix / 0.1**2)
linear = aq.Posterior(lambda t: matrix @ t, aq.Gaussian([0, 0], 1), aq.GaussianNoise(data, 0.1))
fitted = linear.laplace(workers=1)
print(fitted.mode, covariance @ matrix.T @ data / 0.1**2, fitted.covariance, covariance, sep="\n")
