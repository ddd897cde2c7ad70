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
# # 6. Better averages from the same draws
#
# **Aims.** You will use the scores that a sampler has already computed to make its averages far
# more accurate.
#
# An average of $n$ draws has an error of $\mathrm{sd}(f)/\sqrt n$: one more digit takes a hundred
# times the solves. But we may subtract from $f$ anything whose mean is zero. Such a function is a
# *control variate*. If it cancels most of $f$'s variation, the error falls with it.
#
# Functions with a known mean are scarce, when all we have is $\pi$ up to a constant. The score
# $s = \pi'/\pi$ supplies as many as we like. For any smooth $g$,
#
# $$\mathbb E\,[g' + g\,s] = \int (g\pi)'\,dx = 0,$$
#
# **provided that $g\pi$ vanishes at both ends.** That is *Stein's identity*. MALA has computed the
# scores already, so they are free.
#
# ## From one control variate to many
#
# Take a standard normal, so $s = -x$, and $f = e^{x/2} + \tfrac14\cos 2x$. With $g = 1$, the
# control variate is $-x$. With $g = x^k$, it is $kx^{k-1} - x^{k+1}$. We fit $f$ by least squares
# on a constant and some of these. The others have mean zero, so **the fitted constant is the
# estimate**.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
import stein_cf

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.


def f(x):
    return np.exp(x / 2) + np.cos(2 * x) / 4


def polynomials(x, count):
    """A constant, and the control variates from g = 1, x, x^2, ..."""
    columns = [k * x ** max(k - 1, 0) - x ** (k + 1) for k in range(count)]
    return np.column_stack([np.ones_like(x), *columns])


exact = np.exp(1 / 8) + np.exp(-2) / 4
rng = np.random.default_rng(1)
x = rng.standard_normal(50)
line = np.linspace(-3, 3, 200)

_, axes = plt.subplots(1, 3, figsize=(11, 3.3), sharey=True)
for ax, count in zip(axes, [0, 1, 6], strict=True):
    fit = np.linalg.lstsq(polynomials(x, count), f(x))[0]
    ax.plot(line, f(line), label="f")
    ax.plot(line, polynomials(line, count) @ fit, "--", label="fit")
    ax.plot(x, f(x), "k.", markersize=4)
    left_over = np.std(f(x) - polynomials(x, count) @ fit)
    ax.set(
        title=f"{count} control variates leave an sd of {left_over:.3f}", xlabel="x", ylim=(-1, 5)
    )
axes[0].set_ylabel("f")
axes[0].legend()
plt.show()

# %% [markdown]
# Monte Carlo is the fit with no control variates. More terms follow $f$ better among the draws, but
# polynomials run wild beyond them.
#
# ## From polynomials to bumps
#
# So let $g$ be a sum of bumps, one at each draw. A *kernel* $k(x, y)$ is such a bump about $y$, and
# its width is its *bandwidth*. The map from $g$ to $g' + gs$ is *Stein's operator*. Applying it to
# both arguments of $k$ gives a new kernel,
#
# $$k_0 = \partial_x\partial_y k + s(x)\,\partial_y k + s(y)\,\partial_x k + s(x)s(y)\,k,$$
#
# and every $k_0(\cdot, y)$ has mean zero. We *interpolate* $f$, which is to match it at every draw,
# by a constant plus such functions. That fit is a *control functional*. With $K$ the matrix of
# $k_0$ at the draws, the constant is $\mathbf 1^\top K^{-1}f\,/\,\mathbf 1^\top K^{-1}\mathbf 1$.


# %%
def stein_kernel(x, y):
    """For k = exp(-(x - y)^2 / 2), and the score -x."""
    z = np.subtract.outer(x, y)
    return (1 - 2 * z**2 + np.outer(x, y)) * np.exp(-(z**2) / 2)


def control_functional(x):
    """The constant, and the weight of each k0."""
    matrix = stein_kernel(x, x) + 1e-9 * np.eye(len(x))
    ones, values = np.linalg.solve(matrix, np.c_[np.ones_like(x), f(x)]).T
    constant = values.sum() / ones.sum()
    return constant, values - constant * ones


constant, weights = control_functional(x)
samples = rng.standard_normal((300, 50))
errors = {
    "Monte Carlo": f(samples).mean(axis=1) - exact,
    "control functional": np.array([control_functional(each)[0] for each in samples]) - exact,
}
gain = np.median(np.abs(errors["Monte Carlo"])) / np.median(np.abs(errors["control functional"]))

_, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.3))
left.plot(line, stein_kernel(line, np.array([-1.5, 0, 1])))
left.set(title="Three functions with mean zero", xlabel="x", ylabel="$k_0(x, y)$")
middle.plot(line, f(line), line, constant + stein_kernel(line, x) @ weights, "--", x, f(x), "k.")
middle.set(title=f"The fit: error {constant - exact:+.3f}", xlabel="x", ylabel="f")
for name, each in errors.items():
    right.hist(np.log10(np.abs(each)), 25, alpha=0.7, label=name)
right.set(
    title=f"Typically {gain:.0f} times less", xlabel=r"$\log_{10}$ of the error", ylabel="samples"
)
right.legend()
plt.show()

# %% [markdown]
# Integration has become interpolation, which for a smooth $f$ converges very fast. What error is
# left comes from the tails, where there were no draws.
#
# ## What breaks at a bound
#
# Now cut the normal off at 0, so that $x > 0$. The score is still $-x$. But $g\pi$ no longer
# vanishes at the left end, and the "control variates" have the mean $-g(0)\pi(0)$. The cure is to
# multiply $g$ by a *boundary function* that is zero on the bound. `stein_cf` does so, if it is told
# the `bounds`.

# %%
sizes = [25, 50, 100, 200, 400]
found = {"no boundary function": [], "with one": []}
x = np.abs(rng.standard_normal((400, 1)))
for n in sizes:
    for results, bounds in zip(found.values(), [None, (0, np.inf)], strict=True):
        results.append(stein_cf.estimate(x[:n, 0], x[:n], -x[:n], method="cf", bounds=bounds))

_, ax = plt.subplots()
ax.axhline(np.sqrt(2 / np.pi), color="black", linewidth=0.8, label="exact")
for name, results in found.items():
    ax.plot(sizes, [each.mean for each in results], "o-", label=name)
ax.plot(sizes, [each.mc_mean for each in results], "s:", label="Monte Carlo")
ax.set(xlabel="draws", ylabel="estimate of the mean of x")
ax.legend()
plt.show()
print(*found["no boundary function"][-1].warnings)

# %% [markdown]
# Without it, the estimate settles on the wrong answer: $x$ *is* minus the score, which was taken to
# have mean zero. More draws do not help. `stein_cf` tests the identity on the draws, and warns.
#
# ## On the aquifer
#
# Our prior has bounds at $\pm10$. A run keeps its draws and their scores, which is all that is
# needed.

# %%
site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
model = aq.Darcy(site, aq.Fourier(site, dimension=1), nodes=225 if QUICK else 1225)
posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=1)
result = aq.sample(posterior, draws=100, predictions=aq.Predictions(solves=0))

estimate = stein_cf.estimate(None, result.draws, result.scores, bounds=result.bounds)
quadrature = posterior.quadrature(tolerance=1e-6).mean[0]
print(estimate, f"Quadrature gives {quadrature:.6f}.", sep="\n")
saving = (estimate.mc_stderr[0] / estimate.stderr[0]) ** 2
print(f"Monte Carlo would need {saving:.0f} times the draws.")

# %% [markdown]
# ## Exercises
#
# 1. For a standard normal, find the $g$ that makes $x^2 - (g' + gs)$ a constant. How many draws
#    does `method="zv"` then need, to give $\mathbb E\,x^2$ exactly?
# 2. The uniform density on $[0, 1]$ has the score 0. Can control functionals still work? Write your
#    own `boundary=` function, and estimate $\mathbb E\,e^x$.
# 3. For a Gamma(4) density, $x^3e^{-x}$ on $x > 0$, is a boundary function needed? Try it both
#    ways.
# 4. The next lesson builds the estimator `method="split"`. Its authors offer two boundary functions
#    for it: the parabola `"product"`, and `"plateau"`, which is 1 except on the outer twentieth of
#    the range at each end. Try both on the aquifer with `dimension=2`, against quadrature. Which is
#    better? Plot the draws, and the slope of each function, to see why.
