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
# # Solutions to lesson 13
#
# ## 1. Recovery
#
# If $s(t)$ is Theis's drawdown, the two wells together give $s(t) - s(t - t_0)$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import exp1

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
T, S, Q = 300, 4e-4, 600


def theis(r, t):
    return Q / (4 * np.pi * T) * exp1(r**2 * S / (4 * T * t))


def drawdowns(east, schedule, times):
    """Return the drawdowns 30 m west of the well, with a wall at x = east."""
    outline = [(-9000, -9000), (east, -9000), (east, 9000), (-9000, 9000)]
    well = aq.Well(0, 0, rate=0, name="well")
    site = aq.Site(outline, [aq.FixedHead(edges=[3], head=0)], wells=[well], storativity=S)
    test = aq.TransientState("test", {"well": schedule}, [(-30, 0)], times, drawdown=True)
    return aq.Darcy(site, lambda points: np.ones((len(points), 1)), states=[test])([np.log(T)])


times = 0.5 + np.geomspace(0.001, 1, 15)
recovery = drawdowns(9000, [(0, -Q), (0.5, 0)], times)
by_hand = theis(30, times) - theis(30, times - 0.5)
print(f"The largest difference is {np.abs(recovery - by_hand).max():.1g} m.")

# %% [markdown]
# ## 2. A wall
#
# Put the second well at the first one's mirror image, 200 m away. By symmetry no water then crosses
# the wall. Late in the test, each well adds $Q / (4 \pi T)$ to the slope against log time.

# %%
times = np.geomspace(0.001, 3, 30)
walled = drawdowns(100, [(0, -Q)], times)
slopes = np.gradient(walled, np.log(times)) / (Q / (4 * np.pi * T))
_, ax = plt.subplots(figsize=(6, 3.6))
ax.semilogx(times, walled, "o", label="the solver")
ax.semilogx(times, theis(30, times) + theis(230, times), label="the well and its image")
ax.semilogx(times, theis(30, times), "--", label="with no wall")
ax.set(xlabel="time (d)", ylabel="drawdown (m)")
ax.legend()
plt.show()
print(f"The last slope is {slopes[-1]:.2f} times Theis's.")

# %% [markdown]
# ## 3. The straight line
#
# Late in the test, $s = m \log(t / t_0)$, with $m = Q / 4\pi T$ and $t_0 = r^2 S / 2.25\,T$. An
# offset $e$ leaves the slope alone, and so $T$. It multiplies $t_0$, and so $S$, by $e^{-e/m}$.
# That is why $S$ is always the less sure of the two.

# %%
late = np.geomspace(0.05, 0.5, 10)
drawdowns = 600 / (4 * np.pi * 300) * exp1(30**2 * 4e-4 / (4 * 300 * late))
straight = {}
for offset in (0, 0.02):
    slope, height = np.polyfit(np.log(late), drawdowns + offset, 1)
    found = 600 / (4 * np.pi * slope)
    straight[offset] = found, 2.25 * found * np.exp(-height / slope) / 30**2
    print("With the offset {} m, T is {:.0f} and S is {:.2e}.".format(offset, *straight[offset]))
