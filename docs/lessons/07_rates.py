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
# # 7. The paper's estimator, and how fast it converges
#
# **Aims.** You will derive and build the estimator of Oates, Cockayne, Briol and Girolami (2019),
# and measure how its error falls. You will see why it gains less with many unknowns.
#
# ## Fit on some draws, and average over the others
#
# In lesson 6 we fitted $f$ at all the draws, and read off the constant. That is accurate, but the
# fit has seen every draw, so none is left to show its error. It also has a small bias. The paper
# mends both faults by splitting the $n$ draws in two.
#
# 1. On the first $m$ draws, fit $f_m = c + \sum_{i \le m} a_i\,k_0(\cdot, x_i)$. Each $k_0$ has the
#    mean 0, so we know that $\mathbb E f_m = c$.
# 2. On the others, average the *residual* $f - f_m$, which is what the fit leaves.
#
# Since $\mathbb E f = \mathbb E f_m + \mathbb E[f - f_m]$, the *split estimator* is
#
# $$\hat\mu = c + \frac{1}{n - m}\sum_{i > m}\big(f(x_i) - f_m(x_i)\big).$$
#
# The later draws played no part in the fit. So for any fit at all, the sum is a plain Monte Carlo
# average, and has no bias. Its variance is $\mathrm{Var}(f - f_m) / (n - m)$, which those same
# draws let us estimate.
#
# To find the fit, we ask for the smoothest function that matches $f$ at the first draws. That
# minimises $a^\top K a$, where $K$ holds $k_0$ at those draws, subject to $c\mathbf 1 + Ka = f$.
# With a multiplier $\lambda$ for the constraint, the derivative in $a$ gives $\lambda = a$, and
# that in $c$ gives $\mathbf 1^\top\lambda = 0$. So
#
# $$\begin{pmatrix} K & \mathbf 1 \\ \mathbf 1^\top & 0 \end{pmatrix}
#   \begin{pmatrix} a \\ c \end{pmatrix} = \begin{pmatrix} f \\ 0 \end{pmatrix}.$$
#
# We build it for the paper's own test, $f = 1 + \sin 2\pi x$ with $x$ uniform on $[0, 1]$. The
# score is 0 there, and the boundary function is $\delta = x(1 - x)$. So $k_0 =
# \partial_x\partial_y[\delta(x)\,\delta(y)\,k(x - y)]$. For $k$ we take the bump of Matérn that
# `stein_cf` uses, which is $(1 + r + \tfrac25 r^2 + \tfrac1{15}r^3)\,e^{-r}$ at $r = |x - y| /
# \ell$.

# %%
import os
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

import aquifer as aq
import stein_cf
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.
rng = np.random.default_rng(0)


def stein_kernel(x, y, length=0.2):
    x, z = x[:, None], (x[:, None] - y) / length
    r = np.abs(z)
    k = (1 + r + 2 * r**2 / 5 + r**3 / 15) * np.exp(-r)
    slope = -z * (3 + 3 * r + r**2) / 15 * np.exp(-r) / length  # This is dk/dx, and -dk/dy.
    bend = (3 + 3 * r - r**3) / 15 * np.exp(-r) / length**2  # This is d2k / dx dy.
    (dx, ddx), (dy, ddy) = ((v * (1 - v), 1 - 2 * v) for v in (x, y))
    return ddx * ddy * k + (dx * ddy - ddx * dy) * slope + dx * dy * bend


def fit(x, values):
    """Return the constant c, and the fit as a function."""
    ones = np.ones((len(x), 1))
    system = np.block([[stein_kernel(x, x) + 1e-10 * np.eye(len(x)), ones], [ones.T, 0]])
    *a, c = np.linalg.solve(system, np.r_[values, 0])
    return c, lambda points: c + stein_kernel(points, x) @ a


def split_estimate(f, x):
    """Return the estimate, and its standard error."""
    first, later = np.array_split(x, 2)
    c, fitted = fit(first, f(first))
    residuals = f(later) - fitted(later)
    return c + residuals.mean(), residuals.std(ddof=1) / np.sqrt(len(later))


def sine(x):
    return 1 + np.sin(2 * np.pi * x)


x, line = rng.random(12), np.linspace(0, 1, 200)
fitted = fit(x[:3], sine(x[:3]))[1]
sizes = np.array([10, 20, 40, 80])
by_hand = np.array([[split_estimate(sine, rng.random(n))[0] for n in sizes] for _ in range(200)])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
left.plot(line, sine(line), line, fitted(line), "--")
left.plot(x[:3], sine(x[:3]), "ko", label="fitted here")
left.vlines(x[3:], fitted(x[3:]), sine(x[3:]), color="red", lw=3, label="residuals, averaged")
left.set(xlabel="x", ylabel="f")
left.legend()
right.loglog(sizes, np.sqrt(0.5 / sizes), "o-", label="Monte Carlo")
right.loglog(sizes, np.median(np.abs(by_hand - 1), axis=0), "o-", label="split, by hand")
right.set(xlabel="draws", ylabel="typical error")
right.set_xticks(sizes, map(str, sizes))
right.set_xticks([], minor=True)
right.legend()
plt.show()

x = rng.random((200, 1))
print("By hand: {:.8f} ± {:.8f}".format(*split_estimate(sine, x[:, 0])))
print(stein_cf.estimate(sine(x[:, 0]), x, 0 * x, bounds=(0, 1), method="split"))

# %% [markdown]
# The library's version also chooses the bandwidth. And it widens the error, since the residual is
# largest in the gaps that few draws reach.
#
# ## The gaps between the draws
#
# The residual is small if the fit is good, and that depends on the gaps between the draws. In $d$
# dimensions, $n$ draws leave gaps of about $n^{-1/d}$.

# %%
counts = [30, 100, 300, 1000, 3000]
_, ax = plt.subplots()
for d in (1, 2, 4, 8):
    gaps = [KDTree(rng.random((n, d))).query(rng.random((1000, d)))[0].mean() for n in counts]
    ax.loglog(counts, gaps, "o-", label=f"d = {d}")
ax.set(xlabel="draws in the unit cube", ylabel="typical distance to the nearest draw")
ax.legend()
plt.show()

# %% [markdown]
# With $b$ derivatives to use, interpolation leaves a residual of about the gap to the power $b$.
# Its variance is the square of that, and the average divides by $n - m$. So the paper bounds the
# *mean square error*, which is the variance plus the squared bias, by about
#
# $$n^{-1 - 2b/d}.$$
#
# Smoothness helps, and dimension hurts. We test both, on their $f = 1 + \sin 2\pi x_1$ over the
# unit cube, with Wendland's kernels, whose smoothness $b$ we can choose. The method `loo` is the
# paper's other estimator, which leaves out each draw in turn.

# %%
sizes = np.array([25, 50, 100] if QUICK else [25, 50, 100, 200])


def mean_square_errors(d, **options):
    def error(n):
        x = rng.random((n, d))
        f = 1 + np.sin(2 * np.pi * x[:, 0])
        return stein_cf.estimate(f, x, 0 * x, bounds=(0, 1), **options).mean - 1

    return [np.mean([error(n) ** 2 for _ in range(4 if QUICK else 10)]) for n in sizes]


curves = {
    "Smoothness, for d = 1": {
        "Monte Carlo": mean_square_errors(1, method="mc"),
        **{
            f"b = {b}": mean_square_errors(1, method="loo", kernel=f"wendland{b}")
            for b in (0, 1, 2)
        },
    },
    "Dimension, for b = 2": {
        "Monte Carlo": mean_square_errors(1, method="mc"),
        **{f"d = {d}": mean_square_errors(d, method="loo", kernel="wendland2") for d in (2, 4, 8)},
    },
}
_, axes = plt.subplots(1, 2, figsize=(10, 4))
for ax, (title, lines) in zip(axes, curves.items(), strict=True):
    for name, errors in lines.items():
        slope = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        ax.loglog(sizes, errors, "o-", label=f"{name}: slope {slope:.1f}")
    ax.set(title=title, xlabel="draws", ylabel="mean square error")
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.legend()
plt.show()

# %% [markdown]
# The theory is a bound, and a smooth $f$ often beats it. But the trend is as it says. Here $f$
# depends on $x_1$ alone, and yet by $d = 8$ most of the gain is gone, since the kernel does not
# know that.
#
# ## On the aquifer
#
# A *study* samples each of some posteriors several times, at several sizes, and finds the real
# errors against quadrature. Its settings have the names that they would have in a file.

# %%
site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
cases = {}
for d in [1] if QUICK else [1, 2]:
    model = aq.Darcy(site, aq.Fourier(site, d), nodes=144 if QUICK else 225)
    posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=1)
    cases[f"d = {d}"] = {"posterior": posterior}

settings = {
    "study.cases": cases,
    "study.grid": {"sampler.draws": [50, 100] if QUICK else [50, 100, 200]},
    "study.replicates": 2 if QUICK else 6,
    "study.estimators": ["mc", "auto"],
    "study.tolerance": 3e-5,
    "sampler.chains": 2,
}
with TemporaryDirectory() as folder:
    found = aq.run_study(out=folder, overrides=settings)

_, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True)
for ax, cell in zip(axes, found.table["cell"].unique(), strict=False):
    plot.convergence(found, cell, ax=ax)
plt.show()
print(found.rates.query("quantity == 'theta'")[["cell", "estimator", "rate", "rate_error"]])

# %% [markdown]
# These rates are of the *root* mean square error, so Monte Carlo's should be $-1/2$. Six repeats
# fix them only roughly, as `rate_error` says. The gain is large, but less than on the cube: this
# posterior has long tails, and there the draws are few.
#
# ## Exercises
#
# 1. The bound needs $f$ to be smooth too. In one dimension, compare the rates for $\sin 2\pi x$,
#    for $|x - 1/2|$, and for a step, all with $b = 2$.
# 2. Is all lost in high dimensions? For a standard normal with $d = 30$, estimate the mean of
#    $\exp(\bar x)$, where $\bar x$ averages the coordinates. Why does it work?
# 3. The mean square error is about $m^{-\nu} / (n - m)$, where $\nu = 2b/d$. Which share $m/n$
#    makes that least? What does it become for a very smooth fit, and in many dimensions?
