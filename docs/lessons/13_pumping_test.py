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
# # 13. A pumping test
#
# **Aims.** You will read a pumping test for its two numbers, and see why errors that persist must
# not be counted as independent.
#
# We pump a well, and watch the water fall in two others. From that we want two numbers. The
# *transmissivity* $T$ says how easily the aquifer carries water. The *storativity* $S$ is the water
# that a square metre of it releases when the head falls by a metre.
#
# ## Theis's curve
#
# The *drawdown* $s$ is the fall in head. In a uniform aquifer it obeys the equation of heat,
# $S \, \partial s / \partial t = T \nabla^2 s$. For a well that pumps at the rate $Q$ from the time
# 0, Theis (1935) found the drawdown at the distance $r$:
#
# $$s = \frac{Q}{4 \pi T} E_1(u), \qquad u = \frac{r^2 S}{4 T t}, \qquad
#   E_1(u) = \int_u^\infty \frac{e^{-v}}{v} \, dv.$$
#
# Let us check the solver against it. We work in metres and days.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import exp1

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

T, S, Q = 300, 4e-4, 600
distances, times = np.array([[30], [90]]), np.geomspace(0.002, 0.2, 20)
theis = Q / (4 * np.pi * T) * exp1(distances**2 * S / (4 * T * times))

outline = 2000 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
well = aq.Well(0, 0, rate=0, name="well")
site = aq.Site(
    outline, [aq.FixedHead(edges="all", head=0)], wells=[well], storativity=aq.LogNormal(1e-3, 10)
)
test = aq.TransientState("test", {"well": [(0, -Q)]}, [(30, 0), (0, 90)], times, drawdown=True)
uniform = aq.Field(site, lambda points: np.ones((len(points), 1)))  # Its one coefficient is log T.
model = aq.Darcy(site, uniform, states=[test], nodes=300 if QUICK else 1000)
solved = model(np.log([T, S])).reshape(2, -1)

_, ax = plt.subplots(figsize=(6, 3.6))
for r, exact, found in zip(distances[:, 0], theis, solved, strict=True):
    (line,) = ax.semilogx(times, exact, label=f"Theis, at {r} m")
    ax.semilogx(times, found, "o", color=line.get_color(), markersize=4)
ax.set(xlabel="time (d)", ylabel="drawdown (m)", title="The dots are the solver's")
ax.legend()
plt.show()

# %% [markdown]
# Late in the test, $E_1(u) \approx -\log u - 0.577$, so each curve becomes a straight line. Its
# slope is $Q / (4 \pi T)$, which gives $T$. Only the height of the line depends on $S$.
#
# ## Errors that are not independent
#
# No real aquifer is uniform, so each well's readings lie a little above or below the curve, for the
# whole test. We call that the well's *offset*. Here we add offsets of 2 cm to a scatter of 3 mm.
# We then fit the data twice. The first fit knows of the offsets. The second has the same total sd,
# but takes every error as independent, as least squares does.

# %%
rng = np.random.default_rng(1)
observed = (theis + np.array([[0.02], [-0.01]]) + rng.normal(0, 0.003, theis.shape)).ravel()
noises = {
    "with offsets": aq.GaussianNoise(observed, sd=0.003, offset=0.02),
    "independent": aq.GaussianNoise(observed, sd=np.hypot(0.003, 0.02)),
}
posteriors = {name: aq.Posterior(model, aq.Gaussian(6, 2), each) for name, each in noises.items()}
fits = {name: posterior.laplace() for name, posterior in posteriors.items()}

_, ax = plt.subplots(figsize=(6, 3.6))
for name, fit in fits.items():
    ax.plot(
        *np.exp(rng.multivariate_normal(fit.mode, fit.covariance, 400)).T,
        ".",
        label=name,
        alpha=0.5,
    )
ax.plot(T, S, "k*", markersize=12, label="truth")
ax.set(xlabel="transmissivity (m2/d)", ylabel="storativity")
ax.legend()
plt.show()

# %% [markdown]
# The independent fit treats forty readings as forty pieces of evidence on the lines' heights, when
# there are only two. It tilts the curves to absorb the offsets, and so it misses the true $T$. The
# other fit reads $T$ from the slopes, which an offset leaves alone. It is both closer and surer.
#
# ## The plot that a hydrogeologist reads
#
# Now we sample the better model. The crosses are the slope of the drawdown against log time. They
# level off at $Q / (4 \pi T)$ if Theis's model holds. They would fall if water leaked in, and
# double if the cone met a wall.

# %%
result = aq.sample(
    posteriors["with offsets"], draws=60 if QUICK else 200, predictions=aq.Predictions(solves=100)
)
print(result)
plot.series(result)
plt.show()

# %% [markdown]
# For your own test, `aquifer init --pumping-test` sets up such a model from a table. It also learns
# the sizes of the errors.
#
# ## Exercises
#
# 1. The pump stops at the time $t_0$. The equation is linear, so that is the same as starting a
#    second well which injects $Q$. Write down the drawdown during the recovery, and check it.
# 2. A straight wall lies 100 m from the well. Where must a second, imaginary well pump, so that no
#    water crosses the wall? Show that the late slope doubles, and check it with the solver.
# 3. Fit a straight line to the late drawdowns against $\log t$, and find $T$ and $S$ from it, as
#    Cooper and Jacob (1946) did. Then add an offset of 2 cm. Derive the factor by which each
#    changes.
