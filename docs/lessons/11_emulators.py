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
# # 11. Cheap models, and wrong ones
#
# **Aims.** You will replace the solver by a cheap fit, and see how its error misleads the
# posterior. You will then allow for that error, and for the error of the model itself.
#
# An *emulator* is a function that is fitted to some solves, and then stands in for the solver. Ours
# is the simplest: a polynomial in $\theta$ for the head at each well, fitted by least squares at 40
# draws from the prior. We test it on 40 others. There are only two unknowns, so we can draw whole
# posteriors on a grid.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import multivariate_normal

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

outline = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
river = aq.FixedHead(edges=[0], head=50, name="river")
site = aq.Site(outline, [river], wells=[aq.Well(1200, 700, rate=-900)], recharge=8e-4)
field = aq.KarhunenLoeve(site, dimension=2, lengths=800, variance=0.5, mean=5.5)
wells = [(x, y) for x in (200, 600, 1000, 1400, 1800) for y in (200, 500, 800, 1100)]
nodes = 100 if QUICK else 300
model = aq.Darcy(site, field, wells, nodes=nodes)

rng = np.random.default_rng(0)
training, testing = rng.standard_normal((2, 40, 2))


def solve(thetas):
    return np.array([model(theta) for theta in thetas])


def fit_emulator(degree):
    def powers(thetas):
        pairs = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        return np.column_stack([np.prod(thetas**pair, axis=1) for pair in pairs])

    weights = np.linalg.lstsq(powers(training), solve(training))[0]
    return lambda thetas: powers(thetas) @ weights


emulators = {degree: fit_emulator(degree) for degree in (1, 2, 3, 4)}
errors = {degree: solve(testing) - emulate(testing) for degree, emulate in emulators.items()}
sigma, truth = 0.02, np.array([-0.3, 0.6])

_, ax = plt.subplots(figsize=(6, 3.4))
ax.semilogy(
    list(errors), [each.std() for each in errors.values()], "o-", label="the emulator's error"
)
ax.axhline(sigma, color="black", linewidth=0.8, label="the noise")
ax.set(xlabel="degree of the polynomial", ylabel="typical error (m)", xticks=list(errors))
ax.legend()
plt.show()

# %% [markdown]
# What counts is the error beside the noise, and not beside the heads. A straight line gets the
# heads to a fraction of a percent, and is still far too rough.
#
# ## Count the error as noise
#
# We have $y = \text{emulator}(\theta) + \text{error} + \text{noise}$. The test draws show the
# error's mean and its covariance, so we can add those to the noise's. That is the *approximation
# error* method of Kaipio and Somersalo (2005). The covariance matters, because the errors at
# neighbouring wells are nearly the same, and so do not average out.

# %%
observed = model(truth) + sigma * rng.standard_normal(len(wells))
ticks = np.linspace(-1, 1, 15 if QUICK else 41) ** 3  # The grid is finest near the truth.
grid = truth + np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
noise = sigma**2 * np.eye(len(wells))
cases = {
    "the solver": (solve(grid), noise),
    "a straight line": (emulators[1](grid), noise),
    "the line, with its error": (
        emulators[1](grid) + errors[1].mean(axis=0),
        noise + np.cov(errors[1].T),
    ),
}

_, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharex=True, sharey=True)
shortfalls = {}
for ax, (name, (predicted, covariance)) in zip(axes, cases.items(), strict=True):
    logs = multivariate_normal(observed, covariance).logpdf(predicted) - np.sum(grid**2, axis=1) / 2
    shortfalls[name] = logs.max() - logs[len(grid) // 2]
    shaped = (logs - logs.max()).reshape(len(ticks), -1)
    ax.contourf(truth[0] + ticks, truth[1] + ticks, shaped, [-4.6, -2.3, -0.7, 0], cmap="Blues")
    ax.plot(*truth, "rx")
    ax.set(title=name, xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
plt.show()

# %% [markdown]
# The shades hold about 50%, 90% and 99% of each posterior, and the cross is the truth. The bare
# line is sure, and wrong. With its error counted, it is honest again, but less sure. Delayed
# acceptance, from lesson 5, has the best of both: it proposes with the emulator, and then checks
# with the solver.
#
# ## Every model is wrong
#
# Even the solver is only a model. Real ground has detail that two modes cannot hold. The gap
# between the best model and the truth is the *discrepancy* (Kennedy and O'Hagan, 2001). We have no
# solves of the real ground to measure it by. But we can give it a prior, as an error that is alike
# at wells within some length of each other, and let the data tell its size.

# %%
rough = aq.KarhunenLoeve(site, dimension=20, lengths=800, variance=0.5, mean=5.5)
detail = 0.5 * np.cos(np.arange(18) ** 2)
real = aq.Darcy(site, rough, wells, nodes=4 * nodes)(np.r_[truth, detail])
observed = real + sigma * rng.standard_normal(len(wells))
noises = {
    "noise alone": aq.GaussianNoise(observed, sigma),
    "with a discrepancy": aq.GaussianNoise(
        observed, sigma, discrepancy=(aq.LogNormal(0.1, 3), 600)
    ),
}
fits = {
    name: aq.Posterior(model, aq.Gaussian(0, 1), each).laplace() for name, each in noises.items()
}

_, ax = plt.subplots(figsize=(5.5, 3.8))
for name, fit in fits.items():
    draws = rng.multivariate_normal(fit.mode, fit.covariance, 400)
    ax.plot(*draws[:, :2].T, ".", alpha=0.5, label=name)
ax.plot(*truth, "kx", markersize=10, label="truth")
ax.set(xlabel=r"$\theta_1$", ylabel=r"$\theta_2$")
ax.legend()
plt.show()

# %% [markdown]
# With noise alone, the two coefficients are bent to imitate the missing detail, and the posterior
# is far too narrow. More precise data would only make that worse.
#
# ## Exercises
#
# 1. We measure one number $n$ times, with noise of sd 1, and with a bias of 0.3 that we do not know
#    of. How often does the 90% interval hold the truth, for $n$ = 1, 10 and 100?
# 2. Give that bias a normal prior with the sd 0.3. What is the sd of the posterior now, as $n$
#    grows? Check it with `GaussianNoise(covariance=...)`.
# 3. Fit a straight line to $e^\theta$ at draws from a standard normal prior, and use it to invert
#    the datum $y = e^2$, whose noise is 0.1. Then fit it again at draws from the posterior that you
#    got, and repeat. Where should an emulator be accurate?
