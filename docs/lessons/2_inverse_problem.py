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
# # 2. The inverse problem
#
# Now we know the heads at 36 wells, with noise of sd $\sigma = 0.1$, and want $\theta$. Bayes's
# rule weighs each $\theta$ by its prior, and by how well its heads $w(\theta)$ fit the data $y$:
#
# $$p(\theta\mid y) \propto p(\theta)\,\exp\Big(-\frac{\|y - w(\theta)\|^2}{2\sigma^2}\Big).$$
#
# So a posterior has three parts: the model $w$, the prior, and the likelihood. Our prior is uniform
# on $[-10, 10]$. We give the likelihood no data, so they are made from the `truth`, $\theta = 1$.

# %%
import os

import autograd
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])


def darcy(dimension):
    return aq.Darcy(site, aq.Fourier(site, dimension), nodes=225 if QUICK else 625)


model = darcy(dimension=1)
prior = aq.Uniform(-10, 10)
noise = aq.GaussianNoise(sd=0.1)
posterior = aq.Posterior(model, prior, noise, truth=1)

theta = np.linspace(-10, 10, 401)
heads = np.array([model([each]) for each in theta])
log_density = np.array([posterior.log_density([each]) for each in theta])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
for well in (0, 12, 30):
    x, y = model.points[well]
    (line,) = left.plot(theta, heads[:, well], label=f"({x:.2f}, {y:.2f})")
    left.axhline(posterior.observed[well], color=line.get_color(), linestyle=":")
left.set(xlabel=r"$\theta_1$", ylabel="head", title="Three wells: model, and data (dotted)")
left.legend()
right.plot(theta, log_density)
right.set(xlabel=r"$\theta_1$", ylabel="log posterior")
plt.show()

# %% [markdown]
# The heads must lie between 0 and 1, so they level off as $|\theta|$ grows, and the likelihood does
# too. It is no parabola: the posterior has heavy tails.
#
# ## The posterior, by quadrature
#
# In one dimension, we can normalise and take moments by the trapezium rule. `quadrature()` does the
# same with a better rule. The Laplace approximation is the Gaussian that matches the peak.

# %%
density = np.exp(log_density - log_density.max())
density /= np.trapezoid(density, theta)
mean = np.trapezoid(theta * density, theta)
exact = posterior.quadrature(workers=1)
laplace = posterior.laplace(workers=1)
print(f"The mean is {mean:.4f} by the trapezium rule, and {exact.mean[0]:.4f} by quadrature().")

z = (theta - laplace.mode[0]) / laplace.sd[0]
gaussian = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / laplace.sd[0]
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
for ax in (left, right):
    ax.plot(theta, density, label="posterior")
    ax.plot(theta, gaussian, "--", label="Laplace")
    ax.axvline(1, color="black", linewidth=0.8, label="truth")
    ax.set(xlabel=r"$\theta_1$", ylabel="density")
left.set_xlim(-3, 3)
right.set(yscale="log", ylim=(1e-10, 2))
left.legend()
plt.show()

# %% [markdown]
# The peak is not at the truth, because of the noise; it is a likely distance away. Near the peak
# the Gaussian does well, but on a log scale it misses the tails entirely.
#
# ## Two dimensions
#
# A grid still works, but its cost is squared. The colours are on a log scale, to show the tails.

# %%
plane = aq.Posterior(darcy(dimension=2), prior, noise, truth=1)
ticks = np.linspace(-10, 10, 21 if QUICK else 81)
values = np.array([[plane.log_density([a, b]) for a in ticks] for b in ticks])
values -= values.max()
weights = np.exp(values) / np.exp(values).sum()
means = weights.sum(axis=0) @ ticks, weights.sum(axis=1) @ ticks

figure, ax = plt.subplots(figsize=(5.6, 4.6))
filled = ax.contourf(ticks, ticks, values, np.arange(-20, 1, 2), extend="min")
ax.plot(1, 1, "kx", label="truth")
ax.plot(*means, "wo", mec="black", label="posterior mean")
ax.set(xlabel=r"$\theta_1$", ylabel=r"$\theta_2$", aspect=1)
ax.legend(loc="lower left")
figure.colorbar(filled, label="log posterior, less its peak")
plt.show()

# %% [markdown]
# Two ridges run out to the bounds of the prior. Along them the data hardly care, and only the prior
# ends them.
#
# ## What the data can see
#
# Near one $\theta$, a step along a singular vector of the Jacobian $\partial w/\partial\theta$
# moves the heads by its singular value $s$. So the data fix that direction to about $\sigma/s$.
# autograd gives the Jacobian through the solver.

# %%
_, ax = plt.subplots()
for dimension in (4, 12, 30):
    jacobian = autograd.jacobian(darcy(dimension))(np.zeros(dimension))
    widths = 0.1 / np.linalg.svd(jacobian, compute_uv=False)
    ax.semilogy(np.arange(1, dimension + 1), widths, "o-", label=f"d = {dimension}")
ax.axhline(20 / np.sqrt(12), color="black", linewidth=0.8, label="prior sd")
ax.set(xlabel="direction", ylabel="sd allowed by the data")
ax.legend()
plt.show()

# %% [markdown]
# More coefficients do not bring more knowledge. Above the black line the data say less than the
# prior does, and those directions are not identified. With many coefficients a grid is also out of
# reach: 81 points on each of four axes would be 43 million solves. That calls for sampling, in
# lesson 3.
#
# ## Exercises
#
# 1. For d = 1, find the posterior sd as the noise's sd falls from 0.2 to 0.0125. How should
#    it scale? When does the Laplace approximation become good?
# 2. Give the field a `mean`, which multiplies $\kappa$ by a constant. What happens to the heads,
#    and why? What could you measure to identify it?
