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
# # 4. The inverse problem
#
# **Aims.** You will use measured heads to learn about the ground, and find out what they cannot
# tell you.
#
# We go back to the unit square of lesson 1. Now we know the heads $y$ at 36 wells, and want
# $\theta$. That is an *inverse problem*. Each measurement has a random error, called *noise*, which
# is Gaussian with the sd $\sigma = 0.1$. The density of the data for a given $\theta$ is the
# *likelihood*. *Bayes's rule* multiplies the prior by it, and so gives the *posterior*, which is
# what we should believe once we have seen the data:
#
# $$p(\theta\mid y) \propto p(\theta)\,\exp\Big(-\frac{\|y - w(\theta)\|^2}{2\sigma^2}\Big).$$
#
# So a posterior has three parts: the model $w$, the prior, and the likelihood. Our prior is uniform
# between the *bounds* $-10$ and $10$. We give the likelihood no data, so they are made up from the
# `truth`, $\theta = 1$. Such data are called *synthetic*.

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
# too. A Gaussian's logarithm would be a parabola. This posterior falls far more slowly, and we say
# that it has *heavy tails*.
#
# ## The posterior, by quadrature
#
# *Quadrature* is integration by a weighted sum over a grid. In one dimension, the trapezium rule
# gives us the posterior's integral and its mean. `quadrature()` does the same with a better rule.
# The *Laplace approximation* is the Gaussian that has the same peak, and the same curvature there.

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
# Near one $\theta$, the Jacobian $\partial w/\partial\theta$ takes a sphere of steps to an
# ellipsoid of changes in the heads. The lengths of its axes are the *singular values* $s$. So the
# data fix each of those directions to about $\sigma/s$. The library autograd differentiates Python
# code, and here it does so through the solver.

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
# prior does, and we say that those directions are not *identified*. With many coefficients a grid
# is also out of reach: 81 points on each of four axes would be 43 million solves. That calls for
# sampling, in lesson 5.
#
# ## Exercises
#
# 1. For d = 1, find the posterior sd as the noise's sd falls from 0.2 to 0.0125. How should
#    it scale? When does the Laplace approximation become good?
# 2. Give the field a `mean`, which multiplies $\kappa$ by a constant. What happens to the heads,
#    and why? What could you measure to identify it?
# 3. Let the model be linear, $w = G\theta$, and let the prior be standard normal. Complete the
#    square, to show that the posterior is Gaussian with the covariance $C = (I + G^\top
#    G/\sigma^2)^{-1}$ and the mean $C G^\top y/\sigma^2$. Check that with `laplace()`. Does $C$
#    depend on the data?
