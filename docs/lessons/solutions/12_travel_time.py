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
# # Solutions to lesson 12
#
# ## 1. Dupuit's parabola
#
# The flow past $x$ is $R x = -\kappa w w'$, and $w w'$ is the derivative of $w^2 / 2$. Integrate
# from $x$ to $L$.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

length, depth, rain, porosity = 1000, 15, 1e-3, 0.2
outline = [(0, 0), (length, 0), (length, 300), (0, 300)]
lake = aq.FixedHead(edges=[1], head=depth)
strip = aq.Site(outline, [lake], recharge=rain, bottom=0, porosity=porosity)
flows = {kappa: aq.solve(strip, np.log(kappa), nodes=150) for kappa in (10, 20)}


def dupuit(x, kappa):
    return np.sqrt(depth**2 + rain * (length**2 - x**2) / kappa)


x = np.linspace(0, length, 11)
heads = flows[10].head(np.c_[x, np.full(11, 150)])
plt.plot(x, dupuit(x, 10), label="Dupuit")
plt.plot(x, heads, "o", label="solver")
plt.gca().set(xlabel="x (m)", ylabel="water table (m)")
plt.legend()
plt.show()

# %% [markdown]
# ## 2. The travel time
#
# The flow $R x$ passes through the wet pores $n w$, so its speed is $R x / (n w)$, and
#
# $$t = \int_{L/4}^{L} \frac{n \, w(x)}{R x} \, dx.$$
#
# The rain sets the flow, and $\kappa$ does not. A higher $\kappa$ only lowers the water table a
# little. So where recharge drives the flow, it and the porosity are what a forecast needs most.

# %%
exact, found = {}, {}
for kappa, flow in flows.items():
    exact[kappa] = quad(lambda x, k=kappa: porosity * dupuit(x, k) / (rain * x), 250, length)[0]
    found[kappa] = flow.travel_time((250, 150))
    print(f"kappa = {kappa}: {exact[kappa]:.0f} days by hand, and {found[kappa]:.0f} by tracking")

# %% [markdown]
# ## 3. Which measurement?
#
# The variances of the logarithms add. Perfect heads leave the porosity's part, and a perfect
# porosity leaves the flow's. So it pays to attack the larger part first, and after that the other
# soon rules.

# %%
of_porosity, of_flow = np.log(1.25), np.log(1.5)
whole = np.hypot(of_porosity, of_flow)
print(
    f"Heads could narrow it by {1 - of_porosity / whole:.0%}, and the porosity by "
    f"{1 - of_flow / whole:.0%}."
)
print(aq.sobol(aq.Gaussian([0, 0], [of_porosity, of_flow]), np.sum))
